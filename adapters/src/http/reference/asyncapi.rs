//! AsyncAPI 3.0: a channel for each type of event, and one for messages.

use schemars::JsonSchema;
use sep_events::event::{
    ApprovalFact, CompensationFact, EdgeFact, ExchangeFact, FORMAT, LifecycleFact, PaymentFact,
    SUBJECT_PREFIX,
};
use serde_json::{Map, Value, json};

use super::inline_schema;
use super::shapes::{Acknowledgment, SignedMessage};

pub(super) fn document() -> Value {
    let (mut channels, mut operations) = (Map::new(), Map::new());
    let facts = [
        variants::<ExchangeFact>(&[]),
        variants::<LifecycleFact>(&["chain_id"]),
        variants::<ApprovalFact>(&["chain_id"]),
        variants::<CompensationFact>(&["chain_id"]),
        variants::<EdgeFact>(&["chain_id", "edge_id"]),
        variants::<PaymentFact>(&["chain_id", "edge_id", "payment_id"]),
    ];
    for (kind, data) in facts.into_iter().flatten() {
        let (rail, parameters) = if kind == "payment.requested" {
            (".{rail}", json!({"rail": {"description": "The way of moving money"}}))
        } else {
            ("", json!({}))
        };
        let channel = json!({"address": format!("{SUBJECT_PREFIX}{kind}{rail}"), "parameters": parameters, "messages": {"event": {"payload": event(&kind, &data)}}});
        operations.insert(
            kind.clone(),
            json!({"action": "send", "channel": {"$ref": format!("#/channels/{kind}")}}),
        );
        channels.insert(kind, channel);
    }
    let headers = json!({"type": "object", "properties": {"Authorization": {"type": "string"}}, "required": ["Authorization"]});
    channels.extend([
        ("messages".to_owned(), json!({"address": "sep.messages", "messages": {"message": {"headers": headers, "payload": inline_schema::<SignedMessage>()}}})),
        ("replies".to_owned(), json!({"address": null, "messages": {"acknowledgment": {"payload": inline_schema::<Acknowledgment>()}}})),
    ]);
    operations.insert(
        "messages".to_owned(),
        json!({"action": "receive", "channel": {"$ref": "#/channels/messages"}, "reply": {"channel": {"$ref": "#/channels/replies"}}}),
    );
    json!({
        "asyncapi": "3.0.0",
        "info": {"title": "sep", "version": env!("CARGO_PKG_VERSION"), "description": "The NATS subjects of an exchange. Events are kept in the stream SEP_EVENTS."},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
    })
}

/// Each type of event in `T`, with the schema of its `data`.
fn variants<T: JsonSchema>(ids: &[&str]) -> Vec<(String, Value)> {
    let schema = inline_schema::<T>();
    let variant = |variant: &Value| {
        let (kind, own) = variant.get("properties")?.as_object()?.iter().next()?;
        let mut data = own.as_object()?.clone();
        let properties = data.entry("properties").or_insert(json!({})).as_object_mut()?;
        properties
            .extend(ids.iter().chain(&["cause"]).map(|name| ((*name).to_owned(), json!({"type": "string"}))));
        data.entry("required").or_insert(json!([])).as_array_mut()?.extend(
            ids.iter().chain(&["cause"]).map(|name| json!(name)).filter(|name| {
                own.get("required").and_then(Value::as_array).is_none_or(|names| !names.contains(name))
            }),
        );
        data.extend(variant.get("description").map(|text| ("description".to_owned(), text.clone())));
        Some((kind.clone(), data.into()))
    };
    schema.get("oneOf").and_then(Value::as_array).into_iter().flatten().filter_map(variant).collect()
}

fn event(kind: &str, data: &Value) -> Value {
    let texts = ["id", "source", "subject", "time", "sequence", "prevhash", "keyid", "signature"]
        .map(|name| (name, json!({"type": "string"})));
    let fixed = [("specversion", "1.0"), ("dataschema", FORMAT), ("type", kind)]
        .map(|(name, value)| (name, json!({"const": value})));
    let properties: Map<_, _> = texts
        .into_iter()
        .chain(fixed)
        .chain([("data", data.clone())])
        .map(|(name, schema)| (name.to_owned(), schema))
        .collect();
    json!({"type": "object", "required": properties.keys().collect::<Vec<_>>(), "properties": properties})
}
