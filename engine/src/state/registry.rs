//! Who is enrolled, and which of their credentials still count.

use std::collections::BTreeSet;
use std::sync::Arc;

use sep_events::authority::{Authority, Bridge, Scope, TrustTier, Via};
use sep_events::crypto::{Digest, PublicKey};
use sep_events::enrolment::{Agent, Application, Participant, Rotation};
use sep_events::event::ExchangeFact;
use sep_events::id::{AgentId, ApplicationId, CredentialId, ParticipantId, Rail, TokenId};
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};

use super::consents::Consents;

/// How long a revocation is remembered, which is longer than any token lives.
const REVOCATION_MEMORY: TimeDelta = TimeDelta::hours(26);
/// This many are remembered whatever their age, so that a clock that is ahead for a while revives no token.
const LATEST_REVOCATIONS: usize = 10_000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Registry {
    participants: imbl::HashMap<ParticipantId, Arc<Participant>>,
    /// The enrolled agents, each with its latest public key and credential id.
    agents: imbl::HashMap<AgentId, Arc<Agent>>,
    rotations: imbl::HashMap<AgentId, Rotations>,
    suspended: imbl::HashSet<AgentId>,
    /// Each rail's adapters, in the order of their enrolment.
    rails: imbl::HashMap<Rail, Vec<Arc<Agent>>>,
    checkers: imbl::HashSet<AgentId>,
    arbiters: imbl::HashSet<AgentId>,
    /// A removed application stays as `None`, so that its id is never used again.
    applications: imbl::HashMap<ApplicationId, Option<Arc<Application>>>,
    consents: Consents,
    revoked: imbl::HashSet<TokenId>,
    /// The tokens in `revoked` with their times of revocation, oldest first, so that old
    /// ones can be forgotten.
    revocations: imbl::Vector<(Timestamp, TokenId)>,
}

/// How often an agent's credentials have been rotated, and what those rotations have set.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rotations {
    pub count: u32,
    pub last_at: Option<Timestamp>,
    pub login_id: Option<CredentialId>,
    pub delegated_key: Option<PublicKey>,
    pub bridges: BTreeSet<Bridge>,
    pub certificate: Option<Digest>,
}

impl Registry {
    pub fn participant(&self, id: &ParticipantId) -> Option<&Arc<Participant>> {
        self.participants.get(id)
    }

    /// Returns the participant's trust tier, or the lowest tier if it is not enrolled.
    pub fn tier(&self, id: &ParticipantId) -> TrustTier {
        self.participant(id).map_or(TrustTier::Probationary, |participant| participant.trust_tier)
    }

    pub fn agent(&self, id: &AgentId) -> Option<&Arc<Agent>> {
        self.agents.get(id)
    }

    pub fn rotations(&self, id: &AgentId) -> Rotations {
        self.rotations.get(id).cloned().unwrap_or_default()
    }

    /// Returns an authority with everything that `agent` was granted, for a caller who has just
    /// authenticated as that agent.
    pub fn authority(&self, agent: &Agent, via: Option<Via>) -> Authority {
        Authority {
            agent_id: agent.agent_id.clone(),
            token_id: TokenId::random(),
            scopes: agent.scopes.clone(),
            delegation_limits: agent.delegation_limits.clone(),
            rotations: self.rotations(&agent.agent_id).count,
            via,
            signed_by: None,
            context: None,
        }
    }

    /// Returns the key that must have signed a message sent under `authority`.
    pub fn key_of(&self, authority: &Authority) -> Option<PublicKey> {
        match authority.signed_by {
            Some(bridge) => {
                let rotations = self.rotations.get(&authority.agent_id)?;
                let is_consented = || {
                    let consent = self.consents.get(&authority.agent_id, authority.token_id);
                    bridge == Bridge::Mcp && consent.is_some_and(|consent| consent.may_sign)
                };
                rotations.delegated_key.filter(|_| {
                    bridge == Bridge::Console || rotations.bridges.contains(&bridge) || is_consented()
                })
            }
            None => self.agent(&authority.agent_id)?.public_key,
        }
    }

    /// Returns every participant, in no order.
    pub fn participants(&self) -> impl Iterator<Item = &Arc<Participant>> {
        self.participants.values()
    }

    /// Returns the participant's agents, including suspended ones, in no order.
    pub fn agents_of(&self, participant: &ParticipantId) -> impl Iterator<Item = &Arc<Agent>> {
        self.agents.values().filter(move |agent| agent.agent_id.participant() == participant)
    }

    /// Returns the agents that a person can log in as, in no order.
    pub fn people(&self) -> impl Iterator<Item = &Arc<Agent>> {
        let logins = self
            .rotations
            .iter()
            .filter(|(id, rotations)| rotations.login_id.is_some() && !self.is_suspended(id));
        logins.filter_map(|(id, _)| self.agent(id))
    }

    pub fn is_suspended(&self, id: &AgentId) -> bool {
        self.suspended.contains(id)
    }

    pub(crate) fn is_revoked(&self, token: TokenId) -> bool {
        self.revoked.contains(&token)
    }

    /// Returns the participant's agents that are not suspended, in no order.
    pub(crate) fn active_agents(&self, participant: &ParticipantId) -> impl Iterator<Item = &AgentId> {
        self.agents_of(participant).map(|agent| &agent.agent_id).filter(|id| !self.is_suspended(id))
    }

    /// Returns every rail that has ever had an adapter, in no order.
    pub fn rails(&self) -> impl Iterator<Item = &Rail> {
        self.rails.keys()
    }

