//! Listings: what participants offer and need, in the protocol's schemas. The types have only the fields that
//! the exchange reads, but the whole document is kept.

pub mod region;

mod need;
mod offering;
mod quantity;

mod whole;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::need::{Need, NeedStatus};
pub use self::offering::{Booking, Capability, Capacity, Offering, OfferingStatus};
pub use self::quantity::Quantity;
pub use self::whole::Whole;
use crate::id::AgentId;
use crate::named_enum;
use crate::text::Text;

/// Only this many of a listing's capabilities, sectors and regions count, which bounds the cost of a search.
const MAX_NAMES: usize = 50;

named_enum! {
    pub enum ListingType {
        Service = "service",
        PhysicalGood = "physical_good",
        Access = "access",
        Space = "space",
    }
}

named_enum! {
    pub enum Visibility {
        Public = "public",
        NetworkOnly = "network_only",
        /// Only brokers can see the listing.
        AgentOnly = "agent_only",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct Location {
    city: Option<String>,
    region: Option<String>,
    country: Option<String>,
}

impl Location {
    fn names(&self) -> impl Iterator<Item = &String> {
        [&self.city, &self.region, &self.country].into_iter().flatten()
    }
}

/// The parts of a listing that a search matches against.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Facets {
    pub capabilities: Vec<String>,
    pub sectors: Vec<String>,
    pub regions: Vec<String>,
    pub text: String,
}

/// One agent's recommendation of another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Referral {
    pub referral_type: Text<50>,
    pub referring_agent: AgentId,
    pub referred_agent: AgentId,
    pub capability: Text<200>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Text<1000>>,
}
