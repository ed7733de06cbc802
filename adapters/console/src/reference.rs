//! The OpenAPI and AsyncAPI documents as one page, with no script.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use maud::{Markup, html};
use serde_json::Value;

use crate::page::Page;

/// How many levels of nested fields the page shows. Deeper ones appear only in the JSON documents.
const MAX_DEPTH: usize = 5;

fn members<'a>(value: &'a Value, pointer: &str) -> impl Iterator<Item = (&'a String, &'a Value)> + use<'a> {
    value.pointer(pointer).and_then(Value::as_object).into_iter().flatten()
}

fn list<'a>(value: &'a Value, name: &str) -> &'a [Value] {
    value.get(name).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

fn text<'a>(value: &'a Value, pointer: &str) -> &'a str {
    value.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}

pub(crate) async fn page() -> Page {
    let (openapi, asyncapi) = (sep_http::reference::openapi(), sep_http::reference::asyncapi());
    let mut by_tag = BTreeMap::<_, Vec<_>>::new();
    for (path, methods) in members(openapi, "/paths") {
        for (method, operation) in members(methods, "") {
            by_tag
                .entry(text(operation, "/tags/0"))
                .or_default()
                .push(route(openapi, method, path, operation));
        }
    }
    let body = html! {
        main.wide.reference {
            h1 { "The sep API" }
            p.muted {
                (text(openapi, "/info/description")) " For tools: "
                a href="/openapi.json" { "openapi.json" } " and " a href="/asyncapi.json" { "asyncapi.json" } "."
            }
            @for (tag, routes) in by_tag { section.card { h2 { (tag) } @for route in routes { (route) } } }
            section.card {
                h2 { "Events on NATS" }
                @for (_, channel) in members(asyncapi, "/channels") {
                    @if let Some(data) = channel.pointer("/messages/event/payload/properties/data") {
                        details { summary { code { (text(channel, "/address")) } } p { (text(data, "/description")) } (fields(asyncapi, data, 0)) }
                    }
                }
            }
        }
    };
    Page { status: StatusCode::OK, title: "API".to_owned(), body, leads_to: None }
}

fn route(root: &Value, method: &str, path: &str, operation: &Value) -> Markup {
    let success = members(operation, "/responses")
        .next()
        .into_iter()
        .flat_map(|(_, answer)| members(answer, "/content"));
    let bodies = members(operation, "/requestBody/content")
        .map(|body| ("Takes", body))
        .chain(success.map(|body| ("Gives", body)));
    html! {
        details {
            summary { span.tag { (method.to_uppercase()) } " " code { (path) } " " (text(operation, "/summary")) }
            @let scopes: Vec<_> = list(operation, "security").iter().map(|choice| text(choice, "/oauth/0")).filter(|scope| !scope.is_empty()).collect();
            @if !scopes.is_empty() { p { "It needs one of these scopes: " code { (scopes.join(", ")) } } }
            ul {
                @for parameter in list(operation, "parameters") {
                    (field(root, &format!("{} ({})", text(parameter, "/name"), text(parameter, "/in")), parameter.get("schema").unwrap_or(parameter), false, 0))
                }
            }
            @for (verb, (media_type, content)) in bodies {
                h3 { (verb) " " (media_type) }
                @if let Some(schema) = content.get("x-itemSchema").or(content.get("schema")) { (fields(root, schema, 0)) }
            }
        }
    }
}

/// Follows references, lists and optional values down to the schema that they wrap.
fn resolved<'a>(root: &'a Value, schema: &'a Value) -> &'a Value {
    let referred = text(schema, "/$ref").strip_prefix('#').and_then(|pointer| root.pointer(pointer));
    referred
        .or_else(|| schema.get("items"))
        .or_else(|| schema.pointer("/anyOf/0"))
        .map_or(schema, |inner| resolved(root, inner))
}

fn fields(root: &Value, schema: &Value, depth: usize) -> Markup {
    let schema = resolved(root, schema);
    html! {
        @if depth < MAX_DEPTH {
            ul {
                @for (name, inner) in members(schema, "/properties") {
                    (field(root, name, inner, list(schema, "required").iter().any(|required| required == name), depth))
                }
                @for choice in list(schema, "oneOf") { li { details { summary { (text(choice, "/title")) } (fields(root, choice, depth + 1)) } } }
            }
        }
    }
}

fn field(root: &Value, name: &str, schema: &Value, is_required: bool, depth: usize) -> Markup {
    let inner = resolved(root, schema);
    let choices: Vec<_> = list(inner, "enum").iter().filter_map(Value::as_str).collect();
    let kind = [
        text(inner, "/const"),
        &choices.join(" | "),
        text(inner, "/format"),
        text(inner, "/type"),
        text(inner, "/type/0"),
    ]
    .into_iter()
    .find(|kind| !kind.is_empty())
    .map(str::to_owned);
    html! {
        li {
            @if is_required { strong { (name) } } @else { (name) }
            " " code { @if schema.get("items").is_some() { "list of " } (kind.unwrap_or_default()) }
            " " span.muted { (text(schema, "/description")) }
            @if inner.get("properties").is_some() { (fields(root, inner, depth + 1)) }
        }
    }
}
