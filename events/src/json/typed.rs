//! Turning checked JSON into typed values, as strictly as a JSON Schema would.
//!
//! By default serde reads `null` as an absent field and an array as a struct. The exchange relays messages,
//! so it must not accept what the protocol's schemas forbid.

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, Error as _, IntoDeserializer, Visitor};
use serde_json::{Error, Map, Value};

use super::JsonError;

/// Reads `fields` as a `T`. An error names the field at fault.
pub fn typed<T: DeserializeOwned>(fields: &Map<String, Value>) -> Result<T, JsonError> {
    // Tracking the path costs an allocation for each field, so it is done only to explain a failure.
    T::deserialize(members(fields)).or_else(|_| serde_path_to_error::deserialize(members(fields))).map_err(
        |error| {
            let path = if error.path().iter().len() == 0 { String::new() } else { error.path().to_string() };
            JsonError { path, problem: crate::text::shorten(&error.inner().to_string(), 400).into_owned() }
        },
    )
}

fn members(
    fields: &Map<String, Value>,
) -> MapDeserializer<'_, impl Iterator<Item = (&str, Strict<'_>)>, Error> {
    MapDeserializer::new(fields.iter().map(|(key, value)| (key.as_str(), Strict(value))))
}

struct Strict<'a>(&'a Value);

impl<'de> Deserializer<'de> for Strict<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.0 {
            Value::Array(items) => visitor.visit_seq(SeqDeserializer::new(items.iter().map(Strict))),
            Value::Object(fields) => visitor.visit_map(members(fields)),
            scalar => scalar.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        _fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.0 {
            Value::Object(fields) => visitor.visit_map(members(fields)),
            _ => Err(Error::custom("expected an object")),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier
    }
}

impl<'de> IntoDeserializer<'de, Error> for Strict<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Node {
        note: Option<String>,
        #[serde(default)]
        children: Vec<Node>,
    }

    fn read(value: &Value) -> Result<Node, String> {
        typed(value.as_object().unwrap()).map_err(|error| error.to_string())
    }

    #[test]
    fn absent_and_unknown_fields_pass() {
        assert_eq!(read(&json!({"other": null})), Ok(Node { note: None, children: vec![] }));
    }

    #[test]
    fn null_is_not_an_absent_field() {
        let error = read(&json!({"children": [{"note": null}]})).unwrap_err();
        assert_eq!(error, "children[0].note: invalid type: null, expected a string");
    }

    #[test]
    fn an_array_is_not_an_object() {
        assert_eq!(read(&json!({"children": [["a", []]]})).unwrap_err(), "children[0]: expected an object");
    }
}
