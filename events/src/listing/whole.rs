//! A JSON document that is kept whole, although only some of its fields are read.

use std::borrow::Cow;
use std::ops::Deref;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::json::{Canonical, Document, typed};

/// The size limit of a document. It is small because a chain's terms hold a copy.
const MAX_BYTES: usize = 16 << 10;
const MAX_DEPTH: usize = 16;

/// A `T`, with the whole JSON object that it was read from. It serialises as that object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Whole<T> {
    read: T,
    document: Map<String, Value>,
}

impl<T> Whole<T> {
    pub fn document(&self) -> &Map<String, Value> {
        &self.document
    }

    /// Returns the field at `pointer`, for fields that `T` does not check. Returns `None` if the field is
    /// absent or is not an `F`.
    pub fn field<F: DeserializeOwned>(&self, pointer: &str) -> Option<F> {
        let mut names = pointer.split('/').skip(1);
        let top = self.document.get(names.next()?)?;
        F::deserialize(names.try_fold(top, |value, name| value.get(name))?).ok()
    }
}

impl<T: DeserializeOwned> Whole<T> {
    pub fn description(&self) -> Option<&str> {
        self.document.get("description")?.as_str()
    }

    /// Returns a copy with another description, or `None` if that is too long for a `T`.
    pub fn with_description(&self, description: &str) -> Option<Self> {
        let mut document = self.document.clone();
        document.insert("description".to_owned(), description.into());
        Some(Self { read: typed(&document).ok()?, document })
    }
}

impl<T> Deref for Whole<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.read
    }
}

impl<T> Serialize for Whole<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.document.serialize(serializer)
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Whole<T> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = Canonical::of(&Map::deserialize(deserializer)?);
        if text.as_str().len() > MAX_BYTES {
            return Err(D::Error::custom(format_args!("too large: the limit is {MAX_BYTES} bytes")));
        }
        // Parses the canonical text again, so that a number such as `1.0` has the form that the log will give
        // it.
        let document = Document::parse_text(text.as_str(), MAX_DEPTH).map_err(D::Error::custom)?.fields;
        Ok(Self { read: typed(&document).map_err(D::Error::custom)?, document })
    }
}

impl<T: JsonSchema> JsonSchema for Whole<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}
