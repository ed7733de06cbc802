//! Who is enrolled.

use std::sync::Arc;

use sep_events::enrolment::{Agent, Participant};
use sep_events::id::{AgentId, ParticipantId, Rail};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Registry {
    participants: imbl::HashMap<ParticipantId, Arc<Participant>>,
    agents: imbl::HashMap<AgentId, Arc<Agent>>,
    suspended: imbl::HashSet<AgentId>,
    /// Each rail's adapters, in the order of their enrolment.
    rails: imbl::HashMap<Rail, Vec<Arc<Agent>>>,
}

impl Registry {
    pub fn participant(&self, id: &ParticipantId) -> Option<&Arc<Participant>> {
        self.participants.get(id)
    }

    pub fn agent(&self, id: &AgentId) -> Option<&Arc<Agent>> {
        self.agents.get(id)
    }

    pub fn is_suspended(&self, id: &AgentId) -> bool {
        self.suspended.contains(id)
    }

    /// The participant's agents that are not suspended, in no order.
    pub(crate) fn active_agents(&self, participant: &ParticipantId) -> impl Iterator<Item = &AgentId> {
        self.agents.keys().filter(move |id| id.participant() == participant && !self.is_suspended(id))
    }

    /// The latest adapter for `rail` that is not suspended, whose capabilities are the rail's.
    pub fn rail(&self, rail: &Rail) -> Option<&Arc<Agent>> {
        self.rails.get(rail)?.iter().rfind(|adapter| !self.is_suspended(&adapter.agent_id))
    }

    pub(crate) fn suspend(&mut self, agents: Vec<AgentId>) {
        self.suspended.extend(agents);
    }

    pub(crate) fn add_participant(&mut self, participant: Arc<Participant>) {
        self.participants.insert(participant.id.clone(), participant);
    }

    pub(crate) fn add_agent(&mut self, agent: Arc<Agent>) {
        for rail in &agent.rails {
            self.rails.entry(rail.clone()).or_default().push(Arc::clone(&agent));
        }
        self.agents.insert(agent.agent_id.clone(), agent);
    }
}
