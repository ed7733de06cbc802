//! What a person has chosen for themselves. It is personal, so it is kept with their login and never in the log.

use sep_engine::writer::{Failure, Unavailable};
use sep_events::id::{AgentId, CredentialId};
use sep_events::refusal::Code;
use serde::{Deserialize, Serialize};

use crate::people::People;

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Preferences {
    /// A name from the tz database.
    pub zone: Option<String>,
    /// The e-mail address for reminders.
    pub address: Option<String>,
}

impl std::fmt::Debug for Preferences {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Preferences").field("zone", &self.zone).finish_non_exhaustive()
    }
}

impl People {
    /// Returns the preferences of the person who now logs in as `agent`. A new invitation starts with none.
    pub async fn preferences(&self, agent: &AgentId) -> Result<Preferences, Failure> {
        let Some(login) = self.login_id(agent) else { return Ok(Preferences::default()) };
        Ok(self.gateway.personal.load(agent, login).await?.map(|(stored, _)| stored).unwrap_or_default())
    }

    pub async fn prefer(
        &self,
        agent: &AgentId,
        change: impl FnOnce(&mut Preferences),
    ) -> Result<(), Failure> {
        self.gateway.exchange.catch_up().await?;
        let login =
            self.login_id(agent).ok_or_else(|| Code::NotFound.because("no person logs in as this agent"))?;
        let personal = &self.gateway.personal;
        let (old, revision) = personal.load::<Preferences>(agent, login).await?.unzip();
        let old = old.unwrap_or_default();
        let mut new = old.clone();
        change(&mut new);
        if new == old || personal.swap((agent, login), revision, &new).await? {
            Ok(())
        } else {
            Err(Unavailable::Busy.into())
        }
    }

    fn login_id(&self, agent: &AgentId) -> Option<CredentialId> {
        self.gateway.exchange.registry(|registry| registry.rotations(agent).login_id)
    }
}
