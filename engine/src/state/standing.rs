//! Facts across chains that the rules on delegation limits and approvals need.

use std::sync::Arc;

use sep_events::authority::Authority;
use sep_events::event::{ApprovalFact, Cause, ChainFact, LifecycleFact};
use sep_events::id::{AgentId, MessageId, ParticipantId, TokenId};
use sep_events::message::Evidence;
use serde::{Deserialize, Serialize};

use super::IndexRules;
use crate::chain::Chain;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Standing {
    concurrent_chains: imbl::HashMap<ParticipantId, u32>,
    /// Agents that have confirmed a chain.
    have_confirmed: imbl::HashSet<AgentId>,
    /// For each participant, the others with whom it has completed a chain.
    past_partners: imbl::HashMap<ParticipantId, imbl::HashSet<ParticipantId>>,
    held: imbl::HashMap<MessageId, Held>,
}

/// A message that waits for an approver, and the authority that it was sent under.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Held {
    pub evidence: Arc<Evidence>,
    pub authority: Arc<Authority>,
    /// Whether the sender's token has been revoked. It is kept here because a message can wait for longer
    /// than the registry remembers a revocation.
    pub is_revoked: bool,
}

impl Standing {
    pub(crate) fn concurrent_chains(&self, participant: &ParticipantId) -> u32 {
        self.concurrent_chains.get(participant).copied().unwrap_or_default()
    }

    pub(crate) fn has_confirmed_a_chain(&self, agent: &AgentId) -> bool {
        self.have_confirmed.contains(agent)
    }

    pub(crate) fn have_traded(&self, one: &ParticipantId, other: &ParticipantId) -> bool {
        self.past_partners.get(one).is_some_and(|known| known.contains(other))
    }

    pub(crate) fn held(&self, approval: MessageId) -> Option<&Held> {
        self.held.get(&approval)
    }

    pub(crate) fn revoke(&mut self, token: TokenId) {
        let under_it = self.held.iter().filter(|(_, held)| held.authority.token_id == token);
        let revoked: Vec<_> =
            under_it.map(|(id, held)| (*id, Held { is_revoked: true, ..held.clone() })).collect();
        self.held.extend(revoked);
    }

    /// Updates the standing for `fact`. `chain` must already have the fact applied.
    pub(crate) fn note<R: IndexRules>(&mut self, fact: &ChainFact, cause: &Cause, chain: &Chain) {
        match (fact, cause) {
            (
                ChainFact::Approval(ApprovalFact::Requested(approval)),
                Cause::Message { evidence, authority },
            ) => {
                self.held.insert(
                    approval.approval_id,
                    Held {
                        evidence: Arc::clone(evidence),
                        authority: Arc::clone(authority),
                        is_revoked: false,
                    },
                );
            }
            (ChainFact::Approval(ending), _) => drop(self.held.remove(&ending.id())),
            (ChainFact::Lifecycle(LifecycleFact::Confirmed { .. } | LifecycleFact::Amended { .. }), _) => {
                let first_timer = cause
                    .authority()
                    .map(|sender| &sender.agent_id)
                    .filter(|id| !self.has_confirmed_a_chain(id));
                self.have_confirmed.extend(first_timer.cloned());
            }
            (ChainFact::Lifecycle(LifecycleFact::Completed {}), _) => {
                self.note_partners(&R::completers(chain));
            }
            _ => {}
        }
    }

    fn note_partners(&mut self, parties: &[&ParticipantId]) {
        for (one, other) in parties.iter().flat_map(|one| parties.iter().map(move |other| (*one, *other))) {
            if one != other && !self.have_traded(one, other) {
                self.past_partners.entry(one.clone()).or_default().insert(other.clone());
            }
        }
    }

    /// Updates the counts of concurrent chains after an event in `chain`. `were_engaged` is what
    /// [`IndexRules::engaged`] returned before that event.
    pub(crate) fn recount<R: IndexRules>(&mut self, were_engaged: &[ParticipantId], chain: &Chain) {
        if R::engaged(chain).eq(were_engaged) {
            return;
        }
        for party in were_engaged {
            self.concurrent_chains.entry(party.clone()).and_modify(|count| *count -= 1);
        }
        for party in R::engaged(chain) {
            *self.concurrent_chains.entry(party.clone()).or_default() += 1;
        }
    }
}
