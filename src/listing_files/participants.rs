//! A participant, from the exchange's own form or from the protocol's `participant` schema.

use sep_events::authority::TrustTier;
use sep_events::enrolment::Participant;
use sep_events::json::typed;
use serde_json::{Map, Value, json};

/// A document's history and its claim to be verified are left out. The exchange counts only what its own log shows.
pub(super) fn read(fields: &Map<String, Value>, tier: TrustTier) -> Result<Participant, String> {
    let (document, mut own) = (Value::from(fields.clone()), fields.clone());
    let tier = match fields.get("status") {
        Some(status) if status == "probationary" => TrustTier::Probationary,
        Some(status) if status != "active" => {
            return Err(format!("status: a participant that is {status} cannot be enrolled"));
        }
        _ => tier,
    };
    let place = ["city", "region", "country"]
        .iter()
        .filter_map(|part| document.pointer(&format!("/profile/location/{part}")));
    for (name, fallback) in [
        ("display_name", document.pointer("/identity/display_name").cloned()),
        ("sectors", document.pointer("/profile/sectors").cloned()),
        ("regions", Some(place.cloned().collect())),
        ("trust_tier", Some(json!(tier))),
    ] {
        if let Some(fallback) = fallback {
            own.entry(name).or_insert(fallback);
        }
    }
    typed(&own).map_err(|problem| problem.to_string())
}
