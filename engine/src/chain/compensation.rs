//! The state of a halted chain, until it is restructured or fails.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sep_events::event::{CompensationFact, Failure, Plan, Strategy};
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Chain, Edge, Inconsistent, Stage};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Compensation {
    pub failure: Failure,
    pub halted_at: Timestamp,
    pub phase: Phase,
    /// The latest round of compensation plans to have begun.
    pub round: u8,
    /// Unfinished edges that their providers have offered to deliver under `partial_complete`.
    pub continuing: BTreeSet<EdgeId>,
    /// The edges whose providers still owed their work when the chain halted.
    pub undelivered: BTreeSet<EdgeId>,
    /// The `undelivered` edges that had not been started either.
    pub unstarted: BTreeSet<EdgeId>,
    /// The parties that were found at fault after the halt.
    pub blamed: Vec<ParticipantId>,
    pub referred_at: Option<Timestamp>,
    /// The parties that have priority credit, once the chain has failed.
    pub credits: Vec<ParticipantId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    /// The broker may offer other providers.
    Replacing,
    /// The exchange is about to propose a plan, refer the chain to an arbiter, or fail it without a plan.
    Assessing,
    Voting(Vote),
    Arbitration,
    /// The plan is being carried out.
    Adopted {
        strategy: Strategy,
        at: Timestamp,
    },
    Over(Strategy),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    pub plan: Arc<Plan>,
    pub since: Timestamp,
    pub accepted: BTreeMap<ParticipantId, Timestamp>,
}

impl Vote {
    /// Returns the parties whose consent the plan needs and does not have yet.
    pub fn awaited(&self) -> impl Iterator<Item = &ParticipantId> {
        self.plan.needs_consent_of.iter().filter(|party| !self.accepted.contains_key(party))
    }
}

impl Compensation {
    pub(super) fn new(failure: Failure, edges: &[Edge], time: Timestamp) -> Self {
        let phase = if failure.replaceable { Phase::Replacing } else { Phase::Assessing };
        Self {
            failure,
            halted_at: time,
            phase,
            round: 0,
            continuing: BTreeSet::new(),
            undelivered: edges.iter().filter(|edge| edge.owes_work()).map(|edge| edge.id().clone()).collect(),
            unstarted: edges
                .iter()
                .filter(|edge| edge.owes_work() && edge.stage == Stage::NotStarted)
                .map(|edge| edge.id().clone())
                .collect(),
            blamed: Vec::new(),
            referred_at: None,
            credits: Vec::new(),
        }
    }

    /// Returns the parties at fault, either for the halt or for what they did after it.
    pub fn at_fault(&self) -> impl Iterator<Item = &ParticipantId> {
        self.failure.at_fault.iter().chain(&self.blamed)
    }

    pub(super) fn blame(&mut self, party: &ParticipantId, edge: &EdgeId) {
        self.blamed.push(party.clone());
        if !self.failure.failed_edges.contains(edge) {
            self.failure.failed_edges.push(edge.clone());
        }
    }

    pub(super) fn vote_mut(&mut self) -> Result<&mut Vote, Inconsistent> {
        match &mut self.phase {
            Phase::Voting(vote) => Ok(vote),
            _ => Err(Inconsistent("no plan is on the table")),
        }
    }
}

