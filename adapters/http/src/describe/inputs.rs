//! Describes a route's inputs from the types of its handler's arguments.

use axum::Extension;
use axum::extract::State;
use axum::http::HeaderMap;
use schemars::JsonSchema;
use sep_events::json::schema;
use sep_gateway::Mode;
use serde_json::{Value, json};

use crate::extract::{
    Caller, Fields, HttpCall, HttpMode, Id, OAuthFields, OAuthForm, OptionalFields, Options, Unread,
};

#[derive(Default)]
pub(crate) struct Inputs {
    /// A schema for each parameter of the path, in order.
    pub path: Vec<Value>,
    pub parameters: Vec<Value>,
    pub body: Option<(&'static str, Value)>,
    pub is_body_optional: bool,
}

pub(crate) trait Extractor {
    fn describe(_: &mut Inputs) {}
}

impl<T> Extractor for State<T> {}
impl<T> Extractor for Extension<T> {}
impl Extractor for Caller {}
impl Extractor for HttpCall {}
impl Extractor for HeaderMap {}

impl Extractor for HttpMode {
    fn describe(inputs: &mut Inputs) {
        inputs.parameters.push(json!({
            "name": "X-USP-Execution-Mode", "in": "header", "description": "Judge the call, and change nothing.",
            "schema": {"type": "string", "enum": [Mode::DRY_RUN]},
        }));
    }
}

impl<T: JsonSchema> Extractor for Id<T> {
    fn describe(inputs: &mut Inputs) {
        let schema = schema::of_input::<T>();
        inputs.path = schema
            .get("prefixItems")
            .and_then(Value::as_array)
            .cloned()
            .unwrap_or_else(|| vec![schema.into()]);
    }
}

impl<T: JsonSchema> Extractor for Options<T> {
    fn describe(inputs: &mut Inputs) {
        let schema = schema::of_input::<T>();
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
        inputs.body = Some(("application/json", schema::of_input::<T>().into()));
    }
}

impl<T: JsonSchema> Extractor for OAuthFields<T> {
    fn describe(inputs: &mut Inputs) {
        Fields::<T>::describe(inputs);
    }
}

impl<T: JsonSchema> Extractor for OptionalFields<T> {
    fn describe(inputs: &mut Inputs) {
        Fields::<T>::describe(inputs);
        inputs.is_body_optional = true;
    }
}

impl<T: JsonSchema> Extractor for Unread<T> {
    fn describe(inputs: &mut Inputs) {
        Fields::<T>::describe(inputs);
    }
}

impl<T: JsonSchema> Extractor for OAuthForm<T> {
    fn describe(inputs: &mut Inputs) {
        inputs.body = Some(("application/x-www-form-urlencoded", schema::of_input::<T>().into()));
    }
}
