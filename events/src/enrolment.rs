//! Participants and their agents, as the operator enrols them.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::authority::{DelegationLimits, Scopes, TrustTier};
use crate::crypto::PublicKey;
use crate::id::{AgentId, AgentName, CredentialId, ParticipantId, Rail};
use crate::payment::Capabilities;
use crate::text::Text;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Participant {
    pub id: ParticipantId,
    pub display_name: Text<200>,
    pub trust_tier: TrustTier,
    #[serde(default)]
    pub sectors: Vec<Text<100>>,
    #[serde(default)]
    pub regions: Vec<Text<100>>,
}

/// The request to enrol an agent. An unknown field is refused, because misspelt
/// `delegation_limits` would otherwise be no limits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
            agent_id: AgentId::new(self.name, participant),
            public_key: Some(self.public_key),
            credential_id: Some(credential_id),
            scopes: self.scopes,
            delegation_limits: self.delegation_limits,
            rails: self.rails,
            capabilities: self.capabilities,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Agent {
    pub agent_id: AgentId,
    /// Absent for the operator, who sends no messages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub public_key: Option<PublicKey>,
    /// Absent for a built-in agent, which cannot log in from outside.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub credential_id: Option<CredentialId>,
    pub scopes: Scopes,
    #[serde(default, skip_serializing_if = "DelegationLimits::is_empty")]
    pub delegation_limits: DelegationLimits,
    /// The rails whose payments this agent may settle.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub rails: BTreeSet<Rail>,
    /// What those rails can do.
    #[serde(default, skip_serializing_if = "Capabilities::is_default")]
    pub capabilities: Capabilities,
}
