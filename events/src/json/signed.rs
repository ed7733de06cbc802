//! A document that the exchange has signed.

use std::borrow::Cow;
use std::marker::PhantomData;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Serialize;

use super::{Canonical, Object, schema};
use crate::crypto::SigningKey;

/// A `T` in canonical form, with a `signature` over all its other fields.
#[derive(Debug)]
pub struct Signed<T>(Canonical, PhantomData<fn() -> T>);

impl<T: Serialize> Signed<T> {
    /// Signs `content`, which must serialise as a JSON object.
    pub fn new(content: &T, key: &SigningKey) -> Self {
        Self(Object::of(content).signed(key), PhantomData)
    }
}

impl<T> Signed<T> {
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    pub fn into_string(self) -> String {
        self.0.into_string()
    }
}

impl<T> Serialize for Signed<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<T: JsonSchema> JsonSchema for Signed<T> {
    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn schema_id() -> Cow<'static, str> {
        format!("Signed<{}>", T::schema_id()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = T::json_schema(generator);
        schema::add_signature(&mut schema, generator);
        schema
    }
}
