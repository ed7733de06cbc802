//! Facts about one payment.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::id::OperationId;
use crate::money::{Amount, Money};
use crate::named_enum;
use crate::payment::{
    FailedSide, Operation, PaymentRequest, ProviderStatus, Reference, ReversalKind, ReversalState, Statement,
};
use crate::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum PaymentFact {
    /// An operation has become due, or someone has asked for a `status`.
    #[serde(rename = "payment.due")]
    Due { operation: Operation },
    /// The exchange asks the adapter for an operation. If `operation_id` is the same as in the previous
    /// request, this is a repeat of that request.
    #[serde(rename = "payment.requested")]
    Requested(PaymentRequest),
    #[serde(rename = "payment.authorized")]
    Authorized(PaymentReport),
    #[serde(rename = "payment.captured")]
    Captured(PaymentReport),
    #[serde(rename = "payment.voided")]
    Voided(PaymentReport),
    #[serde(rename = "payment.refunded")]
    Refunded(PaymentReport),
    /// The adapter has reported what the payment provider's records show.
    #[serde(rename = "payment.reconciled")]
    Reconciled(PaymentReport),
    #[serde(rename = "payment.declined")]
    Declined(PaymentReport),
    #[serde(rename = "payment.pending")]
    Pending(PaymentReport),
    #[serde(rename = "payment.requires_action")]
    RequiresAction(PaymentReport),
    #[serde(rename = "payment.failed")]
    Failed(PaymentReport),
    /// The hold can no longer be captured.
    #[serde(rename = "payment.expired")]
    Expired {},
    /// The chain has halted, but this payment's payee has delivered. The hold is kept until that work is
    /// judged.
    #[serde(rename = "payment.protected")]
    Protected {},
    /// The protected payment will not be captured after all, and any hold is voided.
    #[serde(rename = "payment.written_off")]
    WrittenOff {},
    /// A ruling or an unwind has added `amount` to the refund that the payer is owed.
    #[serde(rename = "payment.refund_ordered")]
    RefundOrdered { amount: Money },
    /// The exchange has stopped trying `operation`.
    #[serde(rename = "payment.needs_attention")]
    NeedsAttention { operation: Operation, reason: AttentionReason },
    /// Someone has asked for a retry, so any stuck or waiting operation is tried again at once.
    #[serde(rename = "payment.retried")]
    Retried {},
    /// The operator has dealt with `operation` outside the exchange. If `operation` is absent, that applies
    /// to the whole payment, and the exchange never acts on it again.
    #[serde(rename = "payment.dismissed")]
    Dismissed {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        operation: Option<Operation>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        statement: Option<Statement>,
    },
    /// The operator has ordered a refund of the holds that the payee captured at the provider by itself.
    #[serde(rename = "payment.recovery_ordered")]
    RecoveryOrdered {},
    /// Money has gone back to the payer without the exchange asking.
    #[serde(rename = "payment.reversed")]
    Reversed(Reversal),
    /// A reversal that was open is final: the payer keeps the money.
    #[serde(rename = "payment.reversal_upheld")]
    ReversalUpheld(Reversal),
    /// The money of a reversal is the payee's again.
    #[serde(rename = "payment.reversal_undone")]
    ReversalUndone(Reversal),
}

named_enum! {
    pub enum AttentionReason {
        KeepsFailing = "keeps_failing",
        NoOutcome = "no_outcome",
        /// The provider's records differ from the log.
        Mismatch = "mismatch",
        /// A refund is owed, but the rail cannot make refunds.
        Unsupported = "unsupported",
    }
}

/// An adapter's report on one operation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PaymentReport {
    pub operation_id: OperationId,
    pub operation: Operation,
    pub amount: Money,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provider_reference: Option<Reference>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provider_status: Option<ProviderStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refunded_value: Option<Amount>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failed_side: Option<FailedSide>,
    /// If true, the declined operation is not tried again unless someone asks for a retry.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub permanent: bool,
    /// True if the payer has done what `requires_action` asked, so the operation is with the provider again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub payer_acted: bool,
    /// True if a refund waits for the payee to act, and not the payer.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub payee_must_act: bool,
    /// Present if the operator, and not the adapter, has said that the payment was made.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub statement: Option<Statement>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Reversal {
    pub kind: ReversalKind,
    /// The provider's name for the chargeback, the refund or the rejected payment.
    pub provider_reference: Reference,
    pub amount: Money,
    pub state: ReversalState,
    /// Whether the chain had closed by then. The exchange then records the reversal, and does nothing about it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub after_close: bool,
}

impl PaymentFact {
    pub fn reversal(&self) -> Option<&Reversal> {
        match self {
            Self::Reversed(reversal) | Self::ReversalUpheld(reversal) | Self::ReversalUndone(reversal) => {
                Some(reversal)
            }
            _ => None,
        }
    }

    /// Returns the amount that was held, moved, released, declined or ordered to be refunded.
    pub fn amount(&self) -> Option<Money> {
        match self {
            Self::Authorized(report)
            | Self::Captured(report)
            | Self::Voided(report)
            | Self::Refunded(report)
            | Self::Declined(report) => Some(report.amount),
            Self::RefundOrdered { amount } => Some(*amount),
            other => other.reversal().map(|reversal| reversal.amount),
        }
    }
}
