//! The strict reader for untrusted JSON. It refuses anything that two parsers could read differently, since a
//! signature must mean the same to everyone who checks it.

use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::JsonError;
use crate::text;

/// How many objects and arrays may enclose a value in a message or request.
pub const MAX_DEPTH: usize = 32;

/// From 2^53 on, a double no longer holds every integer.
const FIRST_UNSAFE_INTEGER: f64 = 9_007_199_254_740_992.0;
/// From this magnitude on, RFC 8785 writes a number with an exponent, so no reader takes it for an integer.
const FIRST_WITH_EXPONENT: f64 = 1e21;
/// `serde_json` gives keys with this prefix a meaning of its own.
const RESERVED_KEY_PREFIX: &str = "$serde_json::private::";

/// A JSON object that passed the strict reader.
#[derive(Debug)]
pub struct Document {
    pub fields: Map<String, Value>,
    /// The object without `signature`: keys sorted and whitespace removed, but every string and
    /// number spelled as it came. This is what plain Python and Go clients sign.
    pub(crate) as_sent: String,
    /// The offset in `as_sent` from which the `signature` member was removed.
    pub(crate) signature_at: usize,
}

impl Document {
    /// Reads UTF-8 or UTF-16, with or without a byte-order mark.
    pub fn parse(bytes: &[u8]) -> Result<Self, JsonError> {
        Self::parse_text(&text::decode(bytes).map_err(JsonError::new)?, MAX_DEPTH)
    }

    pub fn parse_text(text: &str, max_depth: usize) -> Result<Self, JsonError> {
        let raw =
            serde_json::from_str(text).map_err(|error| JsonError::new(format_args!("not JSON: {error}")))?;
        let mut reader = Reader { as_sent: String::with_capacity(text.len()), signature_at: 0, max_depth };
        match reader.value(raw, 0)? {
            Value::Object(fields) => {
                Ok(Self { fields, as_sent: reader.as_sent, signature_at: reader.signature_at })
            }
            _ => Err(JsonError::new("expected a JSON object")),
        }
    }
}

struct Reader {
    as_sent: String,
    signature_at: usize,
    max_depth: usize,
}

impl Reader {
    /// Reads one value. `depth` is the number of objects and arrays that enclose `raw`.
    fn value(&mut self, raw: &RawValue, depth: usize) -> Result<Value, JsonError> {
        match raw.get().as_bytes() {
            [b'{' | b'[', ..] if depth >= self.max_depth => {
                Err(JsonError::new(format_args!("nesting is deeper than {} levels", self.max_depth)))
            }
            [b'{', ..] => self.object(raw, depth),
            [b'[', ..] => self.array(raw, depth),
            _ => {
                self.as_sent.push_str(raw.get());
                scalar(raw)
            }
        }
    }

    fn object(&mut self, raw: &RawValue, depth: usize) -> Result<Value, JsonError> {
        let Members(spelled) = read(raw)?;
        let mut members = Vec::with_capacity(spelled.len());
        for (spelled_key, value) in spelled {
            members.push((key(spelled_key)?, spelled_key, value));
        }
        members.sort_by(|a, b| a.0.cmp(&b.0));

        let mut fields = Map::new();
        let mut separator = "";
        self.as_sent.push('{');
        for (key, spelled_key, value) in members {
            if fields.contains_key(&key) {
                return Err(JsonError::new("duplicate key").within(&key));
            }
            let before = self.as_sent.len();
            self.as_sent.extend([separator, spelled_key.get(), ":"]);
            let value = self.value(value, depth + 1).map_err(|error| error.within(&key))?;
            if depth == 0 && key == "signature" {
                self.as_sent.truncate(before);
                self.signature_at = before;
            } else {
                separator = ",";
            }
            fields.insert(key, value);
        }
        self.as_sent.push('}');
        Ok(Value::Object(fields))
    }

    fn array(&mut self, raw: &RawValue, depth: usize) -> Result<Value, JsonError> {
        let spelled: Vec<&RawValue> = read(raw)?;
        let mut items = Vec::with_capacity(spelled.len());
        self.as_sent.push('[');
        for (index, item) in spelled.into_iter().enumerate() {
            if index > 0 {
                self.as_sent.push(',');
            }
            items.push(self.value(item, depth + 1).map_err(|error| error.within(&format!("[{index}]")))?);
        }
        self.as_sent.push(']');
        Ok(Value::Array(items))
    }
}

fn key(raw: &RawValue) -> Result<String, JsonError> {
    let key: String = read(raw)?;
    if key.contains('\0') {
        return Err(JsonError::new("a key contains NUL").within(&key));
    }
    if key.starts_with(RESERVED_KEY_PREFIX) {
        return Err(JsonError::new("this key is reserved").within(&key));
    }
    Ok(key)
}

fn scalar(raw: &RawValue) -> Result<Value, JsonError> {
    match read(raw)? {
        Value::String(text) if text.contains('\0') => Err(JsonError::new("a string contains NUL")),
        Value::Number(number) if is_unsafe_integer(&number, raw.get()) => {
            Err(JsonError::new("an integer is beyond 2^53 - 1; send it as a string"))
        }
        value => Ok(value),
    }
}

