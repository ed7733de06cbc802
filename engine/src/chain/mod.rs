//! One chain, as its events have left it. Events state facts, so nothing here judges them: that
//! is why an old log replays the same under new rules.

mod compensation;
mod edge;
mod payment;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sep_events::crypto::Digest;
use sep_events::event::{Approval, ApprovalFact, ChainFact, DeclineReason, LifecycleFact, Outage};
use sep_events::id::{ChainId, EdgeId, MessageId, ParticipantId};
use sep_events::json::{Canonical, Object};
use sep_events::named_enum;
use sep_events::terms::{Condition, Terms};
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};

pub use self::compensation::{Compensation, Phase, Vote};
pub use self::edge::{CheckState, CheckedDelivery, Dispute, Edge, EdgeStatus, Stage};
pub use self::payment::{Hold, InFlight, Payment, Setback};
use crate::state::Inconsistent;

named_enum! {
    pub enum ChainStatus {
        Proposed = "proposed",
        Confirming = "confirming",
        Committed = "committed",
        /// Also while a halted chain is being compensated.
        Executing = "executing",
        Completed = "completed",
        Abandoned = "abandoned",
        Declined = "declined",
        Cancelled = "cancelled",
        Failed = "failed",
    }
}

impl ChainStatus {
    pub fn is_negotiating(self) -> bool {
        matches!(self, Self::Proposed | Self::Confirming)
    }

    pub fn is_binding(self) -> bool {
        matches!(self, Self::Committed | Self::Executing)
    }

