//! The consents that people have given to applications, and that nothing but time has ended.

use std::sync::Arc;

use sep_events::enrolment::Consent;
use sep_events::event::ExchangeFact;
use sep_events::id::{AgentId, ApplicationId, TokenId};
use serde::{Deserialize, Serialize};

/// How many of an agent's latest consents are kept. None is dropped for its age, so that a clock that is ahead for
/// a while hides none from its admin.
pub(crate) const MAX_CONSENTS: usize = 100;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Consents(imbl::HashMap<AgentId, Vec<Arc<Consent>>>);

impl Consents {
    /// Returns the agent's consents, oldest first. Some may have expired.
    pub fn of(&self, agent: &AgentId) -> &[Arc<Consent>] {
        self.0.get(agent).map_or(&[], Vec::as_slice)
    }

    pub fn get(&self, agent: &AgentId, id: TokenId) -> Option<&Arc<Consent>> {
        self.of(agent).iter().find(|consent| consent.token_id == id)
    }

    pub(crate) fn has_any_to(&self, application: &ApplicationId) -> bool {
        self.0.values().flatten().any(|consent| consent.client_id == *application)
    }

    pub(super) fn apply(&mut self, fact: &ExchangeFact) {
        match fact {
            ExchangeFact::ConsentGiven { agent_id, consent } => {
                let own = self.0.entry(agent_id.clone()).or_default();
                own.push(Arc::clone(consent));
                own.drain(..own.len().saturating_sub(MAX_CONSENTS));
            }
            ExchangeFact::TokenRevoked { agent_id, token_id, .. } => {
                if let Some(own) = self.0.get_mut(agent_id) {
                    own.retain(|consent| consent.token_id != *token_id);
                }
            }
            ExchangeFact::ApplicationRemoved { client_id } => {
                for (_, own) in self.0.iter_mut() {
                    own.retain(|consent| consent.client_id != *client_id);
                }
            }
            ExchangeFact::AgentRotated(rotation) => drop(self.0.remove(&rotation.agent_id)),
            ExchangeFact::AgentSuspended { agent_id, .. } => drop(self.0.remove(agent_id)),
            ExchangeFact::ParticipantSuspended { participant_id, .. } => {
                self.0.retain(|agent, _| agent.participant() != participant_id);
            }
            _ => {}
        }
    }
}
