//! One link of a chain.

use std::sync::Arc;

use schemars::JsonSchema;
use sep_events::crypto::Digest;
use sep_events::event::{EdgeFact, Resolution};
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::message::{DisputeType, Satisfaction};
use sep_events::named_enum;
use sep_events::terms::EdgeTerms;
use sep_events::time::{Date, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Chain, Payment};
use crate::state::Inconsistent;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Edge {
    pub terms: Arc<EdgeTerms>,
    pub stage: Stage,
    /// When it reached this stage.
    pub since: Timestamp,
    /// Whether it has been warned at this stage.
    pub warned: bool,
    pub started_at: Option<Timestamp>,
    pub delivered_at: Option<Timestamp>,
    /// A date agreed in a dispute, in place of the one in the terms.
    pub redeliver_by: Option<Date>,
    /// The latest, open or not.
    pub dispute: Option<Box<Dispute>>,
    /// Present on a monetary edge.
    pub payment: Option<Box<Payment>>,
    /// Of the latest delivery, if the edge has acceptance checks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<Box<CheckedDelivery>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct CheckedDelivery {
    pub deliverable_hash: Digest,
    pub state: CheckState,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output_hash: Option<Digest>,
}

named_enum! {
    pub enum CheckState {
        Awaited = "awaited",
        Passed = "passed",
        Failed = "failed",
        /// It failed or never came, and the rest is for the parties.
        Disputed = "disputed",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    NotStarted,
    InProgress,
    Delivered,
    /// With the recipient's signal, unless silence satisfied the edge.
    Satisfied(Option<Satisfaction>),
    Disputed,
    /// A dispute has settled the edge for good.
    Resolved(Resolution),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dispute {
    /// Counts this edge's disputes, from 1.
    pub number: u32,
    pub kind: DisputeType,
    pub raised_by: ParticipantId,
    pub raised_at: Timestamp,
    pub by_signal: bool,
    interrupted: Stage,
    /// How many statements the provider and the recipient have made.
    pub statements: [u32; 2],
    pub redelivery_offer: Option<(ParticipantId, Date)>,
    pub escalated: bool,
    pub closed: Option<(Resolution, Timestamp)>,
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
        Resolved = "resolved",
    }
}

impl Edge {
    pub(super) fn new(terms: &Arc<EdgeTerms>, time: Timestamp) -> Self {
        Self {
            terms: Arc::clone(terms),
            stage: Stage::NotStarted,
            since: time,
            warned: false,
            started_at: None,
            delivered_at: None,
            redeliver_by: None,
            dispute: None,
            check: None,
            payment: terms.settlement.clone().map(|settlement| Box::new(Payment::new(settlement, time))),
        }
    }

    pub(super) fn apply(&mut self, fact: &EdgeFact, time: Timestamp) -> Result<(), Inconsistent> {
        match fact {
            EdgeFact::Started {} => {
                self.started_at = Some(time);
                self.enter(Stage::InProgress, time);
            }
            EdgeFact::Warned { .. } => self.warned = true,
            EdgeFact::Checked { passed, output_hash } => {
                let check = self.check.as_mut().ok_or(Inconsistent("its edge has no checked delivery"))?;
                check.state = if *passed { CheckState::Passed } else { CheckState::Failed };
                check.output_hash = *output_hash;
            }
            EdgeFact::Delivered { deliverable_hash } => {
                self.check = deliverable_hash.map(|deliverable_hash| {
                    Box::new(CheckedDelivery {
                        deliverable_hash,
                        state: CheckState::Awaited,
                        output_hash: None,
                    })
                });
                self.delivered_at = Some(time);
                self.enter(Stage::Delivered, time);
            }
            EdgeFact::Satisfied { signal, .. } => self.enter(Stage::Satisfied(*signal), time),
            EdgeFact::Disputed { raised_by, dispute_type, by_signal } => {
                if let Some(check) = &mut self.check {
                    check.state = CheckState::Disputed;
                }
                self.dispute = Some(Box::new(Dispute {
                    number: self.dispute.as_ref().map_or(1, |earlier| earlier.number + 1),
                    kind: *dispute_type,
                    raised_by: raised_by.clone(),
                    raised_at: time,
                    by_signal: *by_signal,
                    interrupted: self.stage,
                    statements: [0; 2],
                    redelivery_offer: None,
                    escalated: false,
                    closed: None,
                }));
                self.enter(Stage::Disputed, time);
            }
            EdgeFact::DisputeAnswered { participant_id, redeliver_by } => {
                let is_provider = *participant_id == self.terms.provider_id;
                let dispute = self.dispute_mut()?;
                let [provider, recipient] = &mut dispute.statements;
                *if is_provider { provider } else { recipient } += 1;
                if let Some(date) = redeliver_by {
                    dispute.redelivery_offer = Some((participant_id.clone(), *date));
                }
            }
            EdgeFact::DisputeEscalated { .. } => self.dispute_mut()?.escalated = true,
            EdgeFact::DisputeClosed { resolution, redeliver_by } => {
                let dispute = self.dispute_mut()?;
                dispute.closed = Some((*resolution, time));
                let stage = match resolution {
                    Resolution::Redelivery => Stage::InProgress,
                    Resolution::Withdrawn => dispute.interrupted,
                    Resolution::DeliveryStands | Resolution::DeliveryFails | Resolution::Lapsed => {
                        Stage::Resolved(*resolution)
                    }
                };
                self.redeliver_by = redeliver_by.or(self.redeliver_by);
                self.enter(stage, time);
            }
        }
        Ok(())
    }

    fn enter(&mut self, stage: Stage, time: Timestamp) {
        (self.stage, self.since, self.warned) = (stage, time, false);
    }

    fn dispute_mut(&mut self) -> Result<&mut Dispute, Inconsistent> {
        self.dispute.as_deref_mut().ok_or(Inconsistent("its edge has no dispute"))
    }

    pub fn id(&self) -> &EdgeId {
        &self.terms.edge_id
    }

    pub fn has_party(&self, participant: &ParticipantId) -> bool {
        self.terms.parties().contains(&participant)
    }

    /// The hash of a delivery that waits for a verdict.
    pub fn awaited_check(&self) -> Option<Digest> {
        let check = self
            .check
            .as_ref()
            .filter(|check| check.state == CheckState::Awaited && self.stage == Stage::Delivered);
        check.map(|check| check.deliverable_hash)
    }

    pub fn open_dispute(&self) -> Option<&Dispute> {
        self.dispute.as_deref().filter(|dispute| dispute.closed.is_none())
    }

    /// By the recipient's word or silence, or by the outcome of a dispute.
    pub fn is_satisfied(&self) -> bool {
        matches!(self.stage, Stage::Satisfied(_) | Stage::Resolved(Resolution::DeliveryStands))
    }

    /// Its provider still has work to do.
    pub fn is_unfinished(&self) -> bool {
        matches!(self.stage, Stage::NotStarted | Stage::InProgress)
    }

    /// Whether anything has ever changed hands on it, well or badly.
    pub fn has_moved_value(&self) -> bool {
        self.delivered_at.is_some() || self.is_satisfied()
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
            Stage::Disputed => EdgeStatus::Disputed,
            Stage::Resolved(_) => EdgeStatus::Resolved,
        }
    }
}
