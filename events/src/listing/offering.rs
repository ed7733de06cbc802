//! The `capability-offering` schema. `capability_matching` is optional here, because the protocol's own
//! examples lack it.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Facets, ListingType, Location, MAX_NAMES, Quantity, Visibility, Whole};
use crate::id::{OfferingId, ParticipantId};
use crate::money::Money;
use crate::named_enum;
use crate::text::Text;
use crate::time::Date;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct Offering {
    pub id: OfferingId,
    pub r#type: ListingType,
    pub provider: ParticipantId,
    pub status: OfferingStatus,
    pub title: Option<Text<100>>,
    pub description: Option<Text<500>>,
    visibility: Option<Visibility>,
    capability_matching: Option<OfferingMatching>,
    service_details: Option<ServiceDetails>,
    physical_details: Option<PhysicalDetails>,
    access_details: Option<AccessDetails>,
    constraints: Option<OfferingConstraints>,
}

named_enum! {
    pub enum OfferingStatus {
        Available = "available",
        PartiallyCommitted = "partially_committed",
        Unavailable = "unavailable",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct OfferingMatching {
    capability_outputs: Vec<String>,
    capacity_available: Capacity,
    sector_tags: Option<Vec<String>>,
    location: Option<Location>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Capacity {
    pub amount: Quantity,
    pub unit: Text<50>,
}

impl Capacity {
    pub fn one_engagement() -> Self {
        Self { amount: Quantity::ONE, unit: Text::shortened("engagement") }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct ServiceDetails {
    available_capacity: Option<String>,
    capability_mapping: Option<Vec<Capability>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct Capability {
    pub output: String,
    pub typical_effort: Option<String>,
    pub requirements: Option<Vec<String>>,
    pub deliverables: Option<Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct PhysicalDetails {
    quantity: Option<String>,
    location: Option<Location>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct AccessDetails {
    availability: Option<String>,
    domain: Option<Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct OfferingConstraints {
    geographic: Option<Vec<String>>,
    timing: Option<Availability>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct Availability {
    available_until: Option<Date>,
}

/// An edge's share of a registered offering.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Booking {
    pub quantity: Quantity,
    pub unit: Text<50>,
    /// The offering as it was when the chain was proposed. Absent if an earlier edge in the same terms holds
    /// this copy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub terms: Option<Arc<Whole<Offering>>>,
}

impl Offering {
    pub fn visibility(&self) -> Visibility {
        self.visibility.unwrap_or(Visibility::Public)
    }

    pub fn name(&self) -> &str {
        self.title.as_ref().map(Text::as_str).filter(|title| !title.is_empty()).unwrap_or(self.id.as_str())
    }

    pub fn available_until(&self) -> Option<Date> {
        self.constraints.as_ref()?.timing.as_ref()?.available_until
    }

    pub fn stated_capacity(&self) -> Option<&Capacity> {
        self.capability_matching.as_ref().map(|matching| &matching.capacity_available)
    }

    /// Returns the name and text of each field that describes the capacity in words.
    pub fn capacity_in_words(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let service = self.service_details.as_ref().and_then(|details| details.available_capacity.as_deref());
        let goods = self.physical_details.as_ref().and_then(|details| details.quantity.as_deref());
        let access = self.access_details.as_ref().and_then(|details| details.availability.as_deref());
        let fields = [
            ("service_details.available_capacity", service),
            ("physical_details.quantity", goods),
            ("access_details.availability", access),
        ];
        fields.into_iter().filter_map(|(field, text)| Some((field, text?)))
    }

    /// Returns the capacity to use when the `offering.registered` event gives none. That is the stated
    /// capacity, or else the leading amount and unit of a text such as "20 hours a month", or else one
    /// engagement.
    pub fn implied_capacity(&self) -> Capacity {
        let read = |(_, text): (_, &str)| {
            let mut words = text.split_whitespace();
            let amount = Quantity::new(words.next()?.parse().ok()?)?;
            Some(Capacity { amount, unit: Text::shortened(words.next().unwrap_or("units")) })
        };
        let stated = self.stated_capacity().cloned();
        stated.or_else(|| self.capacity_in_words().find_map(read)).unwrap_or_else(Capacity::one_engagement)
    }

    /// Returns the offering's capabilities, of which there is always at least one. If the offering lists
    /// none, its own name is used.
    pub fn capabilities(&self) -> Vec<Capability> {
        let mapped = self.service_details.iter().flat_map(|details| &details.capability_mapping).flatten();
        let mut all: Vec<_> =
            mapped.filter(|mapped| !mapped.output.is_empty()).take(MAX_NAMES).cloned().collect();
        let outputs = self.capability_matching.iter().flat_map(|matching| &matching.capability_outputs);
        for output in outputs
            .chain(self.access_details.iter().flat_map(|details| &details.domain).flatten())
            .take(MAX_NAMES)
        {
            if !output.is_empty() && all.iter().all(|known| known.output != *output) {
                all.push(Capability { output: output.clone(), ..Capability::default() });
            }
        }
        if all.is_empty() {
            all.push(Capability { output: self.name().to_owned(), ..Capability::default() });
        }
        all.truncate(MAX_NAMES);
        all
    }

    pub fn facets(&self) -> Facets {
        let matching = self.capability_matching.iter();
        let locations = (matching.clone().flat_map(|matching| &matching.location))
            .chain(self.physical_details.iter().flat_map(|details| &details.location));
        let served = self.constraints.iter().flat_map(|constraints| &constraints.geographic).flatten();
        Facets {
            capabilities: self.capabilities().into_iter().map(|capability| capability.output).collect(),
            sectors: matching
                .flat_map(|matching| &matching.sector_tags)
                .flatten()
                .take(MAX_NAMES)
                .cloned()
                .collect(),
            regions: served.chain(locations.flat_map(Location::names)).take(MAX_NAMES).cloned().collect(),
            text: format!("{} {}", self.name(), self.description.as_ref().map_or("", Text::as_str)),
        }
    }
}

impl Whole<Offering> {
    /// Returns the price of one unit of the capacity, if the provider would also sell it.
    pub fn price(&self) -> Option<Money> {
        self.field::<Money>("/sep:price").filter(|price| price.check_payable().is_ok())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn capacity(field: &str, value: Value) -> String {
        let mut document = json!({"id": "o", "type": "service", "provider": "a", "status": "available"});
        document[field] = value;
        let Capacity { amount, unit } = Offering::deserialize(document).unwrap().implied_capacity();
        format!("{amount} {}", unit.as_str())
    }

    #[test]
    fn capacity_is_stated_or_read_from_words_or_is_one() {
        let stated = json!({"capability_outputs": [], "capacity_available": {"amount": 2.5, "unit": "days"}});
        assert_eq!(capacity("capability_matching", stated), "2.5 days");
        assert_eq!(
            capacity("service_details", json!({"available_capacity": "15 hours a month"})),
            "15 hours"
        );
        for vague in ["a few", "NaN hours", "-3 hours", ""] {
            assert_eq!(capacity("physical_details", json!({"quantity": vague})), "1 engagement");
        }
    }
}
