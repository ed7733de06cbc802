//! A manifest: an admin's signed word on who an agent is, which the agent trades for a grant.

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::authority::{DelegationLimits, Scopes};
use crate::crypto::PublicKey;
use crate::id::{AgentId, AgentName, ParticipantId};
use crate::json::{self, JsonError};
use crate::text::Text;
use crate::time::Timestamp;

/// An unknown field is refused, so that nothing else that an admin signs can pass for one.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    /// The URL of the one exchange that may honour it.
    pub exchange: Text<500>,
    pub owner: ParticipantId,
    pub name: AgentName,
    pub purpose: Text<500>,
    pub public_key: PublicKey,
    /// What the agent is trusted to do without a person.
    #[serde(default)]
    pub trusted_scopes: Scopes,
    #[serde(default)]
    pub delegation_limits: DelegationLimits,
    pub expires_at: Timestamp,
    pub signed_by: AgentId,
    pub signature: String,
}

impl Manifest {
    /// Does not check the signature: see [`json::is_signed_by`].
    pub fn read(fields: &Map<String, Value>) -> Result<Self, JsonError> {
        json::typed(fields)
    }

    pub fn agent_id(&self) -> AgentId {
        AgentId::new(self.name.clone(), self.owner.clone())
    }
}
