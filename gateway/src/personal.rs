//! What a person has told the exchange about themselves, such as an e-mail address. It belongs to their login, and is
//! erased with that.

use std::sync::Arc;

use sep_engine::log::Unreachable;
use sep_events::crypto::Digest;
use sep_events::id::{AgentId, CredentialId};
use sep_events::json;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::erasable::{Erasable, Folder, Kind, Pattern};

#[derive(Clone, Debug)]
pub struct Personal(pub(crate) Arc<Erasable>);

fn name(person: &AgentId, login: CredentialId) -> Pattern {
    Folder::own(person.participant()).name(Kind::Preferences, None, Digest::of(login.to_string()))
}

impl Personal {
    /// Returns the value, with the revision to give to [`Self::swap`].
    pub async fn load<T: DeserializeOwned>(
        &self,
        person: &AgentId,
        login: CredentialId,
    ) -> Result<Option<(T, u64)>, Unreachable> {
        let item = self.0.newest(&name(person, login)).await?;
        Ok(item.and_then(|item| Some((serde_json::from_slice(&item.content).ok()?, item.place))))
    }

    /// Replaces the value if it is still at `revision`, and returns whether it did.
    pub async fn swap(
        &self,
        (person, login): (&AgentId, CredentialId),
        revision: Option<u64>,
        value: &impl Serialize,
    ) -> Result<bool, Unreachable> {
        let (folder, content) = (Folder::own(person.participant()), json::to_value(value).to_string());
        self.0.replace(&folder, &name(person, login), content.as_bytes(), Some(revision.unwrap_or(0))).await
    }

    /// Destroys the value of a login that has been replaced. If that fails, it goes when its participant is erased.
    pub(crate) async fn discard(&self, person: &AgentId, login: CredentialId) {
        let _ = self.0.shred(&name(person, login)).await;
    }
}