    /// Returns the latest adapter for `rail` that is not suspended. Its capabilities count as the rail's.
    pub fn rail(&self, rail: &Rail) -> Option<&Arc<Agent>> {
        self.rails.get(rail)?.iter().rfind(|adapter| !self.is_suspended(&adapter.agent_id))
    }

    pub(crate) fn checkers(&self) -> impl Iterator<Item = &AgentId> {
        self.checkers.iter().filter(|id| !self.is_suspended(id))
    }

    pub(crate) fn arbiters(&self) -> impl Iterator<Item = &AgentId> {
        self.arbiters.iter().filter(|id| !self.is_suspended(id))
    }

    pub fn application(&self, id: &ApplicationId) -> Option<&Arc<Application>> {
        self.applications.get(id)?.as_ref()
    }

    /// Returns whether people may consent to the application. One that describes itself need not be registered, but
    /// it too can be removed.
    pub fn admits_application(&self, id: &ApplicationId) -> bool {
        self.applications.get(id).map_or(id.is_self_described(), Option::is_some)
    }

    pub fn consents(&self) -> &Consents {
        &self.consents
    }

    pub(crate) fn has_had_application(&self, id: &ApplicationId) -> bool {
        self.applications.contains_key(id)
    }

    pub fn apply(&mut self, fact: &ExchangeFact) {
        self.consents.apply(fact);
        match fact {
            ExchangeFact::ParticipantEnrolled(participant) => {
                self.participants.insert(participant.id.clone(), Arc::clone(participant));
            }
            ExchangeFact::ParticipantPromoted { participant_id, trust_tier } => {
                if let Some(participant) = self.participants.get_mut(participant_id) {
                    Arc::make_mut(participant).trust_tier = *trust_tier;
                }
            }
            ExchangeFact::ParticipantChanged { participant_id, change } => {
                if let Some(participant) = self.participants.get_mut(participant_id) {
                    *participant = Arc::new(change.made_to(participant));
                }
            }
            ExchangeFact::AgentRegranted { agent_id, change, .. } => {
                if let Some(new) = self.agent(agent_id).map(|old| change.made_to(old)) {
                    self.checkers.remove(agent_id);
                    self.arbiters.remove(agent_id);
                    self.put_agent(Arc::new(new));
                }
            }
            ExchangeFact::AgentEnrolled(agent) => self.add_agent(Arc::clone(agent)),
            ExchangeFact::AgentRotated(rotation) => self.rotate(rotation),
            ExchangeFact::TokenRevoked { token_id, at, .. } => self.revoke(*token_id, *at),
            ExchangeFact::AgentSuspended { agent_id, .. } => self.suspended.extend([agent_id.clone()]),
            ExchangeFact::ParticipantSuspended { participant_id, .. } => {
                let agents: Vec<_> = self.active_agents(participant_id).cloned().collect();
                self.suspended.extend(agents);
            }
            ExchangeFact::ApplicationRegistered(application) => {
                self.applications.insert(application.client_id.clone(), Some(Arc::clone(application)));
            }
            ExchangeFact::ApplicationRemoved { client_id } => {
                self.applications.insert(client_id.clone(), None);
            }
            ExchangeFact::ClockSetBack { now } => {
                for (_, rotations) in self.rotations.iter_mut() {
                    rotations.last_at = rotations.last_at.min(Some(*now));
                }
                self.revocations.iter_mut().for_each(|(at, _)| *at = (*at).min(*now));
            }
            _ => {}
        }
    }

    fn add_agent(&mut self, agent: Arc<Agent>) {
        for rail in &agent.rails {
            self.rails.entry(rail.clone()).or_default().push(Arc::clone(&agent));
        }
        self.put_agent(agent);
    }

    fn put_agent(&mut self, agent: Arc<Agent>) {
        self.checkers.extend(agent.scopes.contains(&Scope::Verify).then(|| agent.agent_id.clone()));
        self.arbiters.extend(agent.scopes.contains(&Scope::Arbitrate).then(|| agent.agent_id.clone()));
        self.agents.insert(agent.agent_id.clone(), agent);
    }

    fn rotate(&mut self, rotation: &Rotation) {
        if let Some(agent) = self.agents.get_mut(&rotation.agent_id).map(Arc::make_mut) {
            agent.public_key = rotation.public_key.or(agent.public_key.filter(|_| !rotation.drops_others));
            agent.credential_id =
                rotation.credential_id.or(agent.credential_id.filter(|_| !rotation.drops_others));
        }
        let mut before = self.rotations(&rotation.agent_id);
        if rotation.drops_others {
            before = Rotations { count: before.count, ..Rotations::default() };
        }
        let after = Rotations {
            count: before.count.saturating_add(1),
            last_at: Some(rotation.at),
            login_id: rotation.login_id.or(before.login_id),
            delegated_key: rotation.delegated_key.or(before.delegated_key),
            bridges: rotation.bridges.clone().unwrap_or(before.bridges),
            certificate: rotation.certificate.or(before.certificate),
        };
        self.rotations.insert(rotation.agent_id.clone(), after);
    }

    fn revoke(&mut self, token: TokenId, at: Timestamp) {
        while self.revocations.len() > LATEST_REVOCATIONS
            && let Some(&(_, expired)) =
                self.revocations.front().filter(|(then, _)| then.plus(REVOCATION_MEMORY) < at)
        {
            self.revocations.pop_front();
            self.revoked.remove(&expired);
        }
        self.revoked.insert(token);
        self.revocations.push_back((at, token));
    }
}
