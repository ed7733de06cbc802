//! Describes a route's responses from its handler's return type.

use axum::Json;
use axum::response::NoContent;
use schemars::{JsonSchema, SchemaGenerator};
use sep_events::acknowledgment::Acknowledgment;
use sep_events::event::Recorded;
use sep_events::json::Signed;
use sep_gateway::Problem;
use sep_projections::views::InboxMessage;
use serde_json::{Map, Value, json};

use crate::response::{
    Acknowledged, ApiError, Cached, Created, EmptyOk, EventLines, InboxStream, LedgerCsv, OpenMetrics,
    WithLimits,
};

/// An operation's `responses` in OpenAPI, by status.
pub(crate) struct Outputs<'a> {
    pub generator: &'a mut SchemaGenerator,
    pub responses: Map<String, Value>,
}

pub(crate) trait Output {
    fn describe(outputs: &mut Outputs<'_>);
}

impl Outputs<'_> {
    fn empty(&mut self, status: &str) {
        self.responses.insert(status.to_owned(), json!({"description": "Done"}));
    }

    fn content(&mut self, status: &str, meaning: &str, media_type: &str, content: &Value) {
        self.responses
            .insert(status.to_owned(), json!({"description": meaning, "content": {media_type: content}}));
    }

    fn json<T: JsonSchema>(&mut self, status: &str, meaning: &str) {
        let content = json!({"schema": self.generator.subschema_for::<T>()});
        self.content(status, meaning, "application/json", &content);
    }

    fn text(&mut self, media_type: &str) {
        self.content("200", "Done", media_type, &json!({"schema": {"type": "string"}}));
    }

    /// Describes a stream of `T`. OpenAPI has `itemSchema` only from version 3.2, so this uses an extension.
    fn stream_of<T: JsonSchema>(&mut self, media_type: &str) {
        let content =
            json!({"schema": {"type": "string"}, "x-itemSchema": self.generator.subschema_for::<T>()});
        self.content("200", "Done", media_type, &content);
    }

    /// Adds the error responses. Any route can be refused or be unavailable, even before its handler runs.
    pub(crate) fn failures<Refused: JsonSchema>(&mut self) {
        self.json::<Refused>("4XX", "Refused, and nothing has changed");
        self.json::<Problem>("503", "Send the same request again");
    }
}

impl<T: Output> Output for Result<T, ApiError> {
    fn describe(outputs: &mut Outputs<'_>) {
        T::describe(outputs);
    }
}

impl<T: Output> Output for WithLimits<T> {
    fn describe(outputs: &mut Outputs<'_>) {
        T::describe(outputs);
    }
}

impl<T: JsonSchema> Output for Json<T> {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.json::<T>("200", "Done");
    }
}

impl<T: JsonSchema> Output for Cached<T> {
    fn describe(outputs: &mut Outputs<'_>) {
        Json::<T>::describe(outputs);
    }
}

impl<T: JsonSchema> Output for Created<T> {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.json::<T>("201", "Done");
        outputs.json::<T>("200", "A dry run");
    }
}

impl Output for Acknowledged {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.json::<Signed<Acknowledgment>>("200", "Done");
        outputs.json::<Signed<Acknowledgment>>("202", "It waits for an approver");
        outputs.failures::<Signed<Acknowledgment>>();
    }
}

impl Output for NoContent {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.empty("204");
    }
}

impl Output for EmptyOk {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.empty("200");
    }
}

impl Output for String {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.text("text/plain");
    }
}

impl Output for OpenMetrics {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.text("application/openmetrics-text");
    }
}

impl Output for LedgerCsv {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.text("text/csv");
    }
}

impl Output for EventLines {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.stream_of::<Recorded>("application/x-ndjson");
    }
}

impl Output for InboxStream {
    fn describe(outputs: &mut Outputs<'_>) {
        outputs.stream_of::<Signed<InboxMessage>>("text/event-stream");
    }
}
