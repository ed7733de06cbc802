//! A chain in the form of the protocol's `exchange-chain` schema.

use sep_events::prose::{Lookup, Reveal};
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::chain::{Chain, ChainStatus};
use sep_engine::rules::{Wait, cutoff, latest_end, waits};
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId, MessageId, ParticipantId};
use sep_events::terms::{self, CircuitBreaker, Condition, Window};
use sep_events::time::{Date, Timestamp};
use sep_events::version::RulesVersion;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::commentary::{self, Commentary};
use super::compensation::{EdgeCompensation, FailureInfo, PlanView};
use super::edge::EdgeView;
use super::history::HistoryEntry;
use crate::visibility::Viewer;

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
pub struct ChainView {
    id: ChainId,
    status: ChainStatus,
    created_at: Timestamp,
    updated_at: Timestamp,
    broker_id: ParticipantId,
    /// The version of the rules that the chain runs under.
    rules: RulesVersion,
    /// The time after which no work can be delivered. Absent under version 1 of the rules.
    cutoff: Option<Timestamp>,
    /// The time by which the chain will have ended, with no money held or owed. Absent under
    /// version 1 of the rules.
    latest_end: Option<Timestamp>,
    terms_message_id: MessageId,
    terms_hash: Option<Digest>,
    pub conditions: Arc<Vec<Condition>>,
    pub commitment_hash: Option<Digest>,
    pub edges: Vec<EdgeView>,
    timing: Timing,
    metadata: Metadata,
    history: Vec<HistoryEntry>,
    failure_info: Option<FailureInfo>,
    compensation_plan: Option<PlanView>,
    waiting_on: Vec<Wait>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct Timing {
    confirmation_deadline: Timestamp,
    execution_window: Window,
    edge_schedules: Vec<Schedule>,
    circuit_breaker: CircuitBreaker,
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
struct Schedule {
    edge_id: EdgeId,
    scheduled_start: Option<Date>,
    scheduled_completion: Option<Date>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
struct Metadata {
    participant_count: usize,
    match_score: Option<f64>,
    #[serde(flatten)]
    proposed: commentary::Metadata,
}

impl ChainView {
    pub(crate) fn of(chain: &Chain, mut commentary: Commentary, viewer: Viewer<'_>) -> Self {
        let compensation_plan = PlanView::of(chain);
        let edges = chain.edges.iter().zip(EdgeCompensation::each(chain, compensation_plan.as_ref()));
        Self {
            id: chain.id.clone(),
            status: chain.status,
            created_at: chain.proposed_at,
            updated_at: chain.changed_at,
            rules: chain.rules,
            cutoff: cutoff(chain),
            latest_end: latest_end(chain, &chain.terms),
            broker_id: chain.broker_id.clone(),
            terms_message_id: chain.terms_message_id,
            terms_hash: chain.status.is_negotiating().then(|| chain.terms_hash()),
            conditions: Arc::clone(&chain.conditions),
            commitment_hash: commentary.commitment_hash,
            edges: edges
                .map(|(edge, compensation)| EdgeView::of(chain, edge, compensation, &mut commentary, viewer))
                .collect(),
            timing: Timing::of(&chain.terms.timing),
            metadata: Metadata {
                participant_count: chain.terms.participants().len(),
                match_score: commentary.proposal.match_rationale.match_score,
                proposed: commentary.proposal.metadata,
            },
            history: commentary.history,
            failure_info: FailureInfo::of(chain),
            compensation_plan,
            waiting_on: waits(chain),
        }
    }
}

impl Reveal for ChainView {
    fn reveal(&mut self, texts: &mut Lookup) {
        texts.in_conditions(&self.id, &mut self.conditions);
        for edge in &mut self.edges {
            edge.reveal(&self.id, texts);
        }
        self.compensation_plan.reveal(texts);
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
