//! An answer that any front door can carry.

use sep_engine::writer::{Failure, Unavailable};
use sep_events::refusal::Refusal;
use serde_json::json;

const UNAVAILABLE: u16 = 503;

#[derive(Debug)]
pub(crate) struct Reply {
    /// As in HTTP.
    pub status: u16,
    /// JSON.
    pub body: String,
}

impl Reply {
    pub(crate) fn error(status: u16, code: &str, description: impl std::fmt::Display) -> Self {
        Self {
            status,
            body: json!({"error": code, "error_description": description.to_string()}).to_string(),
        }
    }

    pub(crate) fn retry_after_seconds(&self) -> Option<u32> {
        (self.status == UNAVAILABLE).then_some(1)
    }
}

impl From<Refusal> for Reply {
    fn from(refusal: Refusal) -> Self {
        let code = refusal.code.wire();
        Self::error(code.http_status, code.error, refusal)
    }
}

/// Never an acknowledgment: "rejected" would be untrue of a message that may have been stored.
impl From<Unavailable> for Reply {
    fn from(cause: Unavailable) -> Self {
        Self::error(UNAVAILABLE, "unavailable", format_args!("{cause}; send the same request again"))
    }
}

impl From<Failure> for Reply {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Refused(refusal) => refusal.into(),
            Failure::Unavailable(cause) => cause.into(),
        }
    }
}
