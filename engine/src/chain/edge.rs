//! One edge of a chain: what one provider owes one recipient, and how far it has got.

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

use super::{Chain, Inconsistent, Payment, Protection};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Edge {
    pub terms: Arc<EdgeTerms>,
    pub stage: Stage,
    /// When the edge reached its current stage.
    pub since: Timestamp,
    /// Whether a deadline warning has been recorded at the current stage.
    pub warned: bool,
    pub started_at: Option<Timestamp>,
    pub delivered_at: Option<Timestamp>,
    /// The delivery date agreed in a dispute, which replaces the one in the terms.
    pub redeliver_by: Option<Date>,
    /// When the edge last resumed after a dispute that stopped its clock or ended in a redelivery.
    pub resumed_at: Option<Timestamp>,
    /// How many times the edge has been delivered. `objections` counts its disputes, except those
    /// that the provider raised.
    pub deliveries: u32,
    pub objections: u32,
    /// The latest dispute, whether open or closed.
    pub dispute: Option<Box<Dispute>>,
    /// Present on a monetary edge.
    pub payment: Option<Box<Payment>>,
    /// The check of the latest delivery, if the edge has acceptance checks.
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
        /// The delivery has been disputed, so the dispute decides the edge instead of the check.
        Disputed = "disputed",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    NotStarted,
    InProgress,
    Delivered,
    /// Holds the recipient's signal, or `None` if silence or a passed check satisfied the edge.
    Satisfied(Option<Satisfaction>),
    Disputed,
    /// A dispute has settled the edge for good.
    Resolved(Resolution),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dispute {
    /// The dispute's number among this edge's disputes, counting from 1.
    pub number: u32,
    pub kind: DisputeType,
    pub raised_by: ParticipantId,
    pub raised_at: Timestamp,
    pub by_signal: bool,
    pub origin: DisputeOrigin,
    interrupted: Stage,
    /// The provider has delivered since the dispute was raised.
    delivered_meanwhile: bool,
    pub warned: bool,
    /// How many statements the provider and the recipient have made.
    pub statements: [u32; 2],
    pub redelivery_offer: Option<(ParticipantId, Date)>,
    pub escalated_at: Option<Timestamp>,
    pub closed: Option<(Resolution, Timestamp)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DisputeOrigin {
    Provider,
    Recipient,
    FailedCheck,
    MissingVerdict,
}

impl Dispute {
    pub fn is_escalated(&self) -> bool {
        self.escalated_at.is_some()
    }

    /// Returns whether the edge had been delivered when the dispute was raised.
    pub(crate) fn follows_delivery(&self) -> bool {
        self.interrupted == Stage::Delivered
    }
}

named_enum! {
    /// The protocol's names for an edge's state. Until the edge starts, they show which of its
    /// parties have confirmed.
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
            resumed_at: None,
            deliveries: 0,
            objections: 0,
            dispute: None,
            check: None,
            payment: terms.settlement.clone().map(|settlement| Box::new(Payment::new(settlement, time))),
        }
    }

    /// Applies restructured `terms` to the edge. An edge with a new provider starts afresh, and any payment
    /// on it goes to that provider.
    pub(super) fn restructure(&mut self, terms: &Arc<EdgeTerms>, time: Timestamp) {
        let is_replaced = self.terms.provider_id != terms.provider_id;
        if let Some(payment) = &mut self.payment {
            payment.protection = Protection::None;
            if is_replaced {
                payment.transfer_to(&terms.provider_id, &self.terms.provider_id, time);
            }
        }
        if is_replaced {
            *self = Self { payment: self.payment.take(), ..Self::new(terms, time) };
        } else {
            (self.terms, self.warned) = (Arc::clone(terms), false);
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
                (self.delivered_at, self.deliveries) = (Some(time), self.deliveries + 1);
                if self.stage == Stage::Disputed {
                    self.dispute_mut()?.delivered_meanwhile = true;
                } else {
                    self.enter(Stage::Delivered, time);
                }
            }
            EdgeFact::Satisfied { signal, .. } => self.enter(Stage::Satisfied(*signal), time),
            EdgeFact::Disputed { raised_by, dispute_type, by_signal } => {
                self.open_new_dispute(raised_by, *dispute_type, *by_signal, time);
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
            EdgeFact::DisputeEscalated { .. } => {
                let dispute = self.dispute_mut()?;
                (dispute.escalated_at, dispute.warned) = (Some(time), false);
            }
            EdgeFact::DisputeWarned { .. } => self.dispute_mut()?.warned = true,
            EdgeFact::DisputeClosed { resolution, redeliver_by } => {
                if self.is_paused() || *resolution == Resolution::Redelivery {
                    self.resumed_at = Some(time);
                }
                let dispute = self.dispute_mut()?;
                dispute.closed = Some((*resolution, time));
                let stage = match resolution {
                    Resolution::Redelivery => Stage::InProgress,
                    Resolution::Withdrawn if dispute.delivered_meanwhile => Stage::Delivered,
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

    fn open_new_dispute(&mut self, by: &ParticipantId, kind: DisputeType, by_signal: bool, time: Timestamp) {
        let check =
            self.check.as_mut().map(|check| std::mem::replace(&mut check.state, CheckState::Disputed));
        let origin = match check.filter(|_| self.stage == Stage::Delivered) {
            Some(CheckState::Failed) => DisputeOrigin::FailedCheck,
            Some(CheckState::Awaited) => DisputeOrigin::MissingVerdict,
            _ if *by == self.terms.provider_id => DisputeOrigin::Provider,
            _ => DisputeOrigin::Recipient,
        };
        self.objections += u32::from(origin != DisputeOrigin::Provider);
        self.dispute = Some(Box::new(Dispute {
            number: self.dispute.as_ref().map_or(1, |earlier| earlier.number + 1),
            kind,
            raised_by: by.clone(),
            raised_at: time,
            by_signal,
            origin,
            interrupted: self.stage,
            delivered_meanwhile: false,
            warned: false,
            statements: [0; 2],
            redelivery_offer: None,
            escalated_at: None,
            closed: None,
        }));
        self.enter(Stage::Disputed, time);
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

    /// Returns the hash of the deliverable that is waiting for a checker's verdict, if there is one.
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

    /// Returns whether the delivery is accepted: by the recipient's signal or silence, by a passed check, or
    /// by the outcome of a dispute.
    pub fn is_satisfied(&self) -> bool {
        matches!(self.stage, Stage::Satisfied(_) | Stage::Resolved(Resolution::DeliveryStands))
    }

    /// Returns whether an open dispute stops the edge's clock. A dispute that the provider raised does so
    /// only if it is about work that had already been delivered.
    pub(crate) fn is_paused(&self) -> bool {
        self.open_dispute().is_some_and(|dispute| {
            dispute.origin != DisputeOrigin::Provider || self.terms.is_work() && dispute.follows_delivery()
        })
    }

    /// Returns whether the provider has yet to deliver its work, whether or not the edge is disputed.
    pub fn owes_work(&self) -> bool {
        let is_disputed_early = self
            .open_dispute()
            .is_some_and(|dispute| !dispute.follows_delivery() && !dispute.delivered_meanwhile);
        self.terms.is_work() && (self.is_unfinished() || is_disputed_early)
    }

    /// Returns whether the edge is satisfied and its payment, if it has one, is captured.
    pub fn is_done(&self) -> bool {
        self.is_satisfied() && self.payment.as_ref().is_none_or(|payment| payment.captured)
    }

    /// Returns whether the edge is unstarted or in progress. A disputed edge is neither.
    pub fn is_unfinished(&self) -> bool {
        matches!(self.stage, Stage::NotStarted | Stage::InProgress)
    }

    /// Returns whether anything has ever changed hands on the edge, even if the delivery later failed.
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
