//! AsyncAPI 3.0: a channel for each type of event, and one for messages.

use schemars::SchemaGenerator;
use sep_events::acknowledgment::Acknowledgment;
use sep_events::event::{self, SUBJECT_PREFIX};
use sep_events::json::{Signed, schema};
use sep_events::message::Message;
use serde_json::{Map, Value, json};

pub(super) fn document(mut generator: SchemaGenerator) -> Value {
    let (mut channels, mut operations) = (Map::new(), Map::new());
    for event in event::schemas(&mut generator) {
        let (payload, kind) = (event.whole(&mut generator), event.kind);
        let (rail, parameters) = if kind == "payment.requested" {
            (".{rail}", json!({"rail": {"description": "The way of moving money"}}))
        } else {
            ("", json!({}))
        };
        let channel = json!({"address": format!("{SUBJECT_PREFIX}{kind}{rail}"), "parameters": parameters, "messages": {"event": {"payload": payload}}});
        operations.insert(
            kind.clone(),
            json!({"action": "send", "channel": {"$ref": format!("#/channels/{kind}")}}),
        );
        channels.insert(kind, channel);
    }
    let headers = json!({"type": "object", "properties": {"Authorization": {"type": "string"}}, "required": ["Authorization"]});
    channels.extend([
        ("messages".to_owned(), json!({"address": "sep.messages", "messages": {"message": {"headers": headers, "payload": schema::of_input::<Message>()}}})),
        ("replies".to_owned(), json!({"description": "The subject that the sender names for a reply.", "messages": {"acknowledgment": {"payload": generator.subschema_for::<Signed<Acknowledgment>>()}}})),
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
        "components": {"schemas": generator.take_definitions(true)},
    })
}
