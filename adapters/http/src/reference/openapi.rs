//! Builds the OpenAPI 3.1 document.

use std::collections::BTreeMap;

use schemars::SchemaGenerator;
use sep_engine::search::Search;
use sep_events::authority::Scope;
use sep_gateway::Problem;
use serde_json::{Map, Value, json};

use crate::api;
use crate::describe::{Inputs, Outputs};
use crate::route::{Operation, Route};

pub(super) fn document(mut generator: SchemaGenerator) -> Value {
    let (mut paths, mut tags) = (BTreeMap::<_, Map<_, _>>::new(), BTreeMap::new());
    for route in api::routes() {
        if let Some(operation) = &route.operation {
            let described = describe(&route, operation, &mut generator);
            paths.entry(route.path).or_default().insert(route.method.to_lowercase(), described);
            tags.extend([operation.tag]);
        }
    }
    let tags: Value = tags
        .into_iter()
        .map(|(name, description)| json!({"name": name, "description": description}))
        .collect();
    let scopes: Value = Scope::ALL.iter().map(|scope| (scope.as_str(), scope.bare())).collect();
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "sep", "version": env!("CARGO_PKG_VERSION"),
            "description": "An exchange for the Surplus Exchange Protocol. A read sees every write that was acknowledged before it.",
            "license": {"name": "Apache 2.0", "identifier": "Apache-2.0"},
        },
        "servers": [{"url": "/", "description": "The exchange that served this document"}],
        "tags": tags,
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

fn describe(route: &Route, operation: &Operation, generator: &mut SchemaGenerator) -> Value {
    let Inputs { path, parameters, body, is_body_optional } = (operation.inputs)();
    let names = route.path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let in_path = names
        .zip(path)
        .map(|(name, schema)| json!({"name": name, "in": "path", "required": true, "schema": schema}));

    let mut outputs = Outputs { generator, responses: Map::new() };
    outputs.failures::<Problem>();
    (operation.outputs)(&mut outputs);

    let id = Search::slug(&format!("{} {}", route.method, route.path.trim_start_matches("/api/v1")));
    let fields = [
        ("operationId", json!(id)),
        ("summary", json!(operation.summary)),
        ("tags", json!([operation.tag.0])),
        ("parameters", in_path.chain(parameters).collect()),
        ("responses", outputs.responses.into()),
        ("security", security(route, operation)),
    ];
    let body = body.map(|(media_type, schema)| {
        ("requestBody", json!({"required": !is_body_optional, "content": {media_type: {"schema": schema}}}))
    });
    fields.into_iter().chain(body).collect()
}

/// Returns the operation's `security` list. OpenAPI reads the entries as alternatives, so each scope gets an
/// entry of its own.
fn security(route: &Route, operation: &Operation) -> Value {
    if operation.scopes.is_empty() && route.guard.is_some() {
        return json!([{"oauth": []}]);
    }
    operation.scopes.iter().map(|scope| json!({"oauth": [scope]})).collect()
}
