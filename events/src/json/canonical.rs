//! RFC 8785, the JSON Canonicalization Scheme.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::scan;
use crate::crypto::{PublicKey, SigningKey};

/// JSON text in canonical form.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Canonical(String);

impl Canonical {
    /// Returns the canonical form of `value`. It tries `serde_json`'s output first, as it is and then with
    /// its fields sorted. That is usually canonical, and checking it is far cheaper than the general
    /// algorithm.
    pub fn of(value: &impl Serialize) -> Self {
        let if_canonical =
            |text: serde_json::Result<String>| text.ok().filter(|text| scan::is_canonical_value(text));
        let plain = if_canonical(serde_json::to_string(value))
            .or_else(|| if_canonical(serde_json::to_string(&super::to_value(value))));
        plain.map_or_else(|| Self::of_any(value), Self)
    }

    #[expect(clippy::expect_used, reason = "that depends on the type, never on input")]
    pub(super) fn of_any(value: &impl Serialize) -> Self {
        Self(serde_json_canonicalizer::to_string(value).expect("the type has a JSON form"))
    }

    /// Wraps `raw` without checking it. `raw` must be part of a text that is known to be canonical.
    pub(crate) fn part(raw: &RawValue) -> Self {
        Self(raw.get().to_owned())
    }

    /// Wraps `text` if a quick scan shows it to be an object in canonical form, and otherwise returns `None`.
    pub(crate) fn recognised(text: String) -> Option<Self> {
        scan::is_canonical(&text, super::MAX_DEPTH).then_some(Self(text))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn into_string(self) -> String {
        self.0
    }

    pub fn read<'a, T: Deserialize<'a>>(&'a self) -> serde_json::Result<T> {
        serde_json::from_str(&self.0)
    }
}

/// Writes the text as raw JSON and not as a string, which works only with `serde_json`.
impl Serialize for Canonical {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.read::<&RawValue>().map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

/// Does not check that the text is canonical, so use it only on what a node has written and signed.
impl<'de> Deserialize<'de> for Canonical {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Box::<RawValue>::deserialize(deserializer).map(|raw| Self::part(&raw))
    }
}

/// An object whose members are already canonical, so that writing it with and without its
/// signature, or inside another object, costs only a copy.
#[derive(Clone, Debug, Default)]
pub struct Object(Vec<Member>);

#[derive(Clone, Debug)]
struct Member {
    key: Cow<'static, str>,
    value: Canonical,
}

impl Object {
    /// Returns the fields of `value`, or none if it is not written as a JSON object.
    pub fn of(value: &impl Serialize) -> Self {
        super::to_value(value).as_object().map(Self::from).unwrap_or_default()
    }

    /// Adds or replaces a member.
    pub fn set(&mut self, key: impl Into<Cow<'static, str>>, value: &impl Serialize) {
        self.set_canonical(key, Canonical::of(value));
    }

    /// Adds or replaces a member.
    pub fn set_canonical(&mut self, key: impl Into<Cow<'static, str>>, value: Canonical) {
        let member = Member { key: key.into(), value };
        let place = self.0.partition_point(|other| other.order(&member).is_lt());
        match self.0.get_mut(place) {
            Some(namesake) if namesake.key == member.key => *namesake = member,
            _ => self.0.insert(place, member),
        }
    }

    /// Returns the approximate length of the object's text.
    pub fn bytes(&self) -> usize {
        self.0.iter().map(|member| member.key.len() + member.value.0.len() + 4).sum::<usize>() + 2
    }

    pub fn to_canonical(&self) -> Canonical {
        let mut text = String::with_capacity(self.bytes());
        text.push('{');
        for (index, member) in self.0.iter().enumerate() {
            text.push_str(if index == 0 { "" } else { "," });
            if member.key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
                text.extend(["\"", &member.key, "\""]);
            } else {
                text.push_str(&Canonical::of(&member.key).0);
            }
            text.extend([":", &member.value.0]);
        }
        text.push('}');
        Canonical(text)
    }

    /// Returns the object's canonical text, with a `signature` over all its other members.
    pub fn signed(mut self, key: &SigningKey) -> Canonical {
        self.0.retain(|member| member.key != "signature");
        self.set("signature", &key.sign(self.to_canonical().0.as_bytes()));
        self.to_canonical()
    }
}

/// Returns whether `fields` has a `signature` by `key` over the other fields, as [`Object::signed`] adds.
#[must_use]
pub fn is_signed_by(fields: &Map<String, Value>, key: &PublicKey) -> bool {
    let mut object = Object::from(fields);
    object.0.retain(|member| member.key != "signature");
    let signature = fields.get("signature").and_then(Value::as_str).and_then(|text| text.parse().ok());
    signature.is_some_and(|signature| key.verifies(object.to_canonical().0.as_bytes(), &signature))
}

