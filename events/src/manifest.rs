//! A manifest: an admin's signed statement of who an agent is, which the agent presents to be enrolled.

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::authority::{DelegationLimits, Scopes};
use crate::crypto::PublicKey;
use crate::id::{AgentId, AgentName, ParticipantId};
use crate::json::{self, JsonError};
use crate::text::Text;
use crate::time::Timestamp;

/// An unknown field is refused, so that no other document that an admin signs can pass for a manifest.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    /// The URL of the only exchange that may accept this manifest.
    pub exchange: Text<500>,
    pub owner: ParticipantId,
    pub name: AgentName,
    pub purpose: Text<500>,
    pub public_key: PublicKey,
    /// The scopes that the agent may use without a person's approval.
    #[serde(default)]
    pub trusted_scopes: Scopes,
    #[serde(default)]
    pub delegation_limits: DelegationLimits,
    pub expires_at: Timestamp,
    pub signed_by: AgentId,
    pub signature: String,
}

impl Manifest {
    /// Reads a manifest without checking its signature. Use [`json::is_signed_by`] for that.
    pub fn read(fields: &Map<String, Value>) -> Result<Self, JsonError> {
        json::typed(fields)
    }

    pub fn agent_id(&self) -> AgentId {
        AgentId::new(self.name.clone(), self.owner.clone())
    }
}
