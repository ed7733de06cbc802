//! Facts about a message that waits for a person's approval.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::authority::TrustTier;
use crate::id::{AgentId, EdgeId, MessageId, ParticipantId};
use crate::named_enum;
use crate::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ApprovalFact {
    /// The message that caused this event is held for approval, and has had no other effect.
    #[serde(rename = "approval.requested")]
    Requested(Arc<Approval>),
    /// An approver has approved the held message. The next event is that message's effect.
    #[serde(rename = "approval.granted")]
    Granted { approval_id: MessageId },
    #[serde(rename = "approval.rejected")]
    Rejected { approval_id: MessageId },
    /// The request has passed its deadline, or what it was about has changed.
    #[serde(rename = "approval.expired")]
    Expired { approval_id: MessageId },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Approval {
    /// The `message_id` of the held message.
    pub approval_id: MessageId,
    pub approval_type: ApprovalType,
    pub agent_id: AgentId,
    /// The id of the terms that the held message answers. For a restructure, it is the id of the plan.
    pub terms_message_id: MessageId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disputed_edge_id: Option<EdgeId>,
    pub reasons: Vec<ApprovalReason>,
    pub new_counterparties: Vec<ParticipantId>,
    /// The lowest tier among the counterparties.
    pub counterparty_trust: TrustTier,
    pub expires_at: Timestamp,
    /// True if no arbiter from outside the chain is enrolled, so that nobody could rule on a dispute.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub no_arbiter: bool,
}

named_enum! {
    pub enum ApprovalType {
        ChainConfirmation = "chain_confirmation",
        CounterProposal = "counter_proposal",
        Restructure = "restructure",
        DisputeEscalation = "dispute_escalation",
        /// Any other message, sent under a provisional scope.
        ProvisionalAction = "provisional_action",
    }
}

named_enum! {
    pub enum ApprovalReason {
        FirstChain = "first_chain",
        ChainSize = "chain_size",
        NewCounterparties = "new_counterparties",
        /// The participant would pay more than the agent may agree to alone.
        Spending = "spending",
        /// The execution window opens more than 90 days ahead.
        DistantWindow = "distant_window",
        TimingChange = "timing_change",
        ProvisionalScope = "provisional_scope",
        DisputeEscalation = "dispute_escalation",
    }
}

impl ApprovalFact {
    pub fn id(&self) -> MessageId {
        match self {
            Self::Requested(approval) => approval.approval_id,
            Self::Granted { approval_id }
            | Self::Rejected { approval_id }
            | Self::Expired { approval_id } => *approval_id,
        }
    }
}