    pub fn has_ended(self) -> bool {
        !self.is_negotiating() && !self.is_binding()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chain {
    pub id: ChainId,
    pub broker_id: ParticipantId,
    pub status: ChainStatus,
    pub proposed_at: Timestamp,
    pub updated_at: Timestamp,
    pub terms: Arc<Terms>,
    pub conditions: Arc<Vec<Condition>>,
    /// The first proposal, which a confirmation without `reply_to` agrees to.
    pub proposal_id: MessageId,
    /// The message that made the current terms, and when the broker last set them.
    pub terms_message_id: MessageId,
    pub terms_set_at: Timestamp,
    /// How many revisions, counters and offers each participant has made.
    pub suggestions: BTreeMap<ParticipantId, u32>,
    /// Who has confirmed the current terms, and when.
    pub confirmations: BTreeMap<ParticipantId, Timestamp>,
    pub decline_reason: Option<DeclineReason>,
    pub cancellation_requests: BTreeSet<ParticipantId>,
    /// When execution began, or began again after a restructure.
    pub running_since: Option<Timestamp>,
    pub outages: Vec<Outage>,
    pub edges: Vec<Edge>,
    /// Present from the moment the chain halts, unless it is restructured.
    pub compensation: Option<Box<Compensation>>,
    /// The messages that wait for a person, each with the time at which it was held.
    pub approvals: Vec<(Arc<Approval>, Timestamp)>,
    /// Parties whom a restructure left on no edge.
    pub replaced: BTreeSet<ParticipantId>,
    /// Whether anything has ever been put to an arbiter.
    pub referred: bool,
}

impl Chain {
    /// The chain after `fact`, given what it was `before`.
    pub fn evolve(
        before: Option<Self>,
        id: &ChainId,
        fact: &ChainFact,
        time: Timestamp,
    ) -> Result<Self, Inconsistent> {
        match (before, fact) {
            (Some(mut chain), _) => chain.apply(fact, time).map(|()| chain),
            (None, ChainFact::Lifecycle(LifecycleFact::Proposed { broker_id, terms_message_id, terms })) => {
                Ok(Self::proposed(id.clone(), broker_id.clone(), *terms_message_id, terms, time))
            }
            (None, _) => Err(Inconsistent("its chain is not open")),
        }
    }

    fn proposed(
        id: ChainId,
        broker_id: ParticipantId,
        proposal_id: MessageId,
        terms: &Arc<Terms>,
        time: Timestamp,
    ) -> Self {
        Self {
            id,
            broker_id,
            status: ChainStatus::Proposed,
            proposed_at: time,
            updated_at: time,
            terms: Arc::clone(terms),
            conditions: Arc::default(),
            proposal_id,
            terms_message_id: proposal_id,
            terms_set_at: time,
            suggestions: BTreeMap::new(),
            confirmations: BTreeMap::new(),
            decline_reason: None,
            cancellation_requests: BTreeSet::new(),
            running_since: None,
            outages: Vec::new(),
            edges: terms.edges.iter().map(|terms| Edge::new(terms, time)).collect(),
            compensation: None,
            approvals: Vec::new(),
            replaced: BTreeSet::new(),
            referred: false,
        }
    }

    pub(crate) fn apply(&mut self, fact: &ChainFact, time: Timestamp) -> Result<(), Inconsistent> {
        self.updated_at = time;
        match fact {
            ChainFact::Lifecycle(fact) => self.apply_to_lifecycle(fact, time)?,
            ChainFact::Edge(id, fact) => self.edge_mut(id)?.apply(fact, time)?,
            ChainFact::Payment(key, fact) => {
                self.edge_mut(&key.edge_id)?
                    .payment
                    .as_mut()
                    .ok_or(Inconsistent("its edge is not monetary"))?
                    .apply(fact, time)?;
            }
            ChainFact::Approval(ApprovalFact::Requested(approval)) => {
                self.approvals.push((Arc::clone(approval), time));
            }
            ChainFact::Approval(ending) => {
                self.approvals.retain(|(approval, _)| approval.approval_id != ending.id());
            }
            ChainFact::Compensation(fact) => self.apply_to_compensation(fact, time)?,
        }
        self.referred |= self.awaits_arbiter();
        Ok(())
    }

    fn apply_to_lifecycle(&mut self, fact: &LifecycleFact, time: Timestamp) -> Result<(), Inconsistent> {
        match fact {
            LifecycleFact::Proposed { .. } => return Err(Inconsistent("its chain was already proposed")),
            LifecycleFact::Revised { terms_message_id, terms, .. } => {
                let revised =
                    Self::proposed(self.id.clone(), self.broker_id.clone(), *terms_message_id, terms, time);
                *self = Self {
                    proposed_at: self.proposed_at,
                    proposal_id: self.proposal_id,
                    suggestions: std::mem::take(&mut self.suggestions),
                    approvals: std::mem::take(&mut self.approvals),
                    ..revised
                };
                *self.suggestions.entry(self.broker_id.clone()).or_default() += 1;
            }
            LifecycleFact::Abandoned {} => self.status = ChainStatus::Abandoned,
            LifecycleFact::Confirmed { participant_id, .. } => self.confirm(participant_id, time),
            LifecycleFact::Amended { participant_id, terms_message_id, conditions } => {
                let added = conditions
                    .iter()
                    .map(|text| Condition { participant_id: participant_id.clone(), text: text.clone() });
                Arc::make_mut(&mut self.conditions).extend(added);
                self.terms_message_id = *terms_message_id;
                self.confirmations.clear();
                self.confirm(participant_id, time);
            }
            LifecycleFact::Countered { participant_id } => {
                *self.suggestions.entry(participant_id.clone()).or_default() += 1;
            }
            LifecycleFact::Declined { reason, .. } => {
                self.status = ChainStatus::Declined;
                self.decline_reason = Some(*reason);
            }
            LifecycleFact::Committed { .. } => self.status = ChainStatus::Committed,
            LifecycleFact::CancellationRequested { participant_id } => {
                self.cancellation_requests.insert(participant_id.clone());
            }
            LifecycleFact::Cancelled { .. } => self.status = ChainStatus::Cancelled,
            LifecycleFact::Executing {} => {
                self.status = ChainStatus::Executing;
                self.running_since = Some(time);
            }
            LifecycleFact::Extended(outage) => self.outages.push(*outage),
            LifecycleFact::Alerted { .. } => {}
            LifecycleFact::Completed {} => self.status = ChainStatus::Completed,
            LifecycleFact::Halted(failure) => {
                self.compensation = Some(Box::new(Compensation::new(failure.clone(), time)));
            }
            LifecycleFact::Restructured { .. } => self.restructure(time)?,
            LifecycleFact::Failed { strategy, .. } => {
                self.status = ChainStatus::Failed;
                self.compensation.as_mut().ok_or(Inconsistent("its chain has not halted"))?.phase =
                    Phase::Over(*strategy);
            }
        }
        Ok(())
    }

    fn confirm(&mut self, participant: &ParticipantId, time: Timestamp) {
        self.confirmations.insert(participant.clone(), time);
        self.status = ChainStatus::Confirming;
    }

    fn edge_mut(&mut self, id: &EdgeId) -> Result<&mut Edge, Inconsistent> {
        self.edges.iter_mut().find(|edge| edge.id() == id).ok_or(Inconsistent("its edge is not in the chain"))
    }

    pub fn edge(&self, id: &EdgeId) -> Option<&Edge> {
        self.edges.iter().find(|edge| edge.id() == id)
    }

    pub fn payments(&self) -> impl Iterator<Item = (&Edge, &Payment)> {
        self.edges.iter().filter_map(|edge| Some((edge, edge.payment.as_deref()?)))
    }

    /// Whether `participant` is on an edge.
    pub fn has_party(&self, participant: &ParticipantId) -> bool {
        self.edges.iter().any(|edge| edge.has_party(participant))
    }

    /// Those who may see the chain: its parties past and present, its broker, and anyone who is
    /// being asked to join it.
    pub fn members(&self) -> Vec<&ParticipantId> {
        let mut members: Vec<_> = self.each_member().collect();
        members.sort();
        members.dedup();
        members
    }

    pub fn has_member(&self, participant: &ParticipantId) -> bool {
        self.each_member().any(|member| member == participant)
    }

    fn each_member(&self) -> impl Iterator<Item = &ParticipantId> {
        let invited = self.vote().into_iter().flat_map(|vote| &vote.plan.needs_consent_of);
        self.edges
            .iter()
            .flat_map(|edge| edge.terms.parties())
            .chain([&self.broker_id])
            .chain(&self.replaced)
            .chain(invited)
    }

    /// The first of `edge`'s dependencies that is not yet satisfied.
    pub fn waits_for<'a>(&self, edge: &'a Edge) -> Option<&'a EdgeId> {
        edge.terms.dependencies.iter().find(|id| !self.edge(id).is_some_and(Edge::is_satisfied))
    }

