//! `ChainFailure`: what the exchange says when a chain does not complete.

use schemars::JsonSchema;
use sep_engine::chain::{Chain, ChainStatus, EdgeStatus};
use sep_events::event::Strategy;
use sep_events::id::{EdgeId, MessageId};
use sep_events::time::Timestamp;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::compensation::{FailureInfo, PlanView, outcome};

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
#[serde(untagged)]
pub(super) enum ChainFailure {
    /// The chain ended before execution began. The protocol has no message for that, so the exchange uses
    /// `ChainFailure`.
    BeforeExecution {
        failed_at: Timestamp,
        failure_reason: &'static str,
        chain_status: ChainStatus,
        reason: &'static str,
    },
    /// The chain has halted. This is sent with each plan that the exchange proposes, and again
    /// when the chain has failed.
    AfterHalt {
        #[serde(flatten)]
        failure: FailureInfo,
        chain_status: ChainStatus,
        affected_edges: Vec<AffectedEdge>,
        /// The compensation plan. It is absent if its strategy is `no_action`, which the protocol does not
        /// allow in this message.
        compensation_plan: Option<Box<PlanView<String>>>,
    },
}

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct AffectedEdge {
    edge_id: EdgeId,
    status_at_failure: EdgeStatus,
    compensation_action: &'static str,
}

impl ChainFailure {
    pub(super) fn before_execution(chain: &Chain, reason: &'static str) -> Self {
        Self::BeforeExecution {
            failed_at: chain.changed_at,
            failure_reason: "other",
            chain_status: chain.status,
            reason,
        }
    }

    pub(super) fn after_halt(chain: &Chain) -> Option<Self> {
        let (failure, plan) = (FailureInfo::of(chain)?, PlanView::of(chain)?);
        let affected = chain.edges.iter().zip(&plan.actions).map(|(edge, planned)| AffectedEdge {
            edge_id: edge.id().clone(),
            status_at_failure: edge.status(chain),
            compensation_action: outcome(planned.action),
        });
        Some(Self::AfterHalt {
            failure,
            chain_status: chain.status,
            affected_edges: affected.collect(),
            compensation_plan: (plan.strategy != Strategy::NoAction)
                .then(|| Box::new(plan.with_actions_as_text())),
        })
    }

    /// Returns the id of the plan that is being voted on, if this message carries one.
    pub(super) fn plan_id(&self) -> Option<MessageId> {
        match self {
            Self::BeforeExecution { .. } => None,
            Self::AfterHalt { compensation_plan, .. } => compensation_plan.as_ref()?.plan_id,
        }
    }
}