impl From<&Map<String, Value>> for Object {
    fn from(fields: &Map<String, Value>) -> Self {
        let mut members: Vec<_> = fields
            .iter()
            .map(|(key, value)| Member { key: key.clone().into(), value: Canonical::of(value) })
            .collect();
        members.sort_by(Member::order);
        Self(members)
    }
}

impl Member {
    /// Compares keys by UTF-16 code unit, as RFC 8785 requires. That is not the order of `str`.
    fn order(&self, other: &Self) -> std::cmp::Ordering {
        if self.key.is_ascii() {
            return self.key.bytes().cmp(other.key.bytes());
        }
        self.key.encode_utf16().cmp(other.key.encode_utf16())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_canonical(input: &str, expected: &str) {
        let fields: Map<String, Value> = serde_json::from_str(input).unwrap();
        assert_eq!(Canonical::of(&fields).as_str(), expected);
        assert_eq!(Object::from(&fields).to_canonical().as_str(), expected);
    }

    #[test]
    fn values_are_written_as_in_rfc_8785_section_3_2_2() {
        assert_canonical(
            r#"{"numbers": [333333333.33333329, 1E30, 4.50, 2e-3, 0.000000000000000000000000001],
                "string": "\u20ac$\u000F\u000aA'\u0042\u0022\u005c\\\"\/",
                "literals": [null, true, false]}"#,
            r#"{"literals":[null,true,false],"numbers":[333333333.3333333,1e+30,4.5,0.002,1e-27],"string":"€$\u000f\nA'B\"\\\\\"/"}"#,
        );
    }

    #[test]
    fn keys_are_sorted_as_in_rfc_8785_section_3_2_3() {
        assert_canonical(
            r#"{"\u20ac": 5, "\r": 1, "\ufb33": 7, "1": 2, "\ud83d\ude00": 6, "\u0080": 3, "\u00f6": 4}"#,
            "{\"\\r\":1,\"1\":2,\"\u{80}\":3,\"\u{f6}\":4,\"\u{20ac}\":5,\"\u{1f600}\":6,\"\u{fb33}\":7}",
        );
    }

    #[test]
    fn numbers_are_written_as_in_rfc_8785_appendix_b() {
        for (bits, expected) in [
            (0x0000_0000_0000_0000, "0"),
            (0x8000_0000_0000_0000, "0"),
            (0x0000_0000_0000_0001, "5e-324"),
            (0x8000_0000_0000_0001, "-5e-324"),
            (0x7fef_ffff_ffff_ffff, "1.7976931348623157e+308"),
            (0xffef_ffff_ffff_ffff, "-1.7976931348623157e+308"),
            (0x4340_0000_0000_0000, "9007199254740992"),
            (0xc340_0000_0000_0000, "-9007199254740992"),
            (0x4430_0000_0000_0000, "295147905179352830000"),
            (0x44b5_2d02_c7e1_4af5, "9.999999999999997e+22"),
            (0x44b5_2d02_c7e1_4af6, "1e+23"),
            (0x44b5_2d02_c7e1_4af7, "1.0000000000000001e+23"),
            (0x444b_1ae4_d6e2_ef4e, "999999999999999700000"),
            (0x444b_1ae4_d6e2_ef4f, "999999999999999900000"),
            (0x444b_1ae4_d6e2_ef50, "1e+21"),
            (0x3eb0_c6f7_a0b5_ed8c, "9.999999999999997e-7"),
            (0x3eb0_c6f7_a0b5_ed8d, "0.000001"),
            (0x41b3_de43_5555_5553, "333333333.3333332"),
            (0x41b3_de43_5555_5554, "333333333.33333325"),
            (0x41b3_de43_5555_5555, "333333333.3333333"),
            (0x41b3_de43_5555_5556, "333333333.3333334"),
            (0x41b3_de43_5555_5557, "333333333.33333343"),
            (0xbecb_f647_612f_3696, "-0.0000033333333333333333"),
            (0x4314_3ff3_c1cb_0959, "1424953923781206.2"),
        ] {
            assert_eq!(Canonical::of(&f64::from_bits(bits)).as_str(), expected);
        }
    }

    #[test]
    fn setting_a_member_keeps_the_order_and_replaces_its_namesake() {
        let mut object = Object::default();
        for (key, value) in [("b", 1), ("c", 2), ("a", 3), ("b", 4)] {
            object.set(key, &value);
        }
        assert_eq!(object.to_canonical().as_str(), r#"{"a":3,"b":4,"c":2}"#);
    }
}
