//! What an agent may do, and the record of it that goes into the log.

use std::collections::BTreeSet;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::id::{AgentId, ApplicationId, ParticipantId, TokenId};
use crate::json::Canonical;
use crate::named_enum;
use crate::refusal::{Code, Refusal};
use crate::sadar::ContextToken;
use crate::spending::Spending;
use crate::text::{Malformed, Text};

named_enum! {
    pub enum Scope {
        Discover = "sep:discover",
        ReceiveProposals = "sep:receive_proposals",
        Propose = "sep:propose",
        Confirm = "sep:confirm",
        Execute = "sep:execute",
        Dispute = "sep:dispute",
        Admin = "sep:admin",
        Approve = "sep:approve",
        Settle = "sep:settle",
        Arbitrate = "sep:arbitrate",
        Audit = "sep:audit",
        Operate = "sep:operate",
        Verify = "sep:verify",
    }
}

impl Scope {
    /// An agent with any of these takes part in its participant's chains, and may read them.
    pub const TAKING_PART: [Self; 7] = [
        Self::ReceiveProposals,
        Self::Propose,
        Self::Confirm,
        Self::Execute,
        Self::Dispute,
        Self::Approve,
        Self::Admin,
    ];

    /// Returns the name without its `sep:` prefix, as a token's `sep:scopes` claim spells it.
    pub fn bare(self) -> &'static str {
        self.as_str().trim_start_matches("sep:")
    }

    /// Reads a scope with or without its prefix.
    pub fn from_either(name: &str) -> Result<Self, Malformed> {
        format!("sep:{}", name.strip_prefix("sep:").unwrap_or(name)).parse()
    }
}

pub type Scopes = BTreeSet<Scope>;

named_enum! {
    pub enum TrustTier {
        Probationary = "probationary",
        Established = "established",
        Anchor = "anchor",
    }
}

impl TrustTier {
    /// Returns the factor by which this tier multiplies every rate limit.
    pub fn rate_factor(self) -> u64 {
        match self {
            Self::Probationary => 1,
            Self::Established => 2,
            Self::Anchor => 5,
        }
    }
}

/// The limits that a participant sets on an agent. An unknown field is refused, because a misspelt limit
/// would otherwise be ignored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DelegationLimits {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_chain_size: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_execution_window_days: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_concurrent_chains: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub require_human_approval: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub excluded_sectors: Option<Vec<Text<100>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub geographic_restrictions: Option<Vec<Text<100>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counterparty_whitelist: Option<Vec<ParticipantId>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counterparty_blacklist: Option<Vec<ParticipantId>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spending: Option<Spending>,
}

impl DelegationLimits {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Refuses limits that are too large. They go into each of the agent's tokens, which must fit in an HTTP
    /// header.
    pub fn check_size(&self) -> Result<(), Refusal> {
        const MAX_BYTES: usize = 16 << 10;
        if Canonical::of(self).as_str().len() <= MAX_BYTES {
            return Ok(());
        }
        Err(Code::InvalidFormat.because(format_args!(
            "delegation_limits: they may take {MAX_BYTES} bytes, with any that are inherited"
        )))
    }
}

/// The agent that is acting, and the token that it acts under. Every method of authentication produces one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Authority {
    // The fields are in alphabetical order, so that the JSON of every event's authority is canonical at the first try.
    pub agent_id: AgentId,
    /// The SADAR context token, in which the agent states on whose behalf it acts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub context: Option<Arc<ContextToken>>,
    #[serde(default, skip_serializing_if = "DelegationLimits::is_empty")]
    pub delegation_limits: DelegationLimits,
    /// How many times the agent's credentials had been rotated when it authenticated.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub rotations: u32,
    pub scopes: Scopes,
    /// The bridge at which the exchange signed the message for the agent, with the agent's delegated key.
    /// Absent if the agent signed for itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signed_by: Option<Bridge>,
    pub token_id: TokenId,
    /// How the agent authenticated. Absent for a client secret, and for the node's built-in agents.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub via: Option<Via>,
}

named_enum! {
    /// An interface for callers that cannot sign messages, at which the exchange signs for them.
    pub enum Bridge {
        Console = "console",
        Mcp = "mcp",
        A2a = "a2a",
    }
}

#[expect(clippy::trivially_copy_pass_by_ref, reason = "serde passes a reference")]
fn is_zero(count: &u32) -> bool {
    *count == 0
}

/// How an agent authenticated.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "method", rename_all = "snake_case")]
pub enum Via {
    PrivateKeyJwt,
    TlsClientAuth,
    AgentSig,
    /// An admin's signature on a manifest.
    Manifest,
    /// A person's password and one-time code.
    Login,
    /// A person's consent to an application.
    Consent {
        client_id: ApplicationId,
    },
    /// An outside identity provider's token.
    Issuer {
        issuer: String,
    },
}

impl Authority {
    pub fn participant(&self) -> &ParticipantId {
        self.agent_id.participant()
    }

    /// Returns the application or outside identity provider that holds this token in the agent's place, if
    /// any.
    pub fn borrower(&self) -> Option<&Via> {
        self.via.as_ref().filter(|via| matches!(via, Via::Consent { .. } | Via::Issuer { .. }))
    }

    pub fn has(&self, scope: Scope) -> bool {
        self.scopes.contains(&scope)
    }

    pub fn require(&self, scope: Scope) -> Result<(), Refusal> {
        self.require_any(&[scope])
    }

    pub fn require_any(&self, scopes: &[Scope]) -> Result<(), Refusal> {
        if scopes.iter().any(|scope| self.has(*scope)) {
            return Ok(());
        }
        let needed: Vec<_> = scopes.iter().map(|scope| scope.as_str()).collect();
        Err(Code::InsufficientScope.because(format_args!("this needs the scope {}", needed.join(" or "))))
    }

    /// Returns the participant whose chains this agent may read, or `None` if the agent has none of the
    /// `TAKING_PART` scopes.
    pub fn member(&self) -> Option<&ParticipantId> {
        Scope::TAKING_PART.iter().any(|scope| self.has(*scope)).then(|| self.participant())
    }

    /// Returns whether this agent may see every participant's chains.
    pub fn oversees(&self) -> bool {
        self.has(Scope::Audit) || self.has(Scope::Operate)
    }
}
