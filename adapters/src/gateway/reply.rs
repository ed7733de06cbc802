//! An answer that any front door can carry.

use sep_engine::writer::{Failure, Unavailable};
use sep_events::refusal::{Allowance, Refusal};
use sep_events::time::Timestamp;
use serde_json::json;

use super::Denial;

const UNAVAILABLE: u16 = 503;

#[derive(Debug)]
pub(crate) struct Reply {
    /// As in HTTP.
    pub status: u16,
    /// JSON.
    pub body: String,
    pub limits: Box<Limits>,
    /// For the security log.
    pub refusal: Option<Box<Refusal>>,
}

/// What the caller has left.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Limits {
    pub calls: Option<Allowance>,
    pub risk: Option<Allowance>,
}

impl Limits {
    pub(crate) fn of(calls: Option<Allowance>) -> Self {
        Self { calls, risk: None }
    }

    pub(crate) fn headers(self) -> impl Iterator<Item = (&'static str, u64)> {
        let now = Timestamp::now().unix_seconds().unsigned_abs();
        let calls = self.calls.into_iter().flat_map(move |left| {
            [
                ("X-RateLimit-Limit", left.limit),
                ("X-RateLimit-Remaining", left.remaining),
                ("X-RateLimit-Reset", now + left.seconds_to_reset),
            ]
        });
        calls.chain(self.risk.into_iter().flat_map(|left| {
            [("X-Risk-Budget-Limit", left.limit), ("X-Risk-Budget-Remaining", left.remaining)]
        }))
    }
}

impl Reply {
    pub(crate) fn new(status: u16, body: String) -> Self {
        Self { status, body, limits: Box::default(), refusal: None }
    }

    pub(crate) fn error(status: u16, code: &str, description: impl std::fmt::Display) -> Self {
        Self::new(status, json!({"error": code, "error_description": description.to_string()}).to_string())
    }

    pub(crate) fn retry_after_seconds(&self) -> Option<u64> {
        let exhausted = self.refusal.as_ref().and_then(|refusal| refusal.allowance);
        exhausted.map(|left| left.seconds_to_reset).or((self.status == UNAVAILABLE).then_some(1))
    }

    pub(crate) fn headers(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        self.limits.headers().chain(self.retry_after_seconds().map(|seconds| ("Retry-After", seconds)))
    }
}

impl From<Refusal> for Reply {
    fn from(refusal: Refusal) -> Self {
        let code = refusal.code.wire();
        let reply = Self::error(code.http_status, code.error, &refusal);
        Self { limits: Limits::of(refusal.allowance).into(), refusal: Some(Box::new(refusal)), ..reply }
    }
}

impl From<Denial> for Reply {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::OAuth(code @ "invalid_client", description) => Self::error(401, code, description),
            Denial::OAuth(code, description) => Self::error(400, code, description),
            Denial::Failed(failure) => failure.into(),
        }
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
