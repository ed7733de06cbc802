//! A tool for each thing that a party can do in a chain.

use rmcp::model::{Tool, ToolAnnotations};
use sep_events::action::{Field, FieldKind, Target, Verb};
use serde_json::{Map, Value, json};

const PREFIX: &str = "sep_";

pub(super) fn named(tool: &str) -> Option<Verb> {
    tool.strip_prefix(PREFIX)?.parse().ok()
}

fn schema_of(field: &Field) -> Value {
    let description = &field.label;
    match field.kind {
        FieldKind::Text
        | FieldKind::Hash
        | FieldKind::Edge
        | FieldKind::Participant
        | FieldKind::Offering => {
            json!({"type": "string", "description": description})
        }
        FieldKind::Date => json!({"type": "string", "format": "date", "description": description}),
        FieldKind::Choice => json!({"type": "string", "enum": field.choices, "description": description}),
        FieldKind::Edges => json!({"type": "array", "items": {"type": "string"}, "description": description}),
    }
}

pub(super) fn tool(verb: Verb) -> Tool {
    let target = match verb.target() {
        Target::Chain => None,
        Target::Edge => Some(("edge_id", false, "Needed if you could do this on several edges")),
        Target::Terms => Some(("terms_hash", true, "That of the terms that your user has agreed to")),
        Target::Plan => Some(("plan_id", true, "That of the plan that your user has seen")),
    };
    let own =
        [("chain_id", true, "The chain")].into_iter().chain(target).map(|(name, required, label)| Field {
            name: name.to_owned(),
            label: label.to_owned(),
            kind: FieldKind::Text,
            required,
            choices: Vec::new(),
        });
    let fields: Vec<_> = own.chain(verb.fields()).collect();
    let schema = Map::from_iter([
        ("type".to_owned(), json!("object")),
        (
            "properties".to_owned(),
            fields.iter().map(|field| (field.name.clone(), schema_of(field))).collect(),
        ),
        (
            "required".to_owned(),
            fields.iter().filter(|field| field.required).map(|field| field.name.clone()).collect(),
        ),
        ("additionalProperties".to_owned(), json!(false)),
    ]);
    let (title, effect) = verb.words();
    // These two only add words. Every other verb changes what someone owes or can still do, for good.
    let is_additive = matches!(verb, Verb::Counter | Verb::AnswerDispute);
    let description =
        format!("{title}. {effect} `pending` means that a person at your business must still approve it.");
    Tool::new(format!("{PREFIX}{verb}"), description, schema)
        .annotate(ToolAnnotations::with_title(title).destructive(!is_additive).open_world(false))
}
