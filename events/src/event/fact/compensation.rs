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
        /// Unfinished edges that this provider will deliver all the same.
        continue_edges: Vec<EdgeId>,
    },
    /// By a participant, or else by running out of time.
    #[serde(rename = "compensation.rejected")]
    Rejected {
        plan_id: MessageId,
        #[serde(skip_serializing_if = "Option::is_none")]
        participant_id: Option<ParticipantId>,
    },
    /// The time to find other providers has passed.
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
    /// From 1. The broker's offers to restructure come before the first round, and have 0.
    pub round: u8,
    /// Absent for the exchange's own plan.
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
