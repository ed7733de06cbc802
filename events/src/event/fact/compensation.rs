//! Facts about how a halted chain is wound up.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::id::{EdgeId, MessageId, ParticipantId};
use crate::message::Strategy;
use crate::named_enum;
use crate::terms::Terms;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum CompensationFact {
    #[serde(rename = "compensation.proposed")]
    Proposed(Arc<Plan>),
    #[serde(rename = "compensation.accepted")]
    Accepted {
        plan_id: MessageId,
        participant_id: ParticipantId,
        /// The unfinished edges that this provider will still deliver.
        continue_edges: Vec<EdgeId>,
    },
    /// A participant has rejected the plan. If `participant_id` is absent, the plan ran out of time instead.
    #[serde(rename = "compensation.rejected")]
    Rejected {
        plan_id: MessageId,
        #[serde(skip_serializing_if = "Option::is_none")]
        participant_id: Option<ParticipantId>,
    },
    /// The broker's time to find replacement providers has passed.
    #[serde(rename = "compensation.unreplaced")]
    Unreplaced {},
    /// The parties could not agree, so an arbiter decides.
    #[serde(rename = "compensation.referred")]
    Referred {},
    #[serde(rename = "compensation.adopted")]
    Adopted { strategy: Strategy, by: AdoptedBy },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Plan {
    /// The id of the message that carries the plan, which a response names in `reply_to`.
    pub plan_id: MessageId,
    pub strategy: Strategy,
    /// The round of negotiation, counted from 1. A broker's offer to restructure comes earlier, and has 0.
    pub round: u8,
    /// The participant that proposed the plan. Absent if the exchange did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proposed_by: Option<ParticipantId>,
    pub needs_consent_of: Vec<ParticipantId>,
    /// The chain's new terms, in a restructure.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub terms: Option<Arc<Terms>>,
}

named_enum! {
    pub enum AdoptedBy {
        Consent = "consent",
        Silence = "silence",
        Arbiter = "arbiter",
    }
}
