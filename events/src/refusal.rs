//! Why the exchange refused a request. A refusal changes nothing and is not remembered.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::id::MessageId;
use crate::json::JsonError;

/// The size limit of a message, and of any other request's body.
pub const MAX_MESSAGE_BYTES: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{reason}")]
pub struct Refusal {
    pub code: Code,
    /// The field or cause at fault, for a person to read.
    pub reason: String,
    /// The id of the current terms or plan, if the message named others.
    pub terms_message_id: Option<MessageId>,
    /// The quota that ran out, if that is the cause.
    pub allowance: Option<Allowance>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Code {
    /// The request is malformed, or proposes a chain that could never run.
    InvalidFormat,
    TooLarge,
    /// The chain is unknown, or the caller is not in it. The caller is never told which.
    InvalidChainId,
    /// Something other than a chain is unknown.
    NotFound,
    /// The sender is in the chain, but is the wrong party.
    InvalidParticipant,
    InvalidStateTransition,
    Expired,
    Duplicate,
    InvalidToken,
    ExpiredToken,
    InsufficientScope,
    /// The request exceeds a limit that the agent's participant has set.
    DelegationExceeded,
    /// The request exceeds what the participant's trust tier allows.
    TrustInsufficient,
    /// The request is outside what a SADAR manifest allows.
    ScopeViolation,
    SignatureInvalid,
    RateLimited,
}

/// What is left of a quota, for the caller to see.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Allowance {
    pub limit: u64,
    pub remaining: u64,
    pub seconds_to_reset: u64,
}

/// How a [`Code`] appears on the wire.
#[derive(Clone, Copy, Debug)]
pub struct WireCode {
    pub http_status: u16,
    /// One of the few codes that the protocol defines for a `MessageAcknowledgment`.
    pub rejection_code: &'static str,
    /// A more specific code if there is one, or else the same as `rejection_code`.
    pub error: &'static str,
}

impl Code {
    pub fn because(self, reason: impl fmt::Display) -> Refusal {
        Refusal { code: self, reason: reason.to_string(), terms_message_id: None, allowance: None }
    }

    pub fn wire(self) -> WireCode {
        let (http_status, rejection_code, error) = match self {
            Self::InvalidFormat => (400, "invalid_format", None),
            Self::TooLarge => (413, "invalid_format", None),
            Self::InvalidChainId => (404, "invalid_chain_id", None),
            Self::NotFound => (404, "other", Some("not_found")),
            Self::InvalidParticipant => (403, "invalid_participant", None),
            Self::InvalidStateTransition => (409, "invalid_state_transition", None),
            Self::Expired => (409, "expired", None),
            Self::Duplicate => (409, "duplicate", None),
            Self::InvalidToken => (401, "unauthorized", Some("auth_invalid_token")),
            Self::ExpiredToken => (401, "unauthorized", Some("auth_expired_token")),
            Self::InsufficientScope => (403, "unauthorized", Some("auth_insufficient_scope")),
            Self::DelegationExceeded => (403, "unauthorized", Some("auth_delegation_exceeded")),
            Self::TrustInsufficient => (403, "unauthorized", Some("auth_trust_insufficient")),
            Self::ScopeViolation => (403, "unauthorized", Some("scope_violation")),
            Self::SignatureInvalid => (400, "unauthorized", Some("auth_signature_invalid")),
            Self::RateLimited => (429, "other", Some("rate_limit_exceeded")),
        };
        WireCode { http_status, rejection_code, error: error.unwrap_or(rejection_code) }
    }
}

impl Refusal {
    pub fn too_large() -> Self {
        Code::TooLarge.because(format_args!("too large: the size limit is {MAX_MESSAGE_BYTES} bytes (1 MiB)"))
    }
}

impl From<JsonError> for Refusal {
    fn from(error: JsonError) -> Self {
        Code::InvalidFormat.because(error)
    }
}
