//! A reply that any transport can carry.

use schemars::JsonSchema;
use sep_engine::writer::{Failure, Unavailable};
use sep_events::json;
use sep_events::refusal::{Allowance, Refusal};
use sep_events::time::Timestamp;
use serde::Serialize;

const UNAVAILABLE: u16 = 503;

#[derive(Debug)]
pub struct Reply {
    /// An HTTP status code, whatever the transport.
    pub status: u16,
    /// The body, as JSON text.
    pub body: String,
    pub limits: Box<Limits>,
    /// The refusal behind this reply, if any, kept for the security log.
    pub refusal: Option<Box<Refusal>>,
}

/// Why a request was refused, or could not be answered.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Problem {
    /// A stable code, for programs.
    pub error: String,
    /// The cause, for people.
    pub error_description: String,
}

/// What is left of the caller's rate limit and risk budget.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub calls: Option<Allowance>,
    pub risk: Option<Allowance>,
}

impl Limits {
    pub fn of(calls: Option<Allowance>) -> Self {
        Self { calls, risk: None }
    }

    pub fn headers(self) -> impl Iterator<Item = (&'static str, u64)> {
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
    pub fn new(status: u16, body: String) -> Self {
        Self { status, body, limits: Box::default(), refusal: None }
    }

    pub fn error(status: u16, code: &str, description: impl std::fmt::Display) -> Self {
        let problem = Problem { error: code.to_owned(), error_description: description.to_string() };
        Self::new(status, json::to_value(&problem).to_string())
    }

    pub fn retry_after_seconds(&self) -> Option<u64> {
        let exhausted = self.refusal.as_ref().and_then(|refusal| refusal.allowance);
        exhausted.map(|left| left.seconds_to_reset).or((self.status == UNAVAILABLE).then_some(1))
    }

    pub fn headers(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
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

/// Answers 503 with no acknowledgment, because "rejected" would be untrue if the message was in fact stored.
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
