//! Checks the guarantee "nobody is bound beyond a grant".

use std::collections::{BTreeMap, BTreeSet};

use sep_engine::State;
use sep_engine::chain::Chain;
use sep_events::event::{Cause, ChainFact, CompensationFact, Event, LifecycleFact};
use sep_events::id::{AgentId, ParticipantId};
use sep_events::money::{Amount, Currency};
use sep_events::terms::Terms;
use sep_events::time::{TimeDelta, Timestamp};

use super::Finding;

/// The most that a person has approved for each agent to pay in a chain that was then committed.
pub(super) type Precedents = BTreeMap<(AgentId, Currency), Amount>;

#[derive(Clone, Default, Hash)]
pub(super) struct Record {
    /// The agent that has agreed for each party, and when.
    signers: BTreeMap<ParticipantId, (AgentId, Timestamp)>,
    /// The parties whose agreement a person has approved.
    approved: BTreeSet<ParticipantId>,
}

impl Record {
    pub(super) fn note(
        &mut self,
        state: &State,
        chain: &Chain,
        event: &Event,
        fact: &ChainFact,
        precedents: &mut Precedents,
    ) -> Finding {
        match fact {
            ChainFact::Lifecycle(LifecycleFact::Revised { .. }) => *self = Self::default(),
            ChainFact::Lifecycle(LifecycleFact::Amended { participant_id, .. }) => {
                *self = Self::default();
                self.sign(participant_id, event);
            }
            ChainFact::Lifecycle(LifecycleFact::Confirmed { participant_id, .. }) => {
                self.sign(participant_id, event);
            }
            ChainFact::Compensation(CompensationFact::Accepted { participant_id, .. })
                if chain.may_be_restructured() && !chain.has_party(participant_id) =>
            {
                self.sign(participant_id, event);
            }
            ChainFact::Lifecycle(LifecycleFact::Committed { .. }) => {
                return chain
                    .terms
                    .participants()
                    .into_iter()
                    .try_for_each(|party| self.check_commitment(state, chain, party, precedents));
            }
            ChainFact::Lifecycle(LifecycleFact::Restructured { .. }) => {
                let terms = chain.vote().unwrap().plan.terms.as_ref().unwrap();
                return terms
                    .participants()
                    .into_iter()
                    .try_for_each(|party| self.check_length(state, terms, party));
            }
            _ => {}
        }
        Ok(())
    }

    fn sign(&mut self, party: &ParticipantId, event: &Event) {
        self.signers.insert(party.clone(), (event.cause.authority().unwrap().agent_id.clone(), event.time));
        if matches!(event.cause, Cause::Approval { .. }) {
            self.approved.insert(party.clone());
        } else {
            self.approved.remove(party);
        }
    }

    fn signer(&self, party: &ParticipantId) -> Result<&(AgentId, Timestamp), String> {
        self.signers.get(party).ok_or_else(|| format!("{party} is bound by terms that it has not agreed to"))
    }

    fn check_commitment(
        &self,
        state: &State,
        chain: &Chain,
        party: &ParticipantId,
        precedents: &mut Precedents,
    ) -> Finding {
        let ((agent, signed_at), is_approved) = (self.signer(party)?, self.approved.contains(party));
        if state.registry().is_suspended(agent) {
            return Err(format!("{party} is bound by {agent}, which had been suspended"));
        }
        if chain.terms.timing.execution_window.start.start() > signed_at.plus(TimeDelta::days(90))
            && !is_approved
        {
            return Err(format!("{party} is bound more than 90 days ahead, and no person was asked"));
        }
        let grant = &state.registry().agent(agent).unwrap().delegation_limits;
        for sum in chain.terms.paid_by(party) {
            let limits =
                grant.spending.as_ref().and_then(|all| all.get(&sum.currency)).copied().unwrap_or_default();
            let precedent = precedents.entry((agent.clone(), sum.currency)).or_insert(Amount::ZERO);
            if limits.max_per_chain.is_some_and(|most| sum.value > most) {
                return Err(format!("{party} is bound to pay {sum}, above its maximum"));
            } else if is_approved {
                *precedent = sum.value.max(*precedent);
            } else if sum.value > limits.approval_above.unwrap_or(*precedent) {
                return Err(format!("{party} is bound to pay {sum}, and no person was asked"));
            }
        }
        self.check_length(state, &chain.terms, party)
    }

    fn check_length(&self, state: &State, terms: &Terms, party: &ParticipantId) -> Finding {
        let grant = &state.registry().agent(&self.signer(party)?.0).unwrap().delegation_limits;
        let days = terms.timing.span().days() + (terms.timing.grace().num_days() - 7).max(0);
        match grant.max_execution_window_days {
            Some(most) if days > most.into() => {
                Err(format!("{party} is bound for {days} days, and its agent is allowed {most}"))
            }
            _ => Ok(()),
        }
    }
}
