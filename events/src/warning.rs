//! Warnings: what the exchange accepted, but the sender probably did not mean.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// The most warnings that one response may carry.
pub const MAX_WARNINGS: usize = 20;
/// An object's unknown fields beyond this many are not compared with the known ones.
const MAX_COMPARED_FIELDS: usize = 20;
const MAX_COMPARED_BYTES: usize = 64;

/// Something that the exchange accepted, but the sender probably did not mean. Warnings are only advice, so a
/// later release may add codes and reword messages.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Warning {
    pub code: String,
    /// Names the field, and says how the exchange interpreted it.
    pub message: String,
}

impl Warning {
    pub fn new(code: &str, message: impl std::fmt::Display) -> Self {
        Self { code: code.to_owned(), message: message.to_string() }
    }
}

/// Returns a warning for each unknown field that nearly matches a known one. Unknown fields are ignored, so a
/// misspelling would otherwise go unnoticed. `path` leads to `object`, and ends in a dot unless it is empty.
pub fn misspelt_fields(path: &str, object: &Map<String, Value>, known: &[&[&str]]) -> Vec<Warning> {
    let known = || known.iter().copied().flatten().copied();
    let unknown =
        object.keys().filter(|name| name.len() <= MAX_COMPARED_BYTES && known().all(|known| known != *name));
    let warn = |name: &String| {
        let meant = known().find(|known| !object.contains_key(*known) && is_near(name, known))?;
        let message = format!("{path}{}: it is ignored; did you mean {meant}?", name.escape_debug());
        Some(Warning::new("misspelt_field", message))
    };
    unknown.take(MAX_COMPARED_FIELDS).filter_map(warn).collect()
}

fn is_near(name: &str, known: &str) -> bool {
    let letters = |name: &str| name.to_lowercase().trim_start_matches("sep:").replace(['_', '-', ' '], "");
    let (name, known) = (letters(name), letters(known));
    let is_cut_short = name.len() >= 8 && known.starts_with(&name);
    let tolerated = match known.len() {
        ..4 => 0,
        4..12 => 1,
        _ => 3,
    };
    is_cut_short || strsim::osa_distance(&name, &known) <= tolerated
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_near_miss_is_named_and_any_other_unknown_field_is_not() {
        let known: &[&[&str]] = &[&["dependencies", "sep:quantity", "edge_type", "edge_id"]];
        for (name, meant) in [
            ("dependancies", Some("dependencies")),
            ("dependency", Some("dependencies")),
            ("quantity", Some("sep:quantity")),
            ("edgeType", Some("edge_type")),
            ("edge_ids", None),
            ("our_reference", None),
        ] {
            let warnings =
                misspelt_fields("edges[0].", json!({name: 1, "edge_id": 1}).as_object().unwrap(), known);
            let expected =
                meant.map(|meant| format!("edges[0].{name}: it is ignored; did you mean {meant}?"));
            assert_eq!(warnings.first().map(|warning| warning.message.clone()), expected);
        }
    }
}
