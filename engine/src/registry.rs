//! Who is enrolled.

use std::sync::Arc;

use sep_events::enrolment::{Agent, Participant};
use sep_events::id::{AgentId, ParticipantId, Rail};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Registry {
    participants: imbl::HashMap<ParticipantId, Arc<Participant>>,
    agents: imbl::HashMap<AgentId, Arc<Agent>>,
    rails: imbl::HashMap<Rail, Arc<Agent>>,
}

impl Registry {
    pub fn participant(&self, id: &ParticipantId) -> Option<&Arc<Participant>> {
        self.participants.get(id)
    }

    pub fn agent(&self, id: &AgentId) -> Option<&Arc<Agent>> {
        self.agents.get(id)
    }

    /// The adapter that was last enrolled for `rail`, whose capabilities are the rail's.
    pub fn rail(&self, rail: &Rail) -> Option<&Arc<Agent>> {
        self.rails.get(rail)
    }

    pub(crate) fn add_participant(&mut self, participant: Arc<Participant>) {
        self.participants.insert(participant.id.clone(), participant);
    }

    pub(crate) fn add_agent(&mut self, agent: Arc<Agent>) {
        self.rails.extend(agent.rails.iter().map(|rail| (rail.clone(), Arc::clone(&agent))));
        self.agents.insert(agent.agent_id.clone(), agent);
    }
}
