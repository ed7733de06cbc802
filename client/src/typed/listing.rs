//! Offerings, needs, and the participants that have them.

use std::sync::Arc;

use sep_events::listing::{self, Whole};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Money, NeedId, OfferingId, Quantity};
use crate::ParticipantId;

open_enum! {
    Tier { Probationary, Established, Anchor }
}

/// The criteria of a search. Case and punctuation never matter.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Search {
    pub capability: Option<String>,
    pub sector: Option<String>,
    pub region: Option<String>,
    /// Words that are all in the title, the description or the capabilities.
    pub text: Option<String>,
    pub participant: Option<ParticipantId>,
}

/// An offering in the protocol's schema. Make one with `serde_json::from_value`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Offering(Arc<Whole<listing::Offering>>);

impl Offering {
    pub fn id(&self) -> &OfferingId {
        &self.0.id
    }

    pub fn provider(&self) -> &ParticipantId {
        &self.0.provider
    }

    /// Returns its title, or else its id.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    pub fn capabilities(&self) -> Vec<String> {
        self.0.capabilities().into_iter().map(|capability| capability.output).collect()
    }

    /// Returns the price of one unit of its capacity, if its provider would also sell it.
    pub fn price(&self) -> Option<Money> {
        self.0.price()
    }

    /// Returns the whole document, as it was registered.
    pub fn document(&self) -> &Map<String, Value> {
        self.0.document()
    }

    /// Returns the field at a JSON pointer, if it is there and is a `T`.
    pub fn field<T: serde::de::DeserializeOwned>(&self, pointer: &str) -> Option<T> {
        self.0.field(pointer)
    }
}

/// A need in the protocol's schema. Make one with `serde_json::from_value`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Need(Arc<Whole<listing::Need>>);

impl Need {
    pub fn id(&self) -> &NeedId {
        &self.0.id
    }

    pub fn participant(&self) -> &ParticipantId {
        &self.0.participant
    }

    /// Returns the capabilities of which any would meet it.
    pub fn capabilities(&self) -> Vec<String> {
        self.0.facets().capabilities
    }

    /// Returns the whole document, as it was registered.
    pub fn document(&self) -> &Map<String, Value> {
        self.0.document()
    }

    /// Returns the field at a JSON pointer, if it is there and is a `T`.
    pub fn field<T: serde::de::DeserializeOwned>(&self, pointer: &str) -> Option<T> {
        self.0.field(pointer)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct ListedOffering {
    pub offering: Offering,
    pub capacity: Capacity,
}

impl ListedOffering {
    /// Makes one that has all of its capacity left.
    pub fn new(offering: Offering, amount: Quantity, unit: String) -> Self {
        Self { offering, capacity: Capacity { amount, left: Some(amount), unit } }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Capacity {
    pub amount: Quantity,
    /// What no committed chain has booked.
    pub left: Option<Quantity>,
    pub unit: String,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct ListedNeed {
    pub need: Need,
    /// Whether a chain that would meet it is being negotiated.
    pub is_proposed: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Profile {
    pub id: ParticipantId,
    pub display_name: String,
    pub trust_tier: Tier,
    #[serde(default)]
    pub sectors: Vec<String>,
    #[serde(default)]
    pub regions: Vec<String>,
    #[serde(default)]
    pub track_record: TrackRecord,
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TrackRecord {
    pub chains_completed: u32,
    pub chains_failed: u32,
    pub chains_at_fault: u32,
    pub priority_credits: u32,
    pub delivered_on_time: u32,
    pub delivered_late: u32,
    pub satisfied: u32,
    pub partially_satisfied: u32,
    pub disputed: u32,
    pub disputes_lost: u32,
}