impl Chain {
    pub(super) fn apply_to_compensation(
        &mut self,
        fact: &CompensationFact,
        time: Timestamp,
    ) -> Result<(), Inconsistent> {
        let compensation = self.compensation.as_mut().ok_or(Inconsistent("its chain has not halted"))?;
        match fact {
            CompensationFact::Proposed(plan) => {
                if let Some(author) = &plan.proposed_by {
                    *self.suggestions.entry(author.clone()).or_default() += 1;
                }
                compensation.round = plan.round;
                // A party consents to its own counter-offer by making it. A broker's offer of replacements
                // does not count as its consent as a party.
                let author = plan.proposed_by.clone().filter(|_| plan.strategy != Strategy::Restructure);
                let accepted = author.into_iter().map(|author| (author, time)).collect();
                compensation.phase = Phase::Voting(Vote { plan: Arc::clone(plan), since: time, accepted });
            }
            CompensationFact::Accepted { participant_id, continue_edges, .. } => {
                compensation.vote_mut()?.accepted.insert(participant_id.clone(), time);
                // A provider's latest list of edges to continue replaces its earlier one.
                let provides = |id: &EdgeId| {
                    self.edges.iter().any(|edge| edge.id() == id && edge.terms.provider_id == *participant_id)
                };
                compensation.continuing.retain(|id| !provides(id));
                compensation.continuing.extend(continue_edges.iter().cloned());
            }
            CompensationFact::Rejected { .. } => {
                let was_restructure = compensation.vote_mut()?.plan.strategy == Strategy::Restructure;
                compensation.phase = if was_restructure { Phase::Replacing } else { Phase::Assessing };
            }
            CompensationFact::Unreplaced {} => compensation.phase = Phase::Assessing,
            CompensationFact::Referred {} => {
                (compensation.phase, compensation.referred_at) = (Phase::Arbitration, Some(time));
            }
            CompensationFact::Adopted { strategy, .. } => {
                compensation.phase = Phase::Adopted { strategy: *strategy, at: time }
            }
        }
        Ok(())
    }

    /// Replaces the chain's terms with those of the plan being voted on, which ends the halt.
    pub(super) fn restructure(&mut self, time: Timestamp) -> Result<(), Inconsistent> {
        let mut compensation = self.compensation.take().ok_or(Inconsistent("its chain has not halted"))?;
        let at_fault: Vec<_> = compensation.at_fault().cloned().collect();
        let vote = compensation.vote_mut()?;
        let terms = vote.plan.terms.clone().ok_or(Inconsistent("the plan has no terms"))?;
        for (edge, terms) in self.edges.iter_mut().zip(terms.full_edges()) {
            let provider = &edge.terms.provider_id;
            if *provider != terms.provider_id && at_fault.contains(provider) {
                self.defaulters.insert(provider.clone());
            }
            edge.restructure(&terms, time);
        }
        let before = std::mem::replace(&mut self.terms, terms);
        self.replaced.extend(before.participants().into_iter().cloned());
        self.replaced.retain(|party| self.edges.iter().all(|edge| !edge.has_party(party)));
        self.confirmations.append(&mut vote.accepted);
        self.cancellation_requests.clear();
        self.terms_message_id = vote.plan.plan_id;
        self.running_since = self.running_since.map(|_| time);
        Ok(())
    }

    pub(super) fn compensation_mut(&mut self) -> Result<&mut Compensation, Inconsistent> {
        self.compensation.as_deref_mut().ok_or(Inconsistent("its chain has not halted"))
    }

    pub fn is_at_fault(&self, party: &ParticipantId) -> bool {
        self.compensation
            .as_ref()
            .is_some_and(|compensation| compensation.at_fault().any(|other| other == party))
    }

    pub fn phase(&self) -> Option<&Phase> {
        self.compensation.as_ref().map(|compensation| &compensation.phase)
    }

    pub fn vote(&self) -> Option<&Vote> {
        match self.phase()? {
            Phase::Voting(vote) => Some(vote),
            _ => None,
        }
    }

    /// Returns whether the chain has halted but may still run again with replacement providers.
    pub fn may_be_restructured(&self) -> bool {
        self.phase() == Some(&Phase::Replacing)
            || self.vote().is_some_and(|vote| vote.plan.strategy == Strategy::Restructure)
    }

    /// Returns the compensation strategy, once one has been adopted or the chain has failed.
    pub fn adopted_strategy(&self) -> Option<Strategy> {
        match self.phase()? {
            Phase::Adopted { strategy, .. } | Phase::Over(strategy) => Some(*strategy),
            _ => None,
        }
    }

    /// Returns when an adopted `partial_complete` plan allowed `edge` to continue despite the halt. Returns
    /// `None` if the plan does not cover the edge, or once the chain has failed.
    pub fn continues_since(&self, edge: &Edge) -> Option<Timestamp> {
        let compensation =
            self.compensation.as_ref().filter(|compensation| compensation.continuing.contains(edge.id()))?;
        match compensation.phase {
            Phase::Adopted { strategy: Strategy::PartialComplete, at } => Some(at),
            _ => None,
        }
    }
}
