//! Facts about a whole chain.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Outage, Strategy};
use crate::crypto::Digest;
use crate::id::{EdgeId, MessageId, NeedId, OfferingId, ParticipantId};
use crate::named_enum;
use crate::rail::MissingAccount;
use crate::terms::Terms;
use crate::text::Text;
use crate::version::RulesVersion;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum LifecycleFact {
    #[serde(rename = "chain.proposed")]
    Proposed {
        broker_id: ParticipantId,
        terms_message_id: MessageId,
        terms: Arc<Terms>,
        /// The version of the rules that the chain runs under until it ends.
        #[serde(default, skip_serializing_if = "RulesVersion::is_first")]
        rules: RulesVersion,
    },
    /// The broker has sent a new proposal, which replaces the terms and all their conditions.
    #[serde(rename = "chain.revised")]
    Revised { terms_message_id: MessageId, terms: Arc<Terms>, removed: Vec<ParticipantId> },
    /// The broker has proposed the current terms again, so `proposal_id` identifies those terms too.
    #[serde(rename = "chain.restated")]
    Restated { proposal_id: MessageId },
    /// The proposal cannot commit as things stand.
    #[serde(rename = "chain.blocked")]
    Blocked { obstacle: Obstacle },
    #[serde(rename = "chain.unblocked")]
    Unblocked {},
    #[serde(rename = "chain.abandoned")]
    Abandoned {},
    #[serde(rename = "chain.confirmed")]
    Confirmed { participant_id: ParticipantId, terms_message_id: MessageId },
    /// A party has confirmed with conditions. That makes new terms, which only this party has confirmed so
    /// far.
    #[serde(rename = "chain.amended")]
    Amended { participant_id: ParticipantId, terms_message_id: MessageId, conditions: Vec<Text<2000>> },
    /// The agent that agreed for this party has been suspended, so its agreement no longer counts.
    #[serde(rename = "chain.unconfirmed")]
    Unconfirmed { participant_id: ParticipantId },
    /// A party has suggested changes to the broker. The suggestion binds nobody.
    #[serde(rename = "chain.countered")]
    Countered { participant_id: ParticipantId },
    #[serde(rename = "chain.declined")]
    Declined {
        reason: DeclineReason,
        #[serde(skip_serializing_if = "Option::is_none")]
        participant_id: Option<ParticipantId>,
    },
    #[serde(rename = "chain.committed")]
    Committed { terms_message_id: MessageId, commitment_hash: Digest },
    #[serde(rename = "chain.cancellation_requested")]
    CancellationRequested { participant_id: ParticipantId },
    #[serde(rename = "chain.cancelled")]
    Cancelled { reason: CancelReason },
    /// The chain cannot start until these accounts are usable. An empty list ends the wait.
    #[serde(rename = "chain.accounts_awaited")]
    AccountsAwaited { accounts: Vec<MissingAccount> },
    #[serde(rename = "chain.executing")]
    Executing {},
    /// The deadlines that were running during this outage are extended by its length.
    #[serde(rename = "chain.extended")]
    Extended(Outage),
    /// The exchange's clock has been set back. Whatever the chain had dated later counts as having happened
    /// at this event's time.
    #[serde(rename = "chain.rewound")]
    Rewound {},
    /// An agent of this participant has been suspended. The chain itself continues.
    #[serde(rename = "chain.alerted")]
    Alerted { participant_id: ParticipantId },
    #[serde(rename = "chain.completed")]
    Completed {},
    /// The chain has halted. No more edges start, and compensation begins.
    #[serde(rename = "chain.halted")]
    Halted(Failure),
    /// After the halt, this party has lost a dispute or missed a deadline.
    #[serde(rename = "chain.blamed")]
    Blamed { participant_id: ParticipantId, reason: FailureReason, failed_edge_id: EdgeId },
    /// A halted chain runs again, on the terms that everyone affected has accepted.
    #[serde(rename = "chain.restructured")]
    Restructured { terms_message_id: MessageId, commitment_hash: Digest },
    /// Compensation is over, and the chain has ended as failed.
    #[serde(rename = "chain.failed")]
    Failed { strategy: Strategy, priority_credits: Vec<ParticipantId> },
    /// Disputes or payments that outlasted the chain have ended. `priority_credits` replaces the earlier
    /// list.
    #[serde(rename = "chain.credited")]
    Credited { priority_credits: Vec<ParticipantId>, gained: Vec<ParticipantId>, lost: Vec<ParticipantId> },
    /// The rules have failed on this chain. Nothing happens in it until the operator resumes it.
    #[serde(rename = "chain.set_aside")]
    SetAside { reason: String },
    /// The operator has resumed the chain. Its running deadlines are extended by the time that it was set
    /// aside.
    #[serde(rename = "chain.resumed")]
    Resumed {},
    /// The chain's stored texts, deliverables and notes are erased: those of one participant, or everyone's if
    /// `participant_id` is absent. No event changes.
    #[serde(rename = "chain.erased")]
    Erased {
        #[serde(skip_serializing_if = "Option::is_none")]
        participant_id: Option<ParticipantId>,
    },
}

/// The reason why a proposal cannot commit. It never reveals a party's private limits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, thiserror::Error)]
#[serde(tag = "reason", rename_all = "snake_case")]
pub enum Obstacle {
    #[error("the need {need_id} has been met or withdrawn")]
    NeedClosed { need_id: NeedId },
    #[error("the offering {offering_id} is no longer available")]
    OfferingClosed { offering_id: OfferingId },
    #[error("the offering {offering_id} is not available on the days of its edge")]
    OutsideDates { offering_id: OfferingId },
    #[error("the offering {offering_id} has too little capacity left")]
    TooLittleCapacity { offering_id: OfferingId },
    #[error("the chain is larger or longer than the tier of {participant_id} allows")]
    BeyondTier { participant_id: ParticipantId },
}

named_enum! {
    pub enum DeclineReason {
        ParticipantDeclined = "participant_declined",
        DeadlinePassed = "deadline_passed",
    }
}

named_enum! {
    pub enum CancelReason {
        AuthorizationDeclined = "authorization_declined",
        /// The execution window ended before every payment was held.
        PaymentsNotHeld = "payments_not_held",
        Unanimous = "unanimous",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Failure {
    pub reason: FailureReason,
    pub failed_edges: Vec<EdgeId>,
    pub at_fault: Vec<ParticipantId>,
    /// Whether the broker may first offer other providers for the failed edges.
    pub replaceable: bool,
}

named_enum! {
    pub enum FailureReason {
        /// An edge was not started in time.
        EdgeAbandonment = "edge_abandonment",
        /// An edge was not delivered in time.
        EdgeTimeout = "edge_timeout",
        ParticipantWithdrawal = "participant_withdrawal",
        /// A dispute was lost, or stayed open too long.
        UnresolvedDispute = "unresolved_dispute",
        /// Too many disputes were open at once.
        CascadeFailure = "cascade_failure",
        PaymentDeclined = "payment_declined",
        /// Work was still undelivered at the chain's cutoff.
        Cutoff = "cutoff",
    }
}
