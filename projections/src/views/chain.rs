//! A chain in the form of the protocol's `exchange-chain` schema.

use std::sync::Arc;

use sep_engine::chain::{Chain, ChainStatus, Edge, EdgeStatus, Stage};
use sep_events::authority::Authority;
use sep_events::crypto::Digest;
use sep_events::event::DeclineReason;
use sep_events::id::{ChainId, EdgeId, MessageId, OfferingId, ParticipantId};
use sep_events::message::{DisputeType, Satisfaction};
use sep_events::terms::{self, CircuitBreaker, Condition, EdgeType, Window};
use sep_events::text::Text;
use sep_events::time::{Date, Timestamp};
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::PaymentView;
use super::remarks::{self, HistoryEntry, Remarks};

#[skip_serializing_none]
#[derive(Debug, Serialize)]
pub struct ChainView {
    id: ChainId,
    status: ChainStatus,
    created_at: Timestamp,
    updated_at: Timestamp,
    broker_id: ParticipantId,
    terms_message_id: MessageId,
    conditions: Arc<Vec<Condition>>,
    commitment_hash: Option<Digest>,
    edges: Vec<EdgeView>,
    timing: Timing,
    metadata: Metadata,
    history: Vec<HistoryEntry>,
    failure_info: Option<FailureInfo>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize)]
struct EdgeView {
    id: EdgeId,
    edge_type: EdgeType,
    provider_id: ParticipantId,
    recipient_id: ParticipantId,
    offering_id: OfferingId,
    offering_summary: Option<Text<500>>,
    status: EdgeStatus,
    dependencies: Vec<EdgeId>,
    confirmation: Confirmation,
    execution: Execution,
    satisfaction: Option<Verdict>,
    dispute_details: Option<DisputeDetails>,
    payment: Option<PaymentView>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize)]
struct Confirmation {
    provider_confirmed_at: Option<Timestamp>,
    recipient_confirmed_at: Option<Timestamp>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize)]
struct Execution {
    started_at: Option<Timestamp>,
    completed_at: Option<Timestamp>,
    notes: Option<String>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize)]
struct Verdict {
    recipient_signal: Satisfaction,
    /// The schema allows half of what a message may say.
    recipient_feedback: Option<Text<500>>,
}

#[derive(Debug, Serialize)]
struct DisputeDetails {
    dispute_type: DisputeType,
    raised_at: Timestamp,
    raised_by: ParticipantId,
}

#[derive(Debug, Serialize)]
struct Timing {
    confirmation_deadline: Timestamp,
    execution_window: Window,
    edge_schedules: Vec<Schedule>,
    circuit_breaker: CircuitBreaker,
}

#[skip_serializing_none]
#[derive(Debug, Serialize)]
struct Schedule {
    edge_id: EdgeId,
    scheduled_start: Option<Date>,
    scheduled_completion: Option<Date>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize)]
struct Metadata {
    participant_count: usize,
    match_score: Option<f64>,
    #[serde(flatten)]
    proposed: remarks::Metadata,
}

#[derive(Debug, Serialize)]
struct FailureInfo {
    failed_at: Timestamp,
    failure_reason: &'static str,
}

impl ChainView {
    pub(crate) fn of(chain: &Chain, mut remarks: Remarks, viewer: &Authority) -> Self {
        let timed_out = chain.decline_reason == Some(DeclineReason::DeadlinePassed);
        Self {
            id: chain.id.clone(),
            status: chain.status,
            created_at: chain.proposed_at,
            updated_at: chain.updated_at,
            broker_id: chain.broker_id.clone(),
            terms_message_id: chain.terms_message_id,
            conditions: Arc::clone(&chain.conditions),
            commitment_hash: remarks.commitment_hash,
            edges: chain.edges.iter().map(|edge| EdgeView::of(chain, edge, &mut remarks, viewer)).collect(),
            timing: Timing::of(&chain.terms.timing),
            metadata: Metadata {
                participant_count: chain.terms.participants().len(),
                match_score: remarks.proposal.match_rationale.match_score,
                proposed: remarks.proposal.metadata,
            },
            history: remarks.history,
            failure_info: timed_out.then_some(FailureInfo {
                failed_at: chain.updated_at,
                failure_reason: "confirmation_timeout",
            }),
        }
    }
}

impl EdgeView {
    fn of(chain: &Chain, edge: &Edge, remarks: &mut Remarks, viewer: &Authority) -> Self {
        let terms = (*edge.terms).clone();
        let sees_disputes = viewer.oversees() || edge.has_party(viewer.participant());
        let dispute = match &edge.stage {
            Stage::Disputed(dispute) => Some(dispute),
            _ => None,
        };
        let verdict = remarks.verdicts.remove(edge.id()).filter(|_| sees_disputes || dispute.is_none());
        let [provider_confirmed_at, recipient_confirmed_at] =
            terms.parties().map(|party| chain.confirmations.get(party).copied());
        Self {
            status: edge.status(chain),
            confirmation: Confirmation { provider_confirmed_at, recipient_confirmed_at },
            execution: Execution {
                started_at: edge.started_at,
                completed_at: edge.delivered_at,
                notes: remarks.deliveries.remove(edge.id()).and_then(|delivery| delivery.notes),
            },
            satisfaction: verdict.map(|verdict| Verdict {
                recipient_signal: verdict.signal,
                recipient_feedback: verdict.feedback.as_deref().map(Text::shortened),
            }),
            dispute_details: dispute.filter(|_| sees_disputes).map(|dispute| DisputeDetails {
                dispute_type: dispute.kind,
                raised_at: dispute.raised_at,
                raised_by: dispute.raised_by.clone(),
            }),
            payment: PaymentView::of(chain, edge),
            id: terms.edge_id,
            edge_type: terms.edge_type,
            provider_id: terms.provider_id,
            recipient_id: terms.recipient_id,
            offering_id: terms.offering_id,
            offering_summary: terms.offering_summary,
            dependencies: terms.dependencies,
        }
    }
}

impl Timing {
    fn of(timing: &terms::Timing) -> Self {
        let schedule = |schedule: &terms::EdgeSchedule| Schedule {
            edge_id: schedule.edge_id.clone(),
            scheduled_start: schedule.earliest_start,
            scheduled_completion: schedule.latest_completion,
        };
        Self {
            confirmation_deadline: timing.confirmation_deadline,
            execution_window: timing.execution_window,
            edge_schedules: timing.edge_schedules.iter().map(schedule).collect(),
            circuit_breaker: timing.circuit_breaker,
        }
    }
}
