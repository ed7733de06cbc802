//! A caller who has proved who it is.

use std::sync::Arc;

use sep_events::authority::Authority;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

pub const TOKEN_LIFETIME: TimeDelta = TimeDelta::hours(1);

/// Who is calling. Every way of proving identity ends in one of these.
#[derive(Clone, Debug)]
pub struct Principal {
    pub authority: Arc<Authority>,
    pub expires: Timestamp,
    pub binding: Binding,
    /// Its audience is the MCP server, and not the whole exchange.
    pub is_for_mcp: bool,
}

/// What a caller must prove besides having the token: its `cnf` claim. A kind of binding that we
/// do not know is refused, since ignoring it would make a bearer token.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Binding {
    #[serde(rename = "jkt")]
    pub key: Option<String>,
    #[serde(rename = "x5t#S256")]
    pub certificate: Option<String>,
}

impl Principal {
    /// For an hour from `now`, and bound to nothing.
    pub fn new(authority: Authority, now: Timestamp) -> Self {
        Self {
            authority: Arc::new(authority),
            expires: now.plus(TOKEN_LIFETIME),
            binding: Binding::default(),
            is_for_mcp: false,
        }
    }

    pub fn require_unexpired(&self, now: Timestamp) -> Result<(), Refusal> {
        if now < self.expires {
            return Ok(());
        }
        Err(Code::ExpiredToken.because("the token has expired; get a new one from /oauth/token"))
    }
}
