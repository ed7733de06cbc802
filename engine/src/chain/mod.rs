//! The state of one chain, folded from its events. Events state facts and nothing here judges them, so the
//! fold is the same under every version of the rules.

mod agreement;
mod compensation;
mod edge;
mod graph;
mod payment;
mod reversal;
mod rewind;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sep_events::crypto::Digest;
use sep_events::event::{Approval, ApprovalFact, ChainFact, DeclineReason, LifecycleFact, Obstacle, Outage};
use sep_events::id::{ChainId, EdgeId, MessageId, ParticipantId};
use sep_events::named_enum;
use sep_events::rail::MissingAccount;
use sep_events::terms::{Condition, Terms};
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;
use serde::{Deserialize, Serialize};

pub use self::agreement::Agreement;
pub use self::compensation::{Compensation, Phase, Vote};
pub use self::edge::{CheckState, CheckedDelivery, Dispute, DisputeOrigin, Edge, EdgeStatus, Stage};
pub use self::graph::Graph;
pub use self::payment::{Declines, Hold, InFlight, Payment, Protection, Transfer};
pub use self::reversal::KnownReversal;

named_enum! {
    pub enum ChainStatus {
        Proposed = "proposed",
        Confirming = "confirming",
        Committed = "committed",
        /// A chain that halts while executing keeps this status during compensation.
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
    /// The version of the rules that the chain was proposed under. The chain keeps it to the end.
    pub rules: RulesVersion,
    pub updated_at: Timestamp,
    /// Like `updated_at`, but ignoring approval events, which are private to their own participant, and erasures.
    pub changed_at: Timestamp,
    pub terms: Arc<Terms>,
    pub graph: Arc<Graph>,
    pub conditions: Arc<Vec<Condition>>,
    /// The id of the first proposal. A confirmation without `reply_to` agrees to that proposal.
    pub proposal_id: MessageId,
    /// The message that made the current terms. `terms_set_at` is when the broker last set them.
    pub terms_message_id: MessageId,
    pub terms_set_at: Timestamp,
    /// The ids of later proposals that repeated the current terms. A confirmation may reply to any of them.
    pub restatements: Vec<MessageId>,
    /// What keeps the proposal from committing.
    pub obstacle: Option<Obstacle>,
    /// The accounts that must be usable before the chain starts.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub missing_accounts: Vec<MissingAccount>,
    /// How many revisions, counters and offers each participant has made.
    pub suggestions: BTreeMap<ParticipantId, u32>,
    /// The parties that have asked for other terms than these. Only each of them and the broker may know.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub countered_by: BTreeSet<ParticipantId>,
    /// Who has confirmed the current terms, and when.
    pub confirmations: BTreeMap<ParticipantId, Timestamp>,
    pub decline_reason: Option<DeclineReason>,
    pub cancellation_requests: BTreeSet<ParticipantId>,
    /// When execution began, or began again after a restructure.
    pub running_since: Option<Timestamp>,
    pub outages: Vec<Outage>,
    pub edges: Vec<Edge>,
    /// Set when the chain halts, and cleared if it is restructured.
    pub compensation: Option<Box<Compensation>>,
    /// The messages that wait for human approval, each with the time at which it was held.
    pub approvals: Vec<(Arc<Approval>, Timestamp)>,
    /// Former parties that are on no edge since a restructure.
    pub replaced: BTreeSet<ParticipantId>,
    /// Whether a dispute or the compensation has ever been referred to an arbiter.
    pub referred: bool,
    /// Parties that were at fault, and whose work a restructure gave to another provider.
    pub defaulters: BTreeSet<ParticipantId>,
    pub set_aside: Option<SetAside>,
}

/// An event that cannot follow from those before it. The rules never produce one.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Inconsistent(pub(crate) &'static str);

/// Why and since when a chain has been set aside. The rules skip it until the operator resumes it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SetAside {
    pub reason: String,
    pub since: Timestamp,
}

