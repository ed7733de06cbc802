//! Offerings and needs.

use serde_json::{Value, from_value, json};

use super::{Patch as _, ring};
use crate::Listing;

/// Returns an offering with the id `{provider}-hours` and the capability `{provider} work`.
pub fn offering(provider: &str, hours: u32) -> Value {
    json!({
        "id": format!("{provider}-hours"), "type": "service", "provider": provider, "status": "available",
        "title": format!("Spare hours at {provider}"),
        "capability_matching": {
            "capability_outputs": [format!("{provider} work")],
            "capacity_available": {"amount": hours, "unit": "hours"},
        },
    })
}

/// Returns a need with the id `{participant}-need`, which seeks the capability `a work`.
pub fn need(participant: &str) -> Value {
    json!({
        "id": format!("{participant}-need"), "type": "service", "participant": participant, "status": "active",
        "description": "A few hours of help", "capability_matching": {"capability_sought": ["a work"]},
    })
}

/// Returns the ring proposal, with `ab` booking `hours` of the offering `a-hours`.
pub fn booking(hours: u32) -> Value {
    ring().with("/edges/0/offering_id", "a-hours").with("/edges/0/sep:quantity", hours)
}

pub fn listed(document: Value) -> Listing {
    match ["provider", "participant"].map(|field| document.get(field).is_some()) {
        [true, _] => Listing::Offering(from_value(document).unwrap()),
        [_, true] => Listing::Need(from_value(document).unwrap()),
        _ => Listing::Referral(from_value(document).unwrap()),
    }
}