    /// Those for whom this chain counts as one of their concurrent ones.
    pub fn engaged(&self) -> impl Iterator<Item = &ParticipantId> {
        let is_bound =
            |party: &&ParticipantId| self.confirmations.contains_key(party) && !self.replaced.contains(party);
        // Consent to a restructure counts at once, since the others can make it binding at any time.
        let joining = self
            .vote()
            .filter(|vote| vote.plan.terms.is_some())
            .into_iter()
            .flat_map(|vote| vote.accepted.keys());
        self.confirmations
            .keys()
            .filter(is_bound)
            .chain(joining.filter(move |party| !is_bound(party)))
            .filter(|_| !self.status.has_ended())
    }

    /// Committed, and neither halted nor ended.
    pub fn is_on_course(&self) -> bool {
        self.status.is_binding() && self.compensation.is_none()
    }

    pub fn awaits_arbiter(&self) -> bool {
        self.phase() == Some(&Phase::Arbitration)
            || self.edges.iter().any(|edge| edge.open_dispute().is_some_and(|dispute| dispute.escalated))
    }

    /// Ended, with no dispute open and no money held, owed or on its way. A closed chain never has
    /// another event.
    pub fn is_closed(&self) -> bool {
        self.status.has_ended()
            && self.approvals.is_empty()
            && self.payments().all(|(_, payment)| payment.is_at_rest())
            && self.edges.iter().all(|edge| edge.open_dispute().is_none())
    }

    /// What `commitment_hash` will be, if the terms stay as they are.
    pub fn terms_hash(&self) -> Digest {
        Digest::of(self.agreement().as_str())
    }

    /// What the participants commit to. The commitment hash is the SHA-256 of this text.
    pub fn agreement(&self) -> Canonical {
        self.agreement_on(self.terms_message_id, &self.terms)
    }

    pub(crate) fn agreement_on(&self, terms_message_id: MessageId, terms: &Terms) -> Canonical {
        let mut agreement = Object::default();
        agreement.set("chain_id", &self.id);
        agreement.set("terms_message_id", &terms_message_id);
        agreement.set("terms", terms);
        agreement.set("conditions", &self.conditions);
        agreement.to_canonical()
    }

    /// `deadline`, moved by whatever part of each outage fell between `since` and it.
    pub fn extended(&self, since: Timestamp, deadline: Timestamp) -> Timestamp {
        self.outages.iter().fold(deadline, |deadline, outage| {
            let lost_from = outage.from.max(since);
            if lost_from < outage.to.min(deadline) {
                deadline.plus(outage.to.since(lost_from))
            } else {
                deadline
            }
        })
    }
}
