//! JSON Schemas of objects whose fields come from several types.

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Map, Value, json};

use crate::crypto::Signature;

/// Adds the properties of `more` to `schema`, and requires those that `more` requires. If both have a
/// property, the one in `schema` is kept.
pub fn add_fields(schema: &mut Schema, mut more: Schema) {
    let object = schema.ensure_object();
    object.insert("type".to_owned(), "object".into());
    if let (Value::Object(own), Some(Value::Object(added))) =
        (object.entry("properties").or_insert(json!({})), more.remove("properties"))
    {
        for (name, property) in added {
            own.entry(name).or_insert(property);
        }
    }
    if let (Value::Array(own), Some(Value::Array(mut added))) =
        (object.entry("required").or_insert(json!([])), more.remove("required"))
    {
        added.retain(|name| !own.contains(name));
        own.append(&mut added);
    }
}

pub(crate) fn add_signature(schema: &mut Schema, generator: &mut SchemaGenerator) {
    let mut signature = generator.subschema_for::<Signature>();
    signature
        .insert("description".to_owned(), "It covers all the other fields, in the form of RFC 8785.".into());
    add_fields(schema, json_schema!({"properties": {"signature": signature}, "required": ["signature"]}));
}

/// Returns the schema of a caller's input. Every subschema is inlined, and `null` is not allowed, because the
/// exchange never reads `null` as an absent field.
pub fn of_input<T: JsonSchema>() -> Map<String, Value> {
    let settings = SchemaSettings::draft2020_12()
        .with(|settings| (settings.inline_subschemas, settings.meta_schema) = (true, None));
    let mut schema =
        settings.with_transform(RecursiveTransform(forbid_null)).into_generator().into_root_schema_for::<T>();
    schema.remove("title");
    std::mem::take(schema.ensure_object())
}

fn forbid_null(schema: &mut Schema) {
    for keyword in ["type", "enum"] {
        if let Some(Value::Array(choices)) = schema.get_mut(keyword) {
            choices.retain(|choice| !choice.is_null() && choice != "null");
        }
    }
    if let Some([only]) = schema.get("type").and_then(Value::as_array).map(Vec::as_slice) {
        schema.insert("type".to_owned(), only.clone());
    }
}
