//! An authenticated caller.

use std::sync::Arc;

use sep_events::authority::Authority;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

pub const TOKEN_LIFETIME: TimeDelta = TimeDelta::hours(1);

/// An authenticated caller. Every method of authentication produces one of these.
#[derive(Clone, Debug)]
pub struct Principal {
    pub authority: Arc<Authority>,
    pub expires: Timestamp,
    pub binding: Binding,
    /// Whether the token's audience is only the MCP server, and not the whole exchange.
    pub is_for_mcp: bool,
}

/// The token's `cnf` claim: a key or certificate that the caller must also prove it holds. An unknown kind of
/// binding is refused, because ignoring it would turn the token into a bearer token.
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
    /// Creates a principal that expires an hour after `now`, and is not bound to a key or a certificate.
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
