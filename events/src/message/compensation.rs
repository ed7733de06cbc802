//! Agreeing how a halted chain is wound up.

use schemars::JsonSchema;
use serde::Deserialize;

use super::Unchecked;
use crate::id::{EdgeId, OfferingId, ParticipantId};
use crate::named_enum;
use crate::text::Text;
use crate::time::Date;

/// A broker's offer to restructure the chain, or a party's counter-offer to the current plan.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct CompensationOffer {
    pub strategy: Strategy,
    pub description: Option<Text<1000>>,
    #[serde(default)]
    pub replacements: Vec<Replacement>,
}

/// The changes to one edge. A field that is absent keeps its value.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Replacement {
    pub edge_id: EdgeId,
    pub provider_id: Option<ParticipantId>,
    pub recipient_id: Option<ParticipantId>,
    pub offering_id: Option<OfferingId>,
    pub offering_summary: Option<Text<500>>,
    pub latest_completion: Option<Date>,
    /// How much of a registered offering the edge books. The default is all that is left.
    #[serde(rename = "sep:quantity")]
    #[schemars(with = "Option<crate::listing::Quantity>")]
    pub quantity: Option<Unchecked>,
    /// The open need of the edge's new recipient that it meets.
    #[serde(rename = "sep:need_id")]
    #[schemars(with = "Option<crate::id::NeedId>")]
    pub need_id: Option<Unchecked>,
    #[schemars(with = "Option<Date>")]
    pub earliest_start: Option<Unchecked>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct CompensationResponse {
    pub decision: Consent,
    #[serde(default)]
    pub continue_edges: Vec<EdgeId>,
    pub description: Option<Text<1000>>,
}

named_enum! {
    pub enum Consent {
        Accept = "accept",
        Reject = "reject",
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct CompensationRuling {
    pub strategy: Strategy,
    pub description: Text<1000>,
}

named_enum! {
    pub enum Strategy {
        Restructure = "restructure",
        PartialComplete = "partial_complete",
        FullUnwind = "full_unwind",
        SettleExternally = "settle_externally",
        NoAction = "no_action",
    }
}