impl Chain {
    /// Applies `fact` to the chain `before`, and returns the result. A first proposal creates the chain.
    pub fn evolve(
        before: Option<Self>,
        id: &ChainId,
        fact: &ChainFact,
        time: Timestamp,
    ) -> Result<Self, Inconsistent> {
        match (before, fact) {
            (Some(mut chain), _) => chain.apply(fact, time).map(|()| chain),
            (
                None,
                ChainFact::Lifecycle(LifecycleFact::Proposed { broker_id, terms_message_id, terms, rules }),
            ) => Ok(Self::proposed(id.clone(), broker_id.clone(), *rules, *terms_message_id, terms, time)),
            (None, _) => Err(Inconsistent("its chain is not open")),
        }
    }

    /// Like `evolve`, but for an event that is already in the log. An inconsistent event sets its chain
    /// aside, so that other chains go on. Fails only if the event has no chain to apply to.
    pub fn follow(
        before: Option<Self>,
        id: &ChainId,
        fact: &ChainFact,
        time: Timestamp,
    ) -> Result<Self, Inconsistent> {
        let Some(mut chain) = before else { return Self::evolve(None, id, fact, time) };
        if let Err(problem) = chain.apply(fact, time) {
            chain.set_aside =
                Some(SetAside { reason: format!("an event cannot follow: {problem}"), since: time });
        }
        Ok(chain)
    }

    fn proposed(
        id: ChainId,
        broker_id: ParticipantId,
        rules: RulesVersion,
        proposal_id: MessageId,
        terms: &Arc<Terms>,
        time: Timestamp,
    ) -> Self {
        Self {
            id,
            broker_id,
            status: ChainStatus::Proposed,
            proposed_at: time,
            rules,
            updated_at: time,
            changed_at: time,
            terms: Arc::clone(terms),
            graph: Arc::new(Graph::of(terms)),
            conditions: Arc::default(),
            proposal_id,
            terms_message_id: proposal_id,
            terms_set_at: time,
            restatements: Vec::new(),
            obstacle: None,
            missing_accounts: Vec::new(),
            suggestions: BTreeMap::new(),
            countered_by: BTreeSet::new(),
            confirmations: BTreeMap::new(),
            decline_reason: None,
            cancellation_requests: BTreeSet::new(),
            running_since: None,
            outages: Vec::new(),
            edges: terms.full_edges().iter().map(|terms| Edge::new(terms, time)).collect(),
            compensation: None,
            approvals: Vec::new(),
            replaced: BTreeSet::new(),
            referred: false,
            defaulters: BTreeSet::new(),
            set_aside: None,
        }
    }

