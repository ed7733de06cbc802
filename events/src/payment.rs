//! The vocabulary of the payment adapter protocol.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::id::{EdgeId, OperationId, ParticipantId, PaymentId, Rail};
use crate::money::Money;
use crate::text::{Malformed, Text};
use crate::{named_enum, serde_as_string};

/// An identifier for a payment or a hold in someone else's records. It is never a credential.
pub type Reference = Text<255>;

named_enum! {
    pub enum Operation {
        Authorize = "authorize",
        Capture = "capture",
        Void = "void",
        Refund = "refund",
        /// Asks what the provider's records show, and moves no money.
        Status = "status",
    }
}

named_enum! {
    /// The result that an adapter reports for an operation.
    pub enum Outcome {
        Succeeded = "succeeded",
        /// The provider refused. The operation will never happen under this `operation_id`.
        Declined = "declined",
        /// The payer must act first. A final outcome follows.
        RequiresAction = "requires_action",
        /// The provider is still working. A final outcome follows.
        Pending = "pending",
        /// The adapter could not learn the outcome. Nothing is assumed either way.
        Failed = "failed",
    }
}

named_enum! {
    /// Whose account or system caused a decline.
    pub enum FailedSide {
        Payer = "payer",
        Payee = "payee",
        Rail = "rail",
    }
}

named_enum! {
    pub enum PaymentStatus {
        Pending = "pending",
        RequiresAction = "requires_action",
        Authorized = "authorized",
        Captured = "captured",
        Voided = "voided",
        /// The payment was refunded, in whole or in part.
        Refunded = "refunded",
        /// Money has gone back to the payer without the exchange asking, as in a chargeback.
        Reversed = "reversed",
        Declined = "declined",
        Expired = "expired",
        NeedsAttention = "needs_attention",
    }
}

named_enum! {
    /// A payment as its provider sees it.
    pub enum ProviderStatus {
        Authorized = "authorized",
        /// The payment was captured, even if it has since been refunded.
        Captured = "captured",
        /// The hold was voided, expired or was never placed. No money is held, and none has moved.
        Released = "released",
    }
}

named_enum! {
    /// How money has gone back to a payer without the exchange asking.
    pub enum ReversalKind {
        Chargeback = "chargeback",
        /// The payee has made a refund at the provider.
        Refund = "refund",
        /// A bank has rejected a payment that it had accepted.
        Rejection = "rejection",
    }
}

named_enum! {
    /// A reversal's state. It moves only forward, in this order.
    pub enum ReversalState {
        /// The money has left the payee, and the outcome is not known yet.
        Open = "open",
        /// The payer keeps the money.
        Final = "final",
        /// The money is the payee's again.
        Undone = "undone",
    }
}

/// A person's account of how a payment was settled outside the exchange.
pub type Statement = Text<1000>;

/// What a rail can do besides move money.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Capabilities {
    /// Whether the rail can reserve money and release it. If not, a payment is captured without a hold.
    pub hold: bool,
    pub refund: bool,
    /// Whether the rail answers `status` at any time, so that the exchange can reconcile payments by itself.
    pub status: bool,
}

impl Default for Capabilities {
    fn default() -> Self {
        Self { hold: true, refund: true, status: false }
    }
}

impl Capabilities {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// A settlement protocol, written as `RAIL/VERSION`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Protocol {
    pub rail: Rail,
    version: String,
}

impl FromStr for Protocol {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let is_version = |version: &str| {
            (1..=32).contains(&version.len())
                && version.chars().all(|c| c.is_ascii_alphanumeric() || ".-".contains(c))
        };
        match text.split_once('/') {
            Some((rail, version)) if is_version(version) => {
                Ok(Self { rail: rail.parse()?, version: version.to_owned() })
            }
            _ => Err(Malformed::new(text, "RAIL/VERSION, such as sandbox/1.0")),
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.rail, self.version)
    }
}

serde_as_string!(Protocol);

/// A request for an adapter to perform one operation. It is in the log before any provider is called.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PaymentRequest {
    pub edge_id: EdgeId,
    pub payment_id: PaymentId,
    pub operation_id: OperationId,
    pub operation: Operation,
    pub protocol: Protocol,
    /// The amount of the payment or, for a refund, the part to give back.
    pub amount: Money,
    pub payer_id: ParticipantId,
    pub payee_id: ParticipantId,
    pub payment_reference: Reference,
    /// The adapter's own reference for the hold or the capture to act on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provider_reference: Option<Reference>,
    /// If true, the exchange wants only to learn the outcome. If the operation has not happened, the adapter
    /// should make sure that it never does, and answer `declined`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub abandon: bool,
}
