//! Participants, agents and applications, as they are enrolled, and people's consents.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use serde_with::skip_serializing_none;

use crate::authority::{Bridge, DelegationLimits, Scopes, TrustTier};
use crate::crypto::{Digest, PublicKey};
use crate::id::{AgentId, AgentName, ApplicationId, CredentialId, ParticipantId, Rail, TokenId};
use crate::payment::Capabilities;
use crate::text::{Text, Uri};
use crate::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Participant {
    pub id: ParticipantId,
    pub display_name: Text<200>,
    pub trust_tier: TrustTier,
    #[serde(default)]
    pub sectors: Vec<Text<100>>,
    #[serde(default)]
    pub regions: Vec<Text<100>>,
}

/// A change to a participant. A field that is absent keeps its value.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ParticipantChange {
    pub display_name: Option<Text<200>>,
    pub trust_tier: Option<TrustTier>,
    pub sectors: Option<Vec<Text<100>>>,
    pub regions: Option<Vec<Text<100>>>,
}

impl ParticipantChange {
    pub fn made_to(&self, old: &Participant) -> Participant {
        let (Self { display_name, trust_tier, sectors, regions }, old) = (self.clone(), old.clone());
        Participant {
            id: old.id,
            display_name: display_name.unwrap_or(old.display_name),
            trust_tier: trust_tier.unwrap_or(old.trust_tier),
            sectors: sectors.unwrap_or(old.sectors),
            regions: regions.unwrap_or(old.regions),
        }
    }
}

/// A change to what an agent may do. A field that is absent keeps its value, and one that is given replaces it whole.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GrantChange {
    pub scopes: Option<Scopes>,
    pub delegation_limits: Option<DelegationLimits>,
}

impl GrantChange {
    pub fn made_to(&self, old: &Agent) -> Agent {
        let (Self { scopes, delegation_limits }, old) = (self.clone(), old.clone());
        let scopes = scopes.unwrap_or(old.scopes);
        Agent {
            provisional_scopes: old.provisional_scopes.intersection(&scopes).copied().collect(),
            scopes,
            delegation_limits: delegation_limits.unwrap_or(old.delegation_limits),
            ..old
        }
    }
}

/// The request to enrol an agent. An unknown field is refused, because a misspelt `delegation_limits` would
/// otherwise leave the agent without limits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewAgent {
    pub name: AgentName,
    pub public_key: PublicKey,
    pub scopes: Scopes,
    #[serde(default)]
    pub delegation_limits: DelegationLimits,
    #[serde(default)]
    pub rails: BTreeSet<Rail>,
    #[serde(default)]
    pub capabilities: Capabilities,
}

impl NewAgent {
    pub fn enrolled(self, participant: ParticipantId, credential_id: CredentialId) -> Agent {
        Agent {
            public_key: Some(self.public_key),
            credential_id: Some(credential_id),
            delegation_limits: self.delegation_limits,
            rails: self.rails,
            capabilities: self.capabilities,
            ..Agent::new(AgentId::new(self.name, participant), self.scopes)
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Agent {
    pub agent_id: AgentId,
    /// The key that verifies the agent's messages. Absent for the operator, who sends none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub public_key: Option<PublicKey>,
    /// The id of the agent's client secret. Absent if the agent has no secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub credential_id: Option<CredentialId>,
    pub scopes: Scopes,
    /// The subset of `scopes` under which every message waits for an approver.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub provisional_scopes: Scopes,
    #[serde(default, skip_serializing_if = "DelegationLimits::is_empty")]
    pub delegation_limits: DelegationLimits,
    /// The rails whose payments this agent may settle.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub rails: BTreeSet<Rail>,
    /// What the agent's rails can do.
    #[serde(default, skip_serializing_if = "Capabilities::is_default")]
    pub capabilities: Capabilities,
    /// The manifest exactly as an admin signed it, if the agent enrolled by a handshake.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub manifest: Option<Map<String, Value>>,
}

impl Agent {
    /// Returns an agent that has `scopes`, and no credentials, limits or rails.
    pub fn new(agent_id: AgentId, scopes: Scopes) -> Self {
        Self {
            agent_id,
            public_key: None,
            credential_id: None,
            scopes,
            provisional_scopes: Scopes::new(),
            delegation_limits: DelegationLimits::default(),
            rails: BTreeSet::new(),
            capabilities: Capabilities::default(),
            manifest: None,
        }
    }
}

/// New credentials for an agent. All of the agent's tokens are revoked. A credential that is absent here
/// stays as it was, unless `drops_others` is true.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Rotation {
    pub agent_id: AgentId,
    /// When the rotation happened, in real time even in a sandbox.
    pub at: Timestamp,
    pub public_key: Option<PublicKey>,
    pub credential_id: Option<CredentialId>,
    /// The id of the login (password and one-time codes) of the person who acts as this agent.
    pub login_id: Option<CredentialId>,
    /// The public half of a key that the exchange holds, to sign for the agent at a bridge.
    pub delegated_key: Option<PublicKey>,
    /// The bridges, besides the console, at which the delegated key may sign.
    pub bridges: Option<BTreeSet<Bridge>>,
    /// The hash of the agent's TLS client certificate, in DER form.
    pub certificate: Option<Digest>,
    /// If true, every credential that this rotation does not replace is removed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub drops_others: bool,
}

impl Rotation {
    pub fn of_tokens(agent_id: AgentId, at: Timestamp) -> Self {
        Self {
            agent_id,
            at,
            public_key: None,
            credential_id: None,
            login_id: None,
            delegated_key: None,
            bridges: None,
            certificate: None,
            drops_others: false,
        }
    }
}

/// A program that people may allow to act for them. It has no secret and no authority of its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Application {
    pub client_id: ApplicationId,
    pub name: Text<200>,
    /// The widest set of scopes that anyone can grant to the application.
    pub scopes: Scopes,
    #[serde(default)]
    pub redirect_uris: Vec<Uri>,
}

/// A person's consent that an application acts as their agent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Consent {
    /// The id that all the application's tokens share.
    pub token_id: TokenId,
    pub client_id: ApplicationId,
    /// The application's name, as the person saw it.
    pub name: Text<200>,
    /// The host to which the person's browser took the answer. The device flow has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site: Option<Text<255>>,
    pub scopes: Scopes,
    /// Whether the exchange may sign what the application asks for over MCP, with the person's delegated key.
    pub may_sign: bool,
    /// In real time, as `expires_at` is.
    pub at: Timestamp,
    pub expires_at: Timestamp,
}