    pub(crate) fn apply(&mut self, fact: &ChainFact, time: Timestamp) -> Result<(), Inconsistent> {
        self.updated_at = time;
        if !matches!(fact, ChainFact::Approval(_) | ChainFact::Lifecycle(LifecycleFact::Erased { .. })) {
            self.changed_at = time;
        }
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
                let revised = Self::proposed(
                    self.id.clone(),
                    self.broker_id.clone(),
                    self.rules,
                    *terms_message_id,
                    terms,
                    time,
                );
                *self = Self {
                    proposed_at: self.proposed_at,
                    proposal_id: self.proposal_id,
                    suggestions: std::mem::take(&mut self.suggestions),
                    approvals: std::mem::take(&mut self.approvals),
                    ..revised
                };
                *self.suggestions.entry(self.broker_id.clone()).or_default() += 1;
            }
            LifecycleFact::Restated { proposal_id } => {
                self.restatements.push(*proposal_id);
                *self.suggestions.entry(self.broker_id.clone()).or_default() += 1;
            }
            LifecycleFact::Blocked { obstacle } => self.obstacle = Some(obstacle.clone()),
            LifecycleFact::Unblocked {} => self.obstacle = None,
            LifecycleFact::AccountsAwaited { accounts } => self.missing_accounts.clone_from(accounts),
            LifecycleFact::Unconfirmed { participant_id } => self.unconfirm(participant_id)?,
            LifecycleFact::Abandoned {} => self.status = ChainStatus::Abandoned,
            LifecycleFact::Confirmed { participant_id, .. } => self.confirm(participant_id, time),
            LifecycleFact::Amended { participant_id, terms_message_id, conditions } => {
                let added = conditions
                    .iter()
                    .map(|text| Condition { participant_id: participant_id.clone(), text: text.clone() });
                Arc::make_mut(&mut self.conditions).extend(added);
                self.terms_message_id = *terms_message_id;
                self.confirmations.clear();
                self.restatements.clear();
                self.confirm(participant_id, time);
            }
            LifecycleFact::Countered { participant_id } => {
                self.countered_by.insert(participant_id.clone());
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
            LifecycleFact::Rewound {} => self.rewind(time),
            LifecycleFact::Erased { .. } | LifecycleFact::Alerted { .. } => {}
            LifecycleFact::Completed {} => self.status = ChainStatus::Completed,
            LifecycleFact::Halted(failure) => {
                self.compensation = Some(Box::new(Compensation::new(failure.clone(), &self.edges, time)));
            }
            LifecycleFact::Restructured { .. } => self.restructure(time)?,
            LifecycleFact::Blamed { participant_id, failed_edge_id, .. } => {
                self.compensation_mut()?.blame(participant_id, failed_edge_id);
            }
            LifecycleFact::Failed { strategy, priority_credits } => {
                let compensation = self.compensation_mut()?;
                compensation.phase = Phase::Over(*strategy);
                compensation.credits.clone_from(priority_credits);
                self.status = ChainStatus::Failed;
            }
            LifecycleFact::Credited { priority_credits, .. } => {
                self.compensation_mut()?.credits.clone_from(priority_credits);
            }
            LifecycleFact::SetAside { reason } => {
                self.set_aside = Some(SetAside { reason: reason.clone(), since: time });
            }
            LifecycleFact::Resumed {} => {
                self.outages
                    .extend(self.set_aside.take().map(|pause| Outage { from: pause.since, to: time }));
            }
        }
        Ok(())
    }

    fn confirm(&mut self, participant: &ParticipantId, time: Timestamp) {
        self.confirmations.insert(participant.clone(), time);
        self.status = ChainStatus::Confirming;
    }

    fn unconfirm(&mut self, participant: &ParticipantId) -> Result<(), Inconsistent> {
        if !self.status.is_negotiating() {
            self.compensation_mut()?.vote_mut()?.accepted.remove(participant);
        } else if self.confirmations.remove(participant).is_some() && self.confirmations.is_empty() {
            self.status = ChainStatus::Proposed;
        }
        Ok(())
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

    /// Returns whether `participant` is the provider or recipient of any edge.
    pub fn has_party(&self, participant: &ParticipantId) -> bool {
        self.edges.iter().any(|edge| edge.has_party(participant))
    }

    /// Returns the participants that may see the chain: its past and present parties, its broker, and anyone
    /// who is being asked to join it.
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

    /// Returns all the edges that `edge` waits for, directly or through others.
    pub fn upstream(&self, edge: &Edge) -> impl Iterator<Item = &Edge> + Clone + use<'_> {
        let place = self.edges.iter().position(|other| other.id() == edge.id());
        place
            .map_or(&[][..], |place| self.graph.upstream(place))
            .iter()
            .filter_map(|place| self.edges.get(*place))
    }

    /// Returns whether `message` made the current terms, or proposed them again.
    pub(crate) fn has_terms_of(&self, message: MessageId) -> bool {
        message == self.terms_message_id || self.restatements.contains(&message)
    }

    /// Returns whether the chain has committed, and has neither halted nor ended.
    pub fn is_on_course(&self) -> bool {
        self.status.is_binding() && self.compensation.is_none()
    }

    pub(crate) fn awaits_arbiter(&self) -> bool {
        self.phase() == Some(&Phase::Arbitration)
            || self.edges.iter().any(|edge| edge.open_dispute().is_some_and(Dispute::is_escalated))
    }

    /// Returns the hash that becomes `commitment_hash` if the terms stay as they are.
    pub fn terms_hash(&self) -> Digest {
        self.agreement().hash()
    }

    pub fn agreement(&self) -> Agreement {
        self.agreement_on(self.terms_message_id, &self.terms)
    }

    pub(crate) fn agreement_on(&self, terms_message_id: MessageId, terms: &Arc<Terms>) -> Agreement {
        Agreement {
            chain_id: self.id.clone(),
            conditions: Arc::clone(&self.conditions),
            terms: Arc::clone(terms),
            terms_message_id,
        }
    }

    /// Returns `deadline`, postponed by the part of each outage that fell between `since` and the deadline.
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
