//! What a route takes, read off its handler's arguments.

use axum::Extension;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::HeaderMap;
use schemars::JsonSchema;
use serde_json::{Value, json};

use super::inline_schema;
use crate::gateway::{Call, Mode};
use crate::http::extract::{Caller, Fields, Id, Options, Posted};

#[derive(Default)]
pub(in crate::http) struct Inputs {
    /// A schema for each parameter of the path, in order.
    pub(super) path: Vec<Value>,
    pub(super) parameters: Vec<Value>,
    pub(super) body: Option<(&'static str, Value)>,
}

pub(in crate::http) trait Extractor {
    fn describe(_: &mut Inputs) {}
}

/// A handler's arguments, as axum lists them.
pub(in crate::http) trait Extractors {
    fn inputs() -> Inputs;
}

macro_rules! extractors {
    ($(($($name:ident),*)),+) => {$(
        impl<Marker, $($name: Extractor),*> Extractors for (Marker, $($name,)*) {
            fn inputs() -> Inputs {
                let describers: &[fn(&mut Inputs)] = &[$($name::describe),*];
                let mut inputs = Inputs::default();
                for describe in describers {
                    describe(&mut inputs);
                }
                inputs
            }
        }
    )+};
}

extractors!((), (A), (A, B), (A, B, C), (A, B, C, D), (A, B, C, D, E));

impl<T> Extractor for State<T> {}
impl<T> Extractor for Extension<T> {}
impl Extractor for Caller {}
impl Extractor for Call {}
impl Extractor for HeaderMap {}
impl Extractor for Body {}
impl Extractor for Request {}

impl Extractor for Mode {
    fn describe(inputs: &mut Inputs) {
        inputs.parameters.push(json!({
            "name": "X-USP-Execution-Mode", "in": "header", "description": "Judge the call, and change nothing.",
            "schema": {"type": "string", "enum": [Self::DRY_RUN]},
        }));
    }
}

impl<T: JsonSchema> Extractor for Id<T> {
    fn describe(inputs: &mut Inputs) {
        let schema = inline_schema::<T>();
        inputs.path = schema
            .get("prefixItems")
            .and_then(Value::as_array)
            .cloned()
            .unwrap_or_else(|| vec![schema.into()]);
    }
}

impl<T: JsonSchema> Extractor for Options<T> {
    fn describe(inputs: &mut Inputs) {
        let schema = inline_schema::<T>();
        for (name, field) in schema.get("properties").and_then(Value::as_object).into_iter().flatten() {
            let required = schema
                .get("required")
                .and_then(Value::as_array)
                .is_some_and(|names| names.contains(&json!(name)));
            inputs
                .parameters
                .push(json!({"name": name, "in": "query", "required": required, "schema": field}));
        }
    }
}

impl<T: JsonSchema> Extractor for Fields<T> {
    fn describe(inputs: &mut Inputs) {
        inputs.body = Some(("application/json", inline_schema::<T>().into()));
    }
}

impl<T: JsonSchema> Extractor for Posted<T> {
    fn describe(inputs: &mut Inputs) {
        inputs.body = Some(("application/x-www-form-urlencoded", inline_schema::<T>().into()));
    }
}
