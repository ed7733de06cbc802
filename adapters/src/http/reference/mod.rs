//! The API's description, made from the table of routes and the types that they take and give.

mod asyncapi;
mod inputs;
mod openapi;
mod page;
pub(super) mod shapes;

use std::sync::LazyLock;

use axum::Json;
use axum::response::IntoResponse;
pub(crate) use sep_events::json::schema::of_input as inline_schema;
use serde_json::Value;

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
