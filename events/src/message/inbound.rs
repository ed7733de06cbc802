//! The messages that participants and adapters send as a chain runs. Each type has every field of the
//! protocol's schema, even those that no rule reads, so that a message that the exchange relays is valid too.

use schemars::JsonSchema;
use serde::Deserialize;

use super::Unchecked;
use crate::crypto::Digest;
use crate::id::{EdgeId, MessageId, OperationId, ParticipantId, PaymentId};
use crate::money::Amount;
use crate::named_enum;
use crate::payment::{Outcome, ProviderStatus, Reference, ReversalKind, ReversalState};
use crate::terms::{EdgeSchedule, Window};
use crate::text::{Text, Uri};
use crate::time::{Date, Timestamp};

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Confirmation {
    pub participant_id: ParticipantId,
    pub decision: Decision,
    /// The chain's `terms_hash`. It binds the signature to the content of the terms, whereas `reply_to` gives
    /// only their id.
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
    /// The hash of the stored deliverable. Required on an edge that has acceptance checks.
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

/// An approver's decision on a message that is held for approval.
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
    /// When the hold expires. If absent, the hold never expires.
    pub expires_at: Option<Timestamp>,
    /// In answer to `status`: the payment's state in the provider's records, with the total refunded in
    /// `refunded_value`. With a declined `void`: `captured`, if someone has already captured the hold.
    pub provider_status: Option<ProviderStatus>,
    pub refunded_value: Option<Amount>,
    /// With `declined`: whose account or system caused the decline. The default is `payer`.
    #[schemars(with = "Option<crate::payment::FailedSide>")]
    pub failed_side: Option<Unchecked>,
    /// With `declined`: true if a retry is useless until someone has changed something.
    #[schemars(with = "Option<bool>")]
    pub permanent: Option<Unchecked>,
    /// With `requires_action` on a refund: true if it is the payee that must act.
    #[schemars(with = "Option<bool>")]
    pub payee_must_act: Option<Unchecked>,
    /// Why the operation was declined or failed, for the payer and the operator to read.
    pub reason: Option<Text<500>>,
    /// The rail's own signed proof of the outcome.
    pub receipt: Option<Text<8192>>,
}

/// An adapter's report that money has gone back to a payer without the exchange asking.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PaymentNotice {
    pub payment_id: PaymentId,
    pub kind: ReversalKind,
    /// The provider's name for this reversal. A later notice with the same name gives its outcome.
    pub provider_reference: Reference,
    /// How much has gone back, in the payment's currency.
    pub value: Amount,
    pub state: ReversalState,
}
