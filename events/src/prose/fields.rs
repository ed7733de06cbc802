//! Which fields of a message hold prose. No rule reads what they say.

use serde_json::{Map, Value};

use super::TextReference;

/// A path passes through any array on its way. The list is the same for every type of message, because a reader may be
/// shown a field that its message's type does not define.
const PATHS: [&[&str]; 16] = [
    &["conditions"],
    &["counter_proposal", "edge_modifications", "modification"],
    &["decline_reason"],
    &["delivery_evidence", "attachments", "filename"],
    &["delivery_evidence", "attachments", "url"],
    &["delivery_evidence", "description"],
    &["description"],
    &["evidence", "description"],
    &["evidence", "url"],
    &["feedback"],
    &["notes"],
    &["partial_satisfaction_details", "suggested_resolution"],
    &["partial_satisfaction_details", "what_was_good"],
    &["partial_satisfaction_details", "what_was_missing"],
    &["reason"],
    &["requested_resolution"],
];

/// Returns each field of `message` that may hold a reference in place of its text.
pub fn prose_fields(message: &mut Map<String, Value>) -> Vec<&mut String> {
    let mut found = Vec::new();
    collect_members(message, &PATHS, &mut found);
    found
}

/// Returns the fields whose text would stay in the log for good.
pub fn inline_prose(message: &mut Map<String, Value>) -> Vec<&mut String> {
    let mut fields = prose_fields(message);
    fields.retain(|text| !text.is_empty() && TextReference::in_text(text).is_none());
    fields
}

fn collect_members<'a>(
    object: &'a mut Map<String, Value>,
    paths: &[&[&str]],
    found: &mut Vec<&'a mut String>,
) {
    for (name, value) in object {
        let below: Vec<_> = paths.iter().filter_map(|path| path.strip_prefix(&[name.as_str()])).collect();
        if !below.is_empty() {
            collect(value, &below, found);
        }
    }
}

fn collect<'a>(value: &'a mut Value, paths: &[&[&str]], found: &mut Vec<&'a mut String>) {
    match value {
        Value::String(text) if paths.iter().any(|path| path.is_empty()) => found.push(text),
        Value::Array(items) => items.iter_mut().for_each(|item| collect(item, paths, found)),
        Value::Object(members) => collect_members(members, paths, found),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::crypto::Digest;

    #[test]
    fn prose_is_found_through_arrays_and_nothing_that_a_rule_reads_is() {
        let mut message = json!({
            "chain_id": "no", "edge_id": "no", "conditions": ["a", TextReference(Digest::ZERO), ""],
            "description": "b", "evidence": [{"evidence_type": "no", "description": "c", "url": "d"}],
            "edges": [{"offering_summary": "no", "notes": "no"}], "feedback": {"notes": "no"},
        });
        let fields = message.as_object_mut().unwrap();
        assert_eq!(prose_fields(fields).len(), 6);
        assert_eq!(inline_prose(fields), ["a", "b", "c", "d"]);
    }
}
