//! Who is enrolled.

use std::sync::Arc;

use sep_events::enrolment::{Agent, Participant};
use sep_events::id::{AgentId, ParticipantId, Rail};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Registry {
    participants: imbl::HashMap<ParticipantId, Arc<Participant>>,
    agents: imbl::HashMap<AgentId, Arc<Agent>>,
    served_rails: imbl::HashSet<Rail>,
}

impl Registry {
    pub fn participant(&self, id: &ParticipantId) -> Option<&Arc<Participant>> {
        self.participants.get(id)
    }

    pub fn agent(&self, id: &AgentId) -> Option<&Arc<Agent>> {
        self.agents.get(id)
    }

    /// Whether an adapter is enrolled for `rail`.
    pub fn serves(&self, rail: &Rail) -> bool {
        self.served_rails.contains(rail)
    }

    pub(crate) fn add_participant(&mut self, participant: Arc<Participant>) {
        self.participants.insert(participant.id.clone(), participant);
    }

    pub(crate) fn add_agent(&mut self, agent: Arc<Agent>) {
        self.served_rails.extend(agent.rails.iter().cloned());
        self.agents.insert(agent.agent_id.clone(), agent);
    }
}
