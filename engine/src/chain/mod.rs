//! One chain, as its events have left it. Events state facts, so nothing here judges them: that
//! is why an old log replays the same under new rules.

mod edge;
mod payment;

use std::collections::BTreeMap;
use std::sync::Arc;

use sep_events::event::{ChainFact, DeclineReason};
use sep_events::id::{ChainId, EdgeId, MessageId, ParticipantId};
use sep_events::json::{Canonical, Object};
use sep_events::named_enum;
use sep_events::terms::{Condition, Terms};
use sep_events::time::Timestamp;

pub use self::edge::{Dispute, Edge, EdgeStatus, Stage};
pub use self::payment::{Hold, InFlight, Payment};
use crate::state::Inconsistent;

named_enum! {
    pub enum ChainStatus {
        Proposed = "proposed",
        Confirming = "confirming",
        Committed = "committed",
        Executing = "executing",
        Completed = "completed",
        Declined = "declined",
        Cancelled = "cancelled",
    }
}

impl ChainStatus {
    pub fn has_ended(self) -> bool {
        matches!(self, Self::Completed | Self::Declined | Self::Cancelled)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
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
    /// The message that made the current terms.
    pub terms_message_id: MessageId,
    /// Who has confirmed the current terms, and when.
    pub confirmations: BTreeMap<ParticipantId, Timestamp>,
    pub decline_reason: Option<DeclineReason>,
    pub edges: Vec<Edge>,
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
            (None, ChainFact::Proposed { broker_id, terms_message_id, terms }) => Ok(Self {
                id: id.clone(),
                broker_id: broker_id.clone(),
                status: ChainStatus::Proposed,
                proposed_at: time,
                updated_at: time,
                terms: Arc::clone(terms),
                conditions: Arc::default(),
                proposal_id: *terms_message_id,
                terms_message_id: *terms_message_id,
                confirmations: BTreeMap::new(),
                decline_reason: None,
                edges: terms.edges.iter().cloned().map(Edge::new).collect(),
            }),
            (None, _) => Err(Inconsistent("its chain is not open")),
        }
    }

    pub(crate) fn apply(&mut self, fact: &ChainFact, time: Timestamp) -> Result<(), Inconsistent> {
        self.updated_at = time;
        if let Some(edge_id) = fact.edge_id() {
            let edge = self.edges.iter_mut().find(|edge| edge.id() == edge_id);
            return edge.ok_or(Inconsistent("its edge is not in the chain"))?.apply(fact, time);
        }
        match fact {
            ChainFact::Confirmed { participant_id, .. } => self.confirm(participant_id, time),
            ChainFact::Amended { participant_id, terms_message_id, conditions } => {
                let added = conditions
                    .iter()
                    .map(|text| Condition { participant_id: participant_id.clone(), text: text.clone() });
                Arc::make_mut(&mut self.conditions).extend(added);
                self.terms_message_id = *terms_message_id;
                self.confirmations.clear();
                self.confirm(participant_id, time);
            }
            ChainFact::Declined { reason, .. } => {
                self.status = ChainStatus::Declined;
                self.decline_reason = Some(*reason);
            }
            ChainFact::Committed { .. } => self.status = ChainStatus::Committed,
            ChainFact::Executing {} => self.status = ChainStatus::Executing,
            ChainFact::Completed {} => self.status = ChainStatus::Completed,
            ChainFact::Cancelled { .. } => self.status = ChainStatus::Cancelled,
            _ => return Err(Inconsistent("its chain was already proposed")),
        }
        Ok(())
    }

    fn confirm(&mut self, participant: &ParticipantId, time: Timestamp) {
        self.confirmations.insert(participant.clone(), time);
        self.status = ChainStatus::Confirming;
    }

    pub fn edge(&self, id: &EdgeId) -> Option<&Edge> {
        self.edges.iter().find(|edge| edge.id() == id)
    }

    pub fn payments(&self) -> impl Iterator<Item = (&Edge, &Payment)> {
        self.edges.iter().filter_map(|edge| Some((edge, edge.payment.as_ref()?)))
    }

    /// Whether `participant` is on an edge.
    pub fn has_party(&self, participant: &ParticipantId) -> bool {
        self.edges.iter().any(|edge| edge.has_party(participant))
    }

    /// Everyone on an edge, and the broker.
    pub fn members(&self) -> Vec<&ParticipantId> {
        let mut members = self.terms.participants();
        if !members.contains(&&self.broker_id) {
            members.push(&self.broker_id);
        }
        members
    }

    /// Whether `participant` is on an edge, or is the broker.
    pub fn has_member(&self, participant: &ParticipantId) -> bool {
        self.broker_id == *participant || self.has_party(participant)
    }

    /// The first of `edge`'s dependencies that is not yet satisfied.
    pub fn waits_for<'a>(&self, edge: &'a Edge) -> Option<&'a EdgeId> {
        edge.terms.dependencies.iter().find(|id| !self.edge(id).is_some_and(Edge::is_satisfied))
    }

    /// Ended, with no money held or on its way. A closed chain never has another event.
    pub fn is_closed(&self) -> bool {
        self.status.has_ended() && self.payments().all(|(_, payment)| payment.is_at_rest())
    }

    /// What the participants commit to. The commitment hash is the SHA-256 of this text.
    pub fn agreement(&self) -> Canonical {
        let mut agreement = Object::default();
        agreement.set("chain_id", &self.id);
        agreement.set("terms_message_id", &self.terms_message_id);
        agreement.set("terms", &self.terms);
        agreement.set("conditions", &self.conditions);
        agreement.to_canonical()
    }
}
