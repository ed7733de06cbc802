//! JSON text that is passed on as it is, and whose type is still known.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

/// The JSON text of a `T`. It saves parsing a stored document, and keeps signed bytes as they were signed.
pub struct Raw<T>(Box<RawValue>, PhantomData<fn() -> T>);

impl<T: Serialize> Raw<T> {
    pub fn of(value: &T) -> serde_json::Result<Self> {
        serde_json::value::to_raw_value(value).map(|text| Self(text, PhantomData))
    }
}

impl<T> Raw<T> {
    /// Wraps the stored text of a `T`. It checks only that the text is JSON.
    pub fn stored(text: impl AsRef<[u8]>) -> serde_json::Result<Self> {
        serde_json::from_slice(text.as_ref())
    }

    pub fn get(&self) -> &str {
        self.0.get()
    }
}

impl<T> Serialize for Raw<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de, T> Deserialize<'de> for Raw<T> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Box::deserialize(deserializer).map(|text| Self(text, PhantomData))
    }
}

impl<T: JsonSchema> JsonSchema for Raw<T> {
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

impl<T> PartialEq for Raw<T> {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl<T> fmt::Debug for Raw<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
