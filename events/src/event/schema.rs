//! The JSON Schema of each type of event, made from the types that an event is read into.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Value, json};

use super::Recorded;
use super::cause::CommonFields;
use super::family::Family;
use super::recorded::Envelope;
use crate::json::schema::{add_fields, add_signature};

#[derive(Debug)]
pub struct EventSchema {
    /// The event's `type`.
    pub kind: String,
    data: Schema,
}

/// Returns one schema for each type of event that this release knows.
pub fn schemas(generator: &mut SchemaGenerator) -> Vec<EventSchema> {
    let (common, mut all) = (CommonFields::json_schema(generator), Vec::new());
    for family in Family::ALL {
        let (facts, ids) = family.schemas(generator);
        let variants = facts.get("oneOf").and_then(Value::as_array).into_iter().flatten();
        for mut event in variants.filter_map(|variant| EventSchema::of_variant(variant, generator)) {
            ids.iter().chain([&common]).for_each(|fields| add_fields(&mut event.data, fields.clone()));
            all.push(event);
        }
    }
    all
}

impl EventSchema {
    /// Builds an event's schema from that of an enum variant. A variant is an object with one property, whose
    /// name is the event's type and whose value is its data.
    fn of_variant(variant: &Value, generator: &SchemaGenerator) -> Option<Self> {
        let (kind, own) = variant.get("properties")?.as_object()?.iter().next()?;
        // More fields are about to be added, so a reference is replaced with what it refers to.
        let own = match own.get("$ref").and_then(Value::as_str) {
            Some(reference) => generator.definitions().get(reference.rsplit('/').next()?)?,
            None => own,
        };
        let mut data = own.as_object()?.clone();
        data.extend(variant.get("description").map(|text| ("description".to_owned(), text.clone())));
        Some(Self { kind: kind.clone(), data: data.into() })
    }

    /// Returns the schema of a whole event of this type.
    pub fn whole(&self, generator: &mut SchemaGenerator) -> Schema {
        let mut schema = self.type_and_data();
        add_attributes(&mut schema, generator);
        schema
    }

    fn type_and_data(&self) -> Schema {
        let properties = json!({"type": {"const": self.kind}, "data": self.data});
        json_schema!({"title": self.kind, "properties": properties, "required": ["type"]})
    }
}

fn add_attributes(schema: &mut Schema, generator: &mut SchemaGenerator) {
    add_fields(schema, Envelope::json_schema(generator));
    add_signature(schema, generator);
}

impl JsonSchema for Recorded {
    fn schema_name() -> Cow<'static, str> {
        "Event".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let each: Vec<_> = schemas(generator).iter().map(EventSchema::type_and_data).collect();
        let mut schema =
            json_schema!({"description": "A signed event, as the log stores it.", "oneOf": each});
        add_attributes(&mut schema, generator);
        schema
    }
}
