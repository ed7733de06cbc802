//! The API's description, made from the table of routes and from the types that they take and give.

mod asyncapi;
mod openapi;

use std::sync::LazyLock;

use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use serde_json::Value;

/// Returns the OpenAPI document of the HTTP routes.
pub fn openapi() -> &'static Value {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(|| openapi::document(generator()));
    &DOCUMENT
}

/// Returns the AsyncAPI document of the NATS subjects.
pub fn asyncapi() -> &'static Value {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(|| asyncapi::document(generator()));
    &DOCUMENT
}

fn generator() -> SchemaGenerator {
    SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .into_generator()
}
