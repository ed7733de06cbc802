//! What participants and adapters say as a chain runs. Each type has every field of the protocol's
//! schema, whether or not a rule reads it, so that a message we pass on is valid too.

use schemars::JsonSchema;
use serde::Deserialize;

use super::Unchecked;
use crate::crypto::Digest;
use crate::id::{EdgeId, MessageId, OperationId, ParticipantId, PaymentId};
use crate::money::Amount;
use crate::named_enum;
use crate::payment::{Outcome, ProviderStatus, Reference};
use crate::terms::{EdgeSchedule, Window};
use crate::text::{Text, Uri};
use crate::time::{Date, Timestamp};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Confirmation {
    pub participant_id: ParticipantId,
    pub decision: Decision,
    /// Binds the signature to the terms themselves, where `reply_to` only names them.
    #[serde(rename = "sep:terms_hash")]
    pub terms_hash: Option<Digest>,
    #[serde(default)]
    pub conditions: Vec<Text<2000>>,
    pub decline_reason: Option<Text<1000>>,
    pub counter_proposal: Option<CounterProposal>,
}

named_enum! {
    pub enum Decision {
        Confirm = "confirm",
        Decline = "decline",
        Counter = "counter",
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct CounterProposal {
    pub timing_adjustment: Option<TimingAdjustment>,
    pub edge_modifications: Option<Vec<EdgeModification>>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct TimingAdjustment {
    pub confirmation_deadline: Option<Timestamp>,
    pub execution_window: Option<Window>,
    pub edge_schedules: Option<Vec<EdgeSchedule>>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct EdgeModification {
    pub edge_id: EdgeId,
    pub modification: String,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ExecutionStart {
    pub edge_id: EdgeId,
    pub started_at: Timestamp,
    pub expected_completion: Option<Date>,
    pub notes: Option<Text<500>>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ExecutionCompletion {
    pub edge_id: EdgeId,
    pub completed_at: Timestamp,
    pub delivery_evidence: Option<DeliveryEvidence>,
    /// Needed on an edge that has acceptance checks.
    #[serde(rename = "sep:deliverable_hash")]
    pub deliverable_hash: Option<Digest>,
    pub notes: Option<Text<1000>>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct DeliveryEvidence {
    pub evidence_type: Option<EvidenceType>,
    pub description: Option<Text<1000>>,
    pub attachments: Option<Vec<Attachment>>,
}

named_enum! {
    pub enum EvidenceType {
        Document = "document",
        Confirmation = "confirmation",
        Tracking = "tracking",
        Photo = "photo",
        Other = "other",
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Attachment {
    pub filename: String,
    pub url: Uri,
    pub hash: Option<String>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct SatisfactionSignal {
    pub edge_id: EdgeId,
    pub signal: Satisfaction,
    pub feedback: Option<Text<1000>>,
    pub partial_satisfaction_details: Option<PartialSatisfaction>,
}

named_enum! {
    pub enum Satisfaction {
        Satisfied = "satisfied",
        PartiallySatisfied = "partially_satisfied",
        NotSatisfied = "not_satisfied",
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PartialSatisfaction {
    pub what_was_good: Option<Text<500>>,
    pub what_was_missing: Option<Text<500>>,
    pub suggested_resolution: Option<Text<500>>,
}

/// A withdrawal of a proposal or of a participant, or a request to cancel.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Exit {
    pub reason: Option<Text<1000>>,
}

/// A person's answer to a held message.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ApprovalDecision {
    pub approval_id: MessageId,
    pub decision: Verdict,
    pub reason: Option<Text<1000>>,
}

named_enum! {
    pub enum Verdict {
        Approve = "approve",
        Reject = "reject",
    }
}

/// An adapter's answer to a `payment.requested` event.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PaymentResult {
    pub payment_id: PaymentId,
    pub operation_id: OperationId,
    pub outcome: Outcome,
    pub provider_reference: Option<Reference>,
    /// When the hold lapses. Absent, it does not.
    pub expires_at: Option<Timestamp>,
    /// In answer to `status`: what the provider's books say, and how much they show as refunded.
    /// A declined `void` says `captured` if someone has taken the hold.
    pub provider_status: Option<ProviderStatus>,
    pub refunded_value: Option<Amount>,
    /// With `declined`: whose account or system caused it. Absent, the payer's.
    #[schemars(with = "Option<crate::payment::FailedSide>")]
    pub failed_side: Option<Unchecked>,
    /// With `declined`: whether asking again is useless until someone has changed something.
    #[schemars(with = "Option<bool>")]
    pub permanent: Option<Unchecked>,
    /// Why it was declined or failed, for the payer and the operator.
    pub reason: Option<Text<500>>,
    /// The rail's own signed proof of the outcome.
    pub receipt: Option<Text<8192>>,
}
