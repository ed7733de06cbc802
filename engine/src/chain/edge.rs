//! One link of a chain.

use std::sync::Arc;

use sep_events::event::ChainFact;
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::message::{DisputeType, Satisfaction};
use sep_events::named_enum;
use sep_events::terms::EdgeTerms;
use sep_events::time::Timestamp;

use super::{Chain, Payment};
use crate::state::Inconsistent;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edge {
    pub terms: Arc<EdgeTerms>,
    pub stage: Stage,
    pub started_at: Option<Timestamp>,
    pub delivered_at: Option<Timestamp>,
    /// Present on a monetary edge.
    pub payment: Option<Payment>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stage {
    NotStarted,
    InProgress,
    Delivered,
    /// With the recipient's signal, unless silence satisfied the edge.
    Satisfied(Option<Satisfaction>),
    Disputed(Dispute),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dispute {
    pub kind: DisputeType,
    pub raised_by: ParticipantId,
    pub raised_at: Timestamp,
}

named_enum! {
    /// The protocol's names for an edge's state, which fold in its parties' confirmations.
    pub enum EdgeStatus {
        Proposed = "proposed",
        ProviderConfirmed = "provider_confirmed",
        RecipientConfirmed = "recipient_confirmed",
        BothConfirmed = "both_confirmed",
        InProgress = "in_progress",
        Delivered = "delivered",
        Satisfied = "satisfied",
        Disputed = "disputed",
    }
}

impl Edge {
    pub(super) fn new(terms: Arc<EdgeTerms>) -> Self {
        let payment = terms.settlement.clone().map(Payment::new);
        Self { terms, stage: Stage::NotStarted, started_at: None, delivered_at: None, payment }
    }

    pub(super) fn apply(&mut self, fact: &ChainFact, time: Timestamp) -> Result<(), Inconsistent> {
        match fact {
            ChainFact::EdgeStarted { .. } => {
                self.stage = Stage::InProgress;
                self.started_at = Some(time);
            }
            ChainFact::EdgeDelivered { .. } => {
                self.stage = Stage::Delivered;
                self.delivered_at = Some(time);
            }
            ChainFact::EdgeSatisfied { signal, .. } => self.stage = Stage::Satisfied(*signal),
            ChainFact::EdgeDisputed { raised_by, dispute_type, .. } => {
                self.stage = Stage::Disputed(Dispute {
                    kind: *dispute_type,
                    raised_by: raised_by.clone(),
                    raised_at: time,
                });
            }
            _ => self.payment.as_mut().ok_or(Inconsistent("its edge is not monetary"))?.apply(fact),
        }
        Ok(())
    }

    pub fn id(&self) -> &EdgeId {
        &self.terms.edge_id
    }

    pub fn has_party(&self, participant: &ParticipantId) -> bool {
        self.terms.parties().contains(&participant)
    }

    pub fn is_satisfied(&self) -> bool {
        matches!(self.stage, Stage::Satisfied(_))
    }

    pub fn status(&self, chain: &Chain) -> EdgeStatus {
        match self.stage {
            Stage::NotStarted => {
                match self.terms.parties().map(|party| chain.confirmations.contains_key(party)) {
                    [false, false] => EdgeStatus::Proposed,
                    [true, false] => EdgeStatus::ProviderConfirmed,
                    [false, true] => EdgeStatus::RecipientConfirmed,
                    [true, true] => EdgeStatus::BothConfirmed,
                }
            }
            Stage::InProgress => EdgeStatus::InProgress,
            Stage::Delivered => EdgeStatus::Delivered,
            Stage::Satisfied(_) => EdgeStatus::Satisfied,
            Stage::Disputed(_) => EdgeStatus::Disputed,
        }
    }
}
