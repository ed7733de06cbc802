//! A chain, as one of its members sees it.

use sep_events::terms::Window;
use serde::Deserialize;

use super::{Date, Digest, NeedId, Offering, OfferingId, Payment, Quantity};
use crate::{ChainId, EdgeId, ParticipantId, Timestamp};

open_enum! {
    /// A halted chain is still `Executing`, and has a [`Failure`].
    ChainStatus { Proposed, Confirming, Committed, Executing, Completed, Abandoned, Declined, Cancelled, Failed }
}

open_enum! {
    EdgeStatus { Proposed, ProviderConfirmed, RecipientConfirmed, BothConfirmed, InProgress, Delivered, Satisfied, Disputed, Resolved }
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Chain {
    pub id: ChainId,
    pub status: ChainStatus,
    pub broker_id: ParticipantId,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    /// Whatever anyone does, the chain ends by then. A chain under version 1 of the rules has none.
    pub latest_end: Option<Timestamp>,
    /// What a confirmation quotes. Only a chain that is being negotiated has one.
    pub terms_hash: Option<Digest>,
    pub edges: Vec<Edge>,
    #[serde(default)]
    pub history: Vec<HistoryEntry>,
    pub failure_info: Option<Failure>,
    timing: Timing,
}

#[derive(Clone, Debug, Deserialize)]
struct Timing {
    execution_window: Window,
    #[serde(default)]
    edge_schedules: Vec<Schedule>,
}

#[derive(Clone, Debug, Deserialize)]
struct Schedule {
    edge_id: EdgeId,
    scheduled_start: Option<Date>,
    scheduled_completion: Option<Date>,
}

impl Chain {
    /// Returns the first and the last day that the terms give an edge.
    pub fn window_of(&self, edge: &EdgeId) -> (Date, Date) {
        let Timing { execution_window: all, edge_schedules } = &self.timing;
        let own = edge_schedules.iter().find(|schedule| schedule.edge_id == *edge);
        (
            own.and_then(|own| own.scheduled_start).unwrap_or(all.start),
            own.and_then(|own| own.scheduled_completion).unwrap_or(all.end),
        )
    }
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Edge {
    pub id: EdgeId,
    pub status: EdgeStatus,
    pub provider_id: ParticipantId,
    pub recipient_id: ParticipantId,
    pub offering_id: OfferingId,
    pub offering_summary: Option<String>,
    /// The share that the edge books, if the offering is registered.
    pub offering: Option<Booking>,
    pub need_id: Option<NeedId>,
    #[serde(default)]
    pub dependencies: Vec<EdgeId>,
    pub confirmation: Confirmation,
    /// Only its payer, its payee and the broker see it.
    pub payment: Option<Payment>,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Booking {
    pub quantity: Quantity,
    pub unit: String,
    /// The offering as it was when the chain was proposed.
    pub terms: Option<Offering>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[non_exhaustive]
pub struct Confirmation {
    pub provider_confirmed_at: Option<Timestamp>,
    pub recipient_confirmed_at: Option<Timestamp>,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct HistoryEntry {
    pub timestamp: Timestamp,
    pub event_type: String,
    pub participant_id: Option<ParticipantId>,
    pub edge_id: Option<EdgeId>,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Failure {
    pub failed_at: Timestamp,
    pub failure_reason: String,
    pub failed_edge_id: Option<EdgeId>,
    #[serde(default)]
    pub at_fault: Vec<ParticipantId>,
}
