//! The parts of a chain's document that describe a failure and its compensation plan.

use sep_events::prose::{Lookup, Reveal};
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::chain::{Chain, Compensation, Edge, Phase};
use sep_engine::rules::{priority_credits, respond_by};
use sep_events::event::{DeclineReason, FailureReason, Strategy};
use sep_events::id::{EdgeId, MessageId, ParticipantId};
use sep_events::terms::Terms;
use sep_events::time::Timestamp;
use serde::Serialize;
use serde_with::skip_serializing_none;

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct FailureInfo {
    failed_at: Timestamp,
    failure_reason: &'static str,
    failed_edge_id: Option<EdgeId>,
    description: Option<FailureReason>,
    at_fault: Option<Vec<ParticipantId>>,
}

impl FailureInfo {
    pub(super) fn of(chain: &Chain) -> Option<Self> {
        let Some(compensation @ Compensation { failure, halted_at, .. }) = chain.compensation.as_deref()
        else {
            let timeout = Self {
                failed_at: chain.changed_at,
                failure_reason: "confirmation_timeout",
                failed_edge_id: None,
                description: None,
                at_fault: None,
            };
            return (chain.decline_reason == Some(DeclineReason::DeadlinePassed)).then_some(timeout);
        };
        Some(Self {
            failed_at: *halted_at,
            // The protocol has no `failure_reason` for a declined payment or for a cutoff.
            failure_reason: match failure.reason {
                FailureReason::PaymentDeclined => "other",
                FailureReason::Cutoff => FailureReason::EdgeTimeout.as_str(),
                reason => reason.as_str(),
            },
            failed_edge_id: failure.failed_edges.first().cloned(),
            description: Some(failure.reason),
            at_fault: Some(compensation.at_fault().cloned().collect()),
        })
    }
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "PlanOf{A}")]
pub(super) struct PlanView<A = Action> {
    pub strategy: Strategy,
    status: &'static str,
    requires_approval: bool,
    approved_by: Option<Vec<ParticipantId>>,
    pub actions: Vec<A>,
    priority_credits: Vec<ParticipantId>,
    pub plan_id: Option<MessageId>,
    round: u8,
    respond_by: Option<Timestamp>,
    terms: Option<Arc<Terms>>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct Action {
    edge_id: EdgeId,
    pub action: &'static str,
}

impl<A> Reveal for PlanView<A> {
    fn reveal(&mut self, texts: &mut Lookup) {
        self.terms.reveal(texts);
    }
}

impl PlanView {
    pub(super) fn of(chain: &Chain) -> Option<Self> {
        let compensation = chain.compensation.as_deref()?;
        let (strategy, status) = match &compensation.phase {
            Phase::Replacing => (Strategy::Restructure, "proposed"),
            Phase::Voting(vote) => (vote.plan.strategy, "proposed"),
            Phase::Arbitration => (Strategy::PartialComplete, "rejected"),
            Phase::Adopted { strategy, .. } => (*strategy, "executing"),
            Phase::Over(strategy) => (*strategy, "completed"),
            Phase::Assessing => return None,
        };
        let priority_credits =
            if strategy == Strategy::PartialComplete { priority_credits(chain) } else { Vec::new() };
        let action = |edge: &Edge| Action {
            edge_id: edge.id().clone(),
            action: action(compensation, strategy, &priority_credits, edge),
        };
        let vote = chain.vote();
        Some(Self {
            strategy,
            status,
            requires_approval: status == "proposed",
            approved_by: vote.map(|vote| vote.accepted.keys().cloned().collect()),
            actions: chain.edges.iter().map(action).collect(),
            plan_id: vote.map(|vote| vote.plan.plan_id),
            round: compensation.round,
            respond_by: vote.map(|vote| respond_by(chain, vote)),
            terms: vote.and_then(|vote| vote.plan.terms.clone()),
            priority_credits,
        })
    }

    /// Turns each action into a line of text, as the protocol's `ChainFailure` requires.
    pub(super) fn with_actions_as_text(self) -> PlanView<String> {
        let Self {
            strategy,
            status,
            requires_approval,
            approved_by,
            actions,
            priority_credits,
            plan_id,
            round,
            respond_by,
            terms,
        } = self;
        let actions =
            actions.iter().map(|planned| format!("{}: {}", planned.edge_id, planned.action)).collect();
        PlanView {
            strategy,
            status,
            requires_approval,
            approved_by,
            actions,
            priority_credits,
            plan_id,
            round,
            respond_by,
            terms,
        }
    }
}

fn action(
    compensation: &Compensation,
    strategy: Strategy,
    credited: &[ParticipantId],
    edge: &Edge,
) -> &'static str {
    let has_failed = compensation.failure.failed_edges.contains(edge.id());
    match strategy {
        Strategy::Restructure | Strategy::NoAction => "no_action",
        Strategy::FullUnwind if edge.has_moved_value() => "reverse",
        Strategy::PartialComplete if compensation.continuing.contains(edge.id()) => "complete_independently",
        _ if edge.has_moved_value() && !has_failed => "no_action",
        Strategy::PartialComplete if edge.terms.parties().iter().any(|party| credited.contains(party)) => {
            "compensate"
        }
        Strategy::SettleExternally => "compensate",
        Strategy::PartialComplete | Strategy::FullUnwind => "skip",
    }
}

/// Returns an action's name in the past tense, which the protocol uses on an edge.
pub(super) fn outcome(action: &str) -> &'static str {
    match action {
        "reverse" => "reversed",
        "complete_independently" => "completed_independently",
        "compensate" => "compensated",
        _ => "none_required",
    }
}

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct EdgeCompensation {
    action: &'static str,
}

impl EdgeCompensation {
    /// Returns the compensation of each edge, in the order of the chain's edges.
    pub(super) fn each(chain: &Chain, plan: Option<&PlanView>) -> Vec<Option<Self>> {
        let is_settled = chain.adopted_strategy().is_some();
        let of = |index: usize| match plan.and_then(|plan| plan.actions.get(index)) {
            Some(planned) if is_settled => Some(Self { action: outcome(planned.action) }),
            _ => chain.compensation.is_some().then_some(Self { action: "pending" }),
        };
        (0..chain.edges.len()).map(of).collect()
    }
}
