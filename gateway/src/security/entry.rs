//! The entries of the security log. No entry holds a secret, a token or a request's body.

use std::net::IpAddr;
use std::num::NonZeroU64;

use schemars::JsonSchema;
use sep_events::authority::{Authority, DelegationLimits, Scopes, Via};
use sep_events::crypto::PublicKey;
use sep_events::id::{AgentId, TokenId};
use sep_events::time::Timestamp;
use sep_events::{named_enum, schemars};
use serde::Serialize;
use serde_json::{Map, Value};
use serde_with::skip_serializing_none;

named_enum! {
    pub enum Kind {
        TokenIssued = "token.issued",
        TokenRevoked = "token.revoked",
        ConsentGiven = "consent.given",
        ApprovalDecided = "approval.decided",
        LoginFailed = "login.failed",
        RequestAllowed = "request.allowed",
        RequestRefused = "request.refused",
        MessagesDelivered = "messages.delivered",
        Alert = "alert",
    }
}

named_enum! {
    /// An entry's category, which names the subject that the entry is stored under.
    pub(super) enum Category {
        Alert = "alert",
        Identity = "identity",
        Access = "access",
        Anonymous = "stranger",
    }
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
pub struct Entry {
    #[serde(rename = "type")]
    pub(super) kind: Kind,
    /// The agent that the entry is about. For a failed login, this is only who the caller claimed to be.
    pub(super) agent_id: Option<AgentId>,
    pub(super) address: Option<IpAddr>,
    pub(super) authority: Option<Token>,
    /// Details that depend on the entry's type. For example, a refusal has `operation`, `error` and `reason`.
    #[schemars(with = "Map<String, Value>")]
    pub(super) details: Value,
}

/// The token that a caller acted under.
#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "LoggedToken")]
pub(super) struct Token {
    token_id: TokenId,
    scopes: Scopes,
    via: Option<Via>,
    /// The token's limits. They can be long, so only the `token.issued` entry includes them.
    delegation_limits: Option<DelegationLimits>,
}

/// An entry of the security log, signed by the exchange.
#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "SecurityEntry")]
pub struct StoredEntry {
    #[serde(flatten)]
    pub(super) entry: Entry,
    /// The entry's id, as `run/category/number`. The run is new each time a node starts, and the number
    /// counts that run's entries in the category.
    pub(super) id: String,
    pub(super) time: Timestamp,
    pub(super) keyid: PublicKey,
    /// How many entries were dropped in a flood since the previous entry that was kept.
    pub(super) omitted_before: Option<NonZeroU64>,
}

impl Entry {
    pub fn new(kind: Kind, address: Option<IpAddr>, details: Value) -> Self {
        Self { kind, agent_id: None, address, authority: None, details }
    }

    #[must_use]
    pub fn about(self, agent_id: Option<AgentId>) -> Self {
        Self { agent_id, ..self }
    }

    #[must_use]
    pub fn by(self, caller: &Authority) -> Self {
        let token = Token {
            token_id: caller.token_id,
            scopes: caller.scopes.clone(),
            via: caller.via.clone(),
            delegation_limits: (self.kind == Kind::TokenIssued).then(|| caller.delegation_limits.clone()),
        };
        Self { authority: Some(token), ..self.about(Some(caller.agent_id.clone())) }
    }

    pub(super) fn detail(&self, name: &str) -> Option<&str> {
        self.details.get(name)?.as_str()
    }

    pub(super) fn category(&self) -> Category {
        match self.kind {
            Kind::Alert => Category::Alert,
            _ if self.authority.is_none() => Category::Anonymous,
            Kind::RequestAllowed | Kind::RequestRefused | Kind::MessagesDelivered => Category::Access,
            _ => Category::Identity,
        }
    }
}
