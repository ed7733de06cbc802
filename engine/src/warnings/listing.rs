//! Warnings for an offering or a need that has been registered.

use sep_events::json::fields;
use sep_events::listing::{Capacity, Need, Offering, Whole};
use sep_events::warning::{Warning, misspelt_fields};
use serde_json::{Map, Value};

use crate::rules::capacity;
use crate::{Listing, State};

pub fn of_listing(state: &State, listing: &Listing) -> Vec<Warning> {
    match listing {
        Listing::Offering(offering) => of_offering(offering, &capacity::understood(state, offering)),
        Listing::Need(need) => of_need(need),
        Listing::NoOffering(_) | Listing::NoNeed(_) | Listing::Referral(_) => Vec::new(),
    }
}

/// Warns of misspelt fields and of a guessed capacity. `understood` is the capacity
/// that the exchange records.
fn of_offering(offering: &Whole<Offering>, understood: &Capacity) -> Vec<Warning> {
    let mut warnings = misspelt(
        offering,
        &[
            ("", fields::<Offering>()),
            ("/service_details", &["available_capacity", "capability_mapping"]),
            ("/physical_details", &["quantity", "location"]),
            ("/access_details", &["availability", "domain"]),
            ("/constraints", &["geographic", "timing", "excluded_sectors", "chain_participation"]),
            ("/constraints/timing", &["available_from", "available_until"]),
        ],
    );
    let reading = capacity::read(offering);
    if !reading.is_clear || reading.capacity != *understood {
        let field = offering.capacity_in_words().next().map_or("capacity", |(field, _)| field);
        let message = format!(
            "{field}: it is taken as {} {}; to be exact, give capability_matching.capacity_available an amount and a unit",
            understood.amount,
            understood.unit.as_str()
        );
        warnings.push(Warning::new("guessed_capacity", message));
    }
    if offering.document().contains_key("sep:price") && offering.price().is_none() {
        let message = r#"sep:price: it is ignored; expected an amount that can be paid, such as {"value": "45.00", "currency": "GBP"}"#;
        warnings.push(Warning::new("ignored_field", message));
    }
    warnings
}

fn of_need(need: &Whole<Need>) -> Vec<Warning> {
    misspelt(
        need,
        &[
            ("", fields::<Need>()),
            ("/capability_matching", &["sector_tags", "location", "max_chain_length", "chain_acceptable"]),
            ("/constraints", &["geographic", "timing", "excluded_sectors", "excluded_participants"]),
            ("/constraints/timing", &["needed_by", "needed_after"]),
        ],
    )
}

/// Warns of fields that look like misspellings. `known` pairs the JSON pointer of each object with the fields
/// that the exchange reads in it.
fn misspelt<T>(listing: &Whole<T>, known: &[(&str, &[&str])]) -> Vec<Warning> {
    let check = |(pointer, names): &(&str, &[&str])| {
        let object = if pointer.is_empty() {
            Some(listing.document().clone())
        } else {
            listing.field::<Map<String, Value>>(pointer)
        };
        let path: String = pointer.split('/').skip(1).flat_map(|name| [name, "."]).collect();
        object.map(|object| misspelt_fields(&path, &object, &[names])).unwrap_or_default()
    };
    known.iter().flat_map(check).collect()
}
