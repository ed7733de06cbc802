//! The documents that entities and registries sign under SADAR: manifests and context tokens.

mod context;
mod manifest;

use std::fmt;
use std::str::FromStr;

pub use self::context::{CONTEXT_HEADER, CONTEXT_TYPE, Context, ContextToken};
pub use self::manifest::{CredentialScope, Lifecycle, MANIFEST_TYPE, QueryScope, SignedManifest};
use crate::id::{AgentId, ParticipantId};
use crate::text::Malformed;

/// The URN of a registry, `urn:sadar:registry:OPERATOR:NAME`, or of an entity or an agent within one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Urn(String);

impl Urn {
    pub fn is_registry(&self) -> bool {
        self.0.split(':').count() == 5
    }

    #[must_use]
    pub fn below(&self, kind: &str, name: &str) -> Self {
        Self(format!("{self}:{kind}:{name}"))
    }

    #[must_use]
    pub fn entity(&self, participant: &ParticipantId) -> Self {
        self.below("entity", participant.as_str())
    }

    #[must_use]
    pub fn agent(&self, agent: &AgentId) -> Self {
        self.entity(agent.participant()).below("agent", agent.name().as_str())
    }

    /// Returns the registry part of this URN, which for a registry is all of it.
    #[must_use]
    pub fn registry(&self) -> Self {
        Self(self.0.split(':').take(5).collect::<Vec<_>>().join(":"))
    }
}

impl FromStr for Urn {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let parts: Vec<_> =
            text.strip_prefix("urn:sadar:registry:").unwrap_or_default().splitn(7, ':').collect();
        if matches!(parts.len(), 2 | 4 | 6) && parts.iter().all(|part| part.parse::<ParticipantId>().is_ok())
        {
            return Ok(Self(text.to_owned()));
        }
        Err(Malformed::new(text, "a URN such as urn:sadar:registry:acme:primary"))
    }
}

impl fmt::Display for Urn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

crate::serde_as_string!(Urn);