fn is_unsafe_integer(number: &serde_json::Number, spelling: &str) -> bool {
    let size = number.as_f64().map_or(f64::INFINITY, f64::abs);
    size >= FIRST_UNSAFE_INTEGER && (size < FIRST_WITH_EXPONENT || !spelling.contains(['.', 'e', 'E']))
}

fn read<'a, T: Deserialize<'a>>(raw: &'a RawValue) -> Result<T, JsonError> {
    serde_json::from_str(raw.get()).map_err(|error| {
        // The error's position is relative to this value and not to the document, so it would mislead.
        let position = format!(" at line {} column {}", error.line(), error.column());
        JsonError::new(error.to_string().trim_end_matches(&position))
    })
}

/// An object's members as they were spelled, duplicates included.
struct Members<'a>(Vec<(&'a RawValue, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::json::{Canonical, Object};

    fn refusal(text: &str) -> String {
        Document::parse(text.as_bytes()).unwrap_err().to_string()
    }

    fn nested(levels: usize) -> String {
        format!("{{\"a\":{}{}}}", "[".repeat(levels - 1), "]".repeat(levels - 1))
    }

    #[test]
    fn the_text_as_sent_keeps_spellings_and_drops_only_the_outer_signature() {
        let sent = r#"{ "z": [1.0, 1e-07], "signature": "x", "caf\u00e9": {"signature": "\u003c"} }"#;
        let document = Document::parse(sent.as_bytes()).unwrap();
        assert_eq!(document.as_sent, r#"{"caf\u00e9":{"signature":"\u003c"},"z":[1.0,1e-07]}"#);

        let first = Document::parse(br#"{"signature": "x", "z": 1}"#).unwrap();
        assert_eq!(first.as_sent, r#"{"z":1}"#);
    }

    #[test]
    fn refusals_name_the_field() {
        assert_eq!(refusal(r#"{"a": [{"b": 1, "\u0062": 2}]}"#), "a[0].b: duplicate key");
        assert_eq!(refusal(r#"{"a": {"b": "x\u0000"}}"#), "a.b: a string contains NUL");
        assert_eq!(refusal(r#"{"\u0000": 1}"#), "\\0: a key contains NUL");
        assert_eq!(refusal(r#"{"a": 1e999}"#), "a: number out of range");
        assert_eq!(refusal("[]"), "expected a JSON object");
        assert!(refusal(r#"{"a": "\ud800"}"#).starts_with("a: "));
        assert!(refusal("{} {}").starts_with("not JSON"));
    }

    #[test]
    fn a_key_that_would_derail_reading_the_log_is_refused_however_it_is_spelled() {
        for member in
            [r#""$serde_json::private::RawValue""#, r#""b": 1, "\u0024serde_json::private::RawValue""#]
        {
            assert!(refusal(&format!(r#"{{"a": {{{member}: "{{"}}}}"#)).contains("RawValue"));
        }
    }

    #[test]
    fn integers_stop_where_doubles_lose_them() {
        for number in ["9007199254740991", "-9007199254740991", "1e21", "1.5e300"] {
            assert!(Document::parse(format!(r#"{{"n":{number}}}"#).as_bytes()).is_ok(), "{number}");
        }
        for number in ["9007199254740992", "-9007199254740993", "1e20", "1000000000000000000000000000000"] {
            assert!(refusal(&format!(r#"{{"n":{number}}}"#)).contains("2^53"), "{number}");
        }
    }

    #[test]
    fn nesting_stops_at_the_limit_however_deep_the_input() {
        assert!(Document::parse(nested(MAX_DEPTH).as_bytes()).is_ok());
        for levels in [MAX_DEPTH + 1, 100_000] {
            assert!(refusal(&nested(levels)).ends_with("nesting is deeper than 32 levels"));
        }
    }

    fn any_object() -> impl Strategy<Value = Map<String, Value>> {
        let text = "[^\0]{0,8}";
        let leaf = prop_oneof![
            any::<bool>().prop_map(Value::from),
            (-9e15..9e15).prop_map(|number: f64| Value::from(number)),
            any::<i32>().prop_map(Value::from),
            text.prop_map(Value::from),
        ];
        let value = leaf.prop_recursive(3, 24, 4, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
                prop::collection::btree_map(text, inner, 0..4).prop_map(Value::from_iter),
            ]
        });
        prop::collection::btree_map(text, value, 0..6).prop_map(Map::from_iter)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8785), ..ProptestConfig::default() })]

        #[test]
        fn the_canonical_form_does_not_depend_on_the_spelling(fields in any_object()) {
            let canonical = Canonical::of_any(&fields);
            for spelling in [serde_json::to_string_pretty(&fields).unwrap(), canonical.as_str().to_owned()] {
                let document = Document::parse(spelling.as_bytes()).unwrap();
                prop_assert_eq!(&Object::from(&document.fields).to_canonical(), &canonical);
            }
        }
    }
}
