//! The API's description, made from the table of routes and the types that they take and give.

mod asyncapi;
mod inputs;
mod openapi;
mod page;
pub(super) mod shapes;

use std::sync::LazyLock;

use axum::Json;
use axum::response::IntoResponse;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema};
use serde_json::{Map, Value};

pub(super) use self::inputs::Extractors;
pub(super) use self::openapi::{Gives, Operation};

static OPENAPI: LazyLock<Value> = LazyLock::new(openapi::document);
static ASYNCAPI: LazyLock<Value> = LazyLock::new(asyncapi::document);

pub(super) async fn openapi() -> impl IntoResponse {
    Json(&*OPENAPI)
}

pub(super) async fn asyncapi() -> impl IntoResponse {
    Json(&*ASYNCAPI)
}

pub(super) async fn page() -> impl IntoResponse {
    page::render(&OPENAPI, &ASYNCAPI)
}

/// For what a caller sends: all in one piece, and with no `null`, which is never read as absence.
pub(crate) fn inline_schema<T: JsonSchema>() -> Map<String, Value> {
    let settings = SchemaSettings::draft2020_12()
        .with(|settings| (settings.inline_subschemas, settings.meta_schema) = (true, None));
    let mut schema =
        settings.with_transform(RecursiveTransform(forbid_null)).into_generator().into_root_schema_for::<T>();
    schema.remove("title");
    std::mem::take(schema.ensure_object())
}

fn forbid_null(schema: &mut Schema) {
    for keyword in ["type", "enum"] {
        if let Some(Value::Array(choices)) = schema.get_mut(keyword) {
            choices.retain(|choice| !choice.is_null() && choice != "null");
        }
    }
    if let Some([only]) = schema.get("type").and_then(Value::as_array).map(Vec::as_slice) {
        schema.insert("type".to_owned(), only.clone());
    }
}
