//! Untrusted text: decoding it, limiting its length, and quoting it in errors.

mod macros;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::serde_as_string;

/// A string that does not have the form its field needs.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected {expected}, found {found:?}")]
pub struct Malformed {
    found: String,
    expected: Cow<'static, str>,
}

impl Malformed {
    pub fn new(found: &str, expected: impl Into<Cow<'static, str>>) -> Self {
        Self { found: shorten(found, 60).into_owned(), expected: expected.into() }
    }
}

/// Cuts `text` to at most `max_chars`, ending in an ellipsis if anything was cut.
pub fn shorten(text: &str, max_chars: usize) -> Cow<'_, str> {
    if text.chars().nth(max_chars).is_none() {
        return Cow::Borrowed(text);
    }
    text.chars().take(max_chars.saturating_sub(1)).chain(['…']).collect()
}

/// Free text of at most `MAX` characters.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Text<const MAX: usize>(String);

impl<const MAX: usize> Text<MAX> {
    pub fn shortened(text: &str) -> Self {
        Self(shorten(text, MAX).into_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl<const MAX: usize> TryFrom<String> for Text<MAX> {
    type Error = Malformed;

    fn try_from(text: String) -> Result<Self, Malformed> {
        match text.chars().nth(MAX) {
            None => Ok(Self(text)),
            Some(_) => Err(Malformed::new(&text, format!("at most {MAX} characters"))),
        }
    }
}

impl<const MAX: usize> JsonSchema for Text<MAX> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("Text{MAX}").into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "maxLength": MAX})
    }
}

/// An absolute URI (RFC 3986). The exchange stores it and never follows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Uri(String);

impl Uri {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Uri {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        match fluent_uri::Uri::parse(text) {
            Ok(_) => Ok(Self(text.to_owned())),
            Err(_) => Err(Malformed::new(text, "an absolute URI")),
        }
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

serde_as_string!(Uri);

/// Bytes that are neither UTF-8 nor UTF-16. Legacy code pages are refused, because they cannot be told apart.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line} is not valid {encoding}; save the text as UTF-8")]
pub struct Undecodable {
    encoding: &'static str,
    line: usize,
}

/// Returns the encoding of the JSON or PEM that starts with `bytes`, and the length of its byte-order mark.
pub fn encoding_of(bytes: &[u8]) -> (&'static Encoding, usize) {
    // JSON and PEM start with an ASCII character, so UTF-16 without a mark has a zero in its first two bytes.
    Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    })
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Undecodable> {
    let (encoding, mark) = encoding_of(bytes);
    let body = bytes.get(mark..).unwrap_or_default();
    match encoding.decode_without_bom_handling(body) {
        (text, false) => Ok(text),
        (text, true) => {
            let sound = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
            Err(Undecodable { encoding: encoding.name(), line: sound.split('\n').count() })
        }
    }
}

/// Deserializes a string through `FromStr`, without copying it.
#[doc(hidden)]
pub fn parse_string<'de, D: serde::Deserializer<'de>, T: FromStr<Err: fmt::Display>>(
    deserializer: D,
) -> Result<T, D::Error> {
    struct Parser<T>(std::marker::PhantomData<T>);

    impl<T: FromStr<Err: fmt::Display>> serde::de::Visitor<'_> for Parser<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a string")
        }

        fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(E::custom)
        }
    }
    deserializer.deserialize_str(Parser(std::marker::PhantomData))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str = "{\"name\": \"Café 😀\"}\r\n";

    #[test]
    fn utf8_and_utf16_read_alike_with_or_without_a_mark() {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}{SAMPLE}");
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), SAMPLE);
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        let error = decode(b"{\n\"name\": \"Caf\xe9\"}").unwrap_err();
        assert_eq!(error.to_string(), "line 2 is not valid UTF-8; save the text as UTF-8");
    }

    #[test]
    fn lengths_count_characters_not_bytes() {
        assert!(Text::<3>::try_from("ééé".to_owned()).is_ok());
        assert!(Text::<3>::try_from("éééé".to_owned()).is_err());
        assert_eq!(shorten("ééé", 3), "ééé");
        assert_eq!(shorten("éééé", 3), "éé…");
    }
}
