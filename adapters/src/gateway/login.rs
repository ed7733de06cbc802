//! Trading a client secret for an access token.

use sep_engine::writer::Failure;
use sep_events::authority::{Scope, Scopes};
use sep_events::enrolment::Agent;
use sep_events::id::AgentId;
use sep_events::time::Timestamp;

use super::Gateway;
use crate::identity::ClientSecret;

#[derive(Debug)]
pub(crate) enum LoginError {
    /// An unknown client, a suspended one and a wrong secret are not told apart.
    InvalidClient,
    NotGranted(Scope),
    Failed(Failure),
}

impl<T: Into<Failure>> From<T> for LoginError {
    fn from(failure: T) -> Self {
        Self::Failed(failure.into())
    }
}

impl Gateway {
    /// With no scopes `wanted`, the token has all that the agent was granted.
    pub(crate) async fn log_in(
        &self,
        id: &AgentId,
        secret: &ClientSecret,
        wanted: Scopes,
    ) -> Result<(String, Scopes), LoginError> {
        let agent = self.agent(id).await?.ok_or(LoginError::InvalidClient)?;
        let credential = agent.credential_id.ok_or(LoginError::InvalidClient)?;
        let is_suspended = self.engine.inspect(|state| state.registry().is_suspended(id));
        if !self.credentials.matches(credential, secret).await? || is_suspended {
            return Err(LoginError::InvalidClient);
        }
        if let Some(scope) = wanted.difference(&agent.scopes).next() {
            return Err(LoginError::NotGranted(*scope));
        }
        let scopes = if wanted.is_empty() { agent.scopes.clone() } else { wanted };
        Ok((self.token_for(&agent, &scopes).ok_or(LoginError::InvalidClient)?, scopes))
    }

    /// A token for one of the node's own agents, which then acts as any other would.
    pub(crate) fn built_in_token(&self, id: &AgentId) -> Option<String> {
        let agent = self.engine.inspect(|state| state.registry().agent(id).cloned())?;
        self.token_for(&agent, &agent.scopes)
    }

    fn token_for(&self, agent: &Agent, scopes: &Scopes) -> Option<String> {
        let tier = self
            .engine
            .inspect(|state| Some(state.registry().participant(agent.agent_id.participant())?.trust_tier))?;
        Some(self.tokens.issue(agent, tier, scopes, Timestamp::now()))
    }
}
