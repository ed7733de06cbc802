//! OpenAPI 3.1.

use std::collections::BTreeMap;

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use sep_events::authority::Scope;
use serde_json::{Map, Value, json};

use super::inline_schema;
use super::inputs::Inputs;
use super::shapes::{Acknowledgment, Problem};
use crate::http::routes::{self, Route};

const JSON: &str = "application/json";

pub(in crate::http) struct Operation {
    pub tag: &'static str,
    pub inputs: fn() -> Inputs,
    pub gives: Gives,
}

/// What a route does, and its answer when it succeeds.
#[derive(Clone, Copy)]
pub(in crate::http) struct Gives {
    summary: &'static str,
    status: u16,
    media_type: Option<&'static str>,
    schema: Option<fn(&mut SchemaGenerator) -> Schema>,
    /// For a handler that reads its own body.
    body: Option<fn() -> Map<String, Value>>,
}

impl Gives {
    pub(in crate::http) fn nothing(summary: &'static str) -> Self {
        Self { summary, status: 204, media_type: None, schema: None, body: None }
    }

    pub(in crate::http) fn text(media_type: &'static str, summary: &'static str) -> Self {
        Self { status: 200, media_type: Some(media_type), ..Self::nothing(summary) }
    }

    pub(in crate::http) fn json<T: JsonSchema>(summary: &'static str) -> Self {
        Self { schema: Some(SchemaGenerator::subschema_for::<T>), ..Self::text(JSON, summary) }
    }

    pub(in crate::http) fn created<T: JsonSchema>(summary: &'static str) -> Self {
        Self::json::<T>(summary).with_status(201)
    }

    pub(in crate::http) fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    pub(in crate::http) fn taking<T: JsonSchema>(self) -> Self {
        Self { body: Some(inline_schema::<T>), ..self }
    }
}

pub(super) fn document() -> Value {
    let mut generator = SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .into_generator();
    let mut paths = BTreeMap::<_, Map<_, _>>::new();
    for route in routes::table() {
        if let Some(operation) = &route.operation {
            paths
                .entry(route.path)
                .or_default()
                .insert(route.method.to_lowercase(), describe(&route, operation, &mut generator));
        }
    }
    let scopes: Value = Scope::ALL.iter().map(|scope| (scope.as_str(), scope.bare())).collect();
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "sep", "version": env!("CARGO_PKG_VERSION"),
            "description": "An exchange for the Surplus Exchange Protocol. A read sees every write that was acknowledged before it.",
            "license": {"name": "Apache 2.0", "identifier": "Apache-2.0"},
        },
        "paths": paths,
        "components": {
            "schemas": generator.take_definitions(true),
            "securitySchemes": {"oauth": {"type": "oauth2", "flows": {
                "clientCredentials": {"tokenUrl": "/oauth/token", "scopes": scopes},
                "authorizationCode": {"authorizationUrl": "/oauth/authorize", "tokenUrl": "/oauth/token", "scopes": scopes},
            }}},
        },
    })
}

fn describe(
    route: &Route,
    Operation { tag, inputs, gives }: &Operation,
    generator: &mut SchemaGenerator,
) -> Value {
    let Inputs { path, parameters, body } = inputs();
    let names = route.path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let in_path = names
        .zip(path)
        .map(|(name, schema)| json!({"name": name, "in": "path", "required": true, "schema": schema}));
    let is_message = route.path == crate::gateway::MESSAGES_PATH;

    let schema = gives.schema.map_or_else(|| json!({}), |schema| json!({"schema": schema(generator)}));
    let content: Map<_, _> =
        gives.media_type.map(|media_type| (media_type.to_owned(), schema)).into_iter().collect();
    let problem = generator.subschema_for::<Problem>();
    let refusal = if is_message { generator.subschema_for::<Acknowledgment>() } else { problem.clone() };
    let successes = [
        Some((gives.status, "Done")),
        (gives.status == 201).then_some((200, "A dry run")),
        is_message.then_some((202, "It waits for an approver")),
    ];
    let successes = successes
        .into_iter()
        .flatten()
        .map(|(status, means)| (status.to_string(), json!({"description": means, "content": content})));
    let failures = [
        ("4XX", "Refused, and nothing has changed", refusal),
        ("503", "Send the same request again", problem),
    ]
    .map(|(status, means, schema)| {
        (status.to_owned(), json!({"description": means, "content": {JSON: {"schema": schema}}}))
    });

    let body = gives.body.map(|schema| (JSON, schema().into())).or(body);
    let fields = [
        (
            "operationId",
            json!(sep_engine::search::Search::slug(&format!(
                "{} {}",
                route.method,
                route.path.trim_start_matches("/api/v1")
            ))),
        ),
        ("summary", json!(gives.summary)),
        ("tags", json!([tag])),
        ("parameters", in_path.chain(parameters).collect()),
        ("responses", successes.chain(failures).collect()),
        ("security", if route.guard.is_some() || is_message { json!([{"oauth": []}]) } else { json!([]) }),
    ];
    let body = body.map(|(media_type, schema)| {
        ("requestBody", json!({"required": true, "content": {media_type: {"schema": schema}}}))
    });
    fields.into_iter().chain(body).collect()
}
