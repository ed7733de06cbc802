//! What the security log says. No entry holds a secret, a token or a request's body.

use std::net::IpAddr;

use sep_events::authority::Authority;
use sep_events::id::AgentId;
use sep_events::named_enum;
use serde::Serialize;
use serde_json::{Value, json};
use serde_with::skip_serializing_none;

named_enum! {
    pub(crate) enum Kind {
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
    /// The subject that an entry is kept under.
    pub(super) enum Lane {
        Alert = "alert",
        Identity = "identity",
        Access = "access",
        Stranger = "stranger",
    }
}

#[skip_serializing_none]
#[derive(Debug, Serialize)]
pub(crate) struct Entry {
    #[serde(rename = "type")]
    pub(super) kind: Kind,
    /// For a failed login, only a claim.
    pub(super) agent_id: Option<AgentId>,
    pub(super) address: Option<IpAddr>,
    pub(super) authority: Option<Value>,
    pub(super) details: Value,
}

impl Entry {
    pub(crate) fn new(kind: Kind, address: Option<IpAddr>, details: Value) -> Self {
        Self { kind, agent_id: None, address, authority: None, details }
    }

    pub(crate) fn about(self, agent_id: Option<AgentId>) -> Self {
        Self { agent_id, ..self }
    }

    /// The limits can be long, so they are written once, with the token.
    pub(crate) fn by(self, caller: &Authority) -> Self {
        let mut authority = json!({"token_id": caller.token_id, "scopes": caller.scopes});
        if let Some(fields) = authority.as_object_mut() {
            fields.extend(caller.via.as_ref().map(|via| ("via".to_owned(), json!(via))));
            if self.kind == Kind::TokenIssued {
                fields.insert("delegation_limits".to_owned(), json!(caller.delegation_limits));
            }
        }
        Self { authority: Some(authority), ..self.about(Some(caller.agent_id.clone())) }
    }

    pub(super) fn detail(&self, name: &str) -> Option<&str> {
        self.details.get(name)?.as_str()
    }

    pub(super) fn lane(&self) -> Lane {
        match self.kind {
            Kind::Alert => Lane::Alert,
            _ if self.authority.is_none() => Lane::Stranger,
            Kind::RequestAllowed | Kind::RequestRefused | Kind::MessagesDelivered => Lane::Access,
            _ => Lane::Identity,
        }
    }
}
