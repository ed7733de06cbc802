//! The names of erasable values: `OWNER.AREA.CHAIN.KIND.AGENT.ITEM`. They are stored, so they must not change.

use std::fmt;

use sep_events::crypto::Digest;
use sep_events::id::{AgentId, ChainId, ParticipantId};
use sep_events::named_enum;
use serde::{Deserialize, Serialize};

const NONE: &str = "-";

/// What one participant has stored in one chain, or outside any chain. A folder is erased whole.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Folder {
    pub owner: ParticipantId,
    pub chain: Option<ChainId>,
}

named_enum! {
    pub(crate) enum Kind {
        /// The secret from which a folder's salts are derived.
        Salt = "salt",
        /// A text that is not yet known to be quoted.
        Draft = "draft",
        Text = "text",
        /// A deliverable, an account or a note.
        Document = "document",
        Preferences = "preferences",
        /// An erasure that has been ordered, and waits.
        Order = "order",
    }
}

/// Selects values. A word that is `None` matches anything, and a pattern with every word is a name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pattern {
    owner: Option<String>,
    area: Option<String>,
    chain: Option<String>,
    kind: Option<String>,
    agent: Option<String>,
    item: Option<String>,
}

/// Ids are hashed because they may contain dots.
fn word(id: &str) -> String {
    hex::encode(Digest::of(id).as_bytes())
}

impl Folder {
    pub(crate) fn own(owner: &ParticipantId) -> Self {
        Self { owner: owner.clone(), chain: None }
    }

    pub(crate) fn in_chain(owner: &ParticipantId, chain: &ChainId) -> Self {
        Self { owner: owner.clone(), chain: Some(chain.clone()) }
    }

    pub(crate) fn all(&self) -> Pattern {
        Pattern::within(self.chain.as_ref()).of(Some(&self.owner))
    }

    /// Returns the name of a value. Only a text names its `agent`, for that agent's total.
    pub(crate) fn name(&self, kind: Kind, agent: Option<&AgentId>, item: Digest) -> Pattern {
        let agent = agent.map_or_else(|| NONE.to_owned(), |agent| word(&agent.to_string()));
        Pattern { agent: Some(agent), ..self.all().kind(kind).item(item) }
    }
}

impl Pattern {
    /// Selects what is in `chain`, or what is outside any chain.
    pub(crate) fn within(chain: Option<&ChainId>) -> Self {
        match chain {
            Some(id) => Self { chain: Some(word(id.as_str())), ..Self::in_any_chain() },
            None => Self { area: Some("own".to_owned()), chain: Some(NONE.to_owned()), ..Self::default() },
        }
    }

    pub(crate) fn in_any_chain() -> Self {
        Self { area: Some("chain".to_owned()), ..Self::default() }
    }

    pub(crate) fn of(self, owner: Option<&ParticipantId>) -> Self {
        Self { owner: owner.map(|owner| word(owner.as_str())), ..self }
    }

    pub(crate) fn by(self, agent: &AgentId) -> Self {
        Self { agent: Some(word(&agent.to_string())), ..self }
    }

    pub(crate) fn kind(self, kind: Kind) -> Self {
        Self { kind: Some(kind.to_string()), ..self }
    }

    pub(crate) fn item(self, item: Digest) -> Self {
        Self { item: Some(hex::encode(item.as_bytes())), ..self }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = [&self.owner, &self.area, &self.chain, &self.kind, &self.agent, &self.item];
        f.write_str(&words.map(|word| word.as_deref().unwrap_or("*")).join("."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_form_of_a_name_stays_the_same() {
        let name = Folder::in_chain(&"a".parse().unwrap(), &"c".parse().unwrap()).name(
            Kind::Salt,
            None,
            Digest::ZERO,
        );
        assert_eq!(
            name.to_string(),
            "ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb.chain.\
             2e7d2c03a9507ae265ecf5b5356885a53393a2029d241394997265a1a25aefc6.salt.-.\
             0000000000000000000000000000000000000000000000000000000000000000"
        );
    }
}
