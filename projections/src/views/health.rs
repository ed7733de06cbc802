//! `HealthCheck`: the protocol's one way to warn. The exchange sends one when something happens,
//! never on a schedule.

use schemars::JsonSchema;
use sep_engine::chain::{Chain, Edge, EdgeStatus};
use sep_engine::rules::party_to_escalate;
use sep_events::event::{AttentionReason, ChainFact, Delay, EdgeFact, LifecycleFact, PaymentFact, Reversal};
use sep_events::id::EdgeId;
use sep_events::payment::Operation;
use serde::Serialize;
use serde_with::skip_serializing_none;

/// An issue, as `((chain status, severity), issue type, description)`.
type Issue = ((&'static str, &'static str), &'static str, String);

const INFO: (&str, &str) = ("healthy", "info");
const WARNING: (&str, &str) = ("warning", "warning");
const AT_RISK: (&str, &str) = ("at_risk", "critical");
const FAILING: (&str, &str) = ("failing", "critical");

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct HealthCheck {
    check_type: &'static str,
    /// The chain's health: `healthy`, `warning`, `at_risk` or `failing`.
    status: &'static str,
    issues: [HealthIssue; 1],
    edge_statuses: Vec<EdgeHealth>,
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
struct HealthIssue {
    issue_type: &'static str,
    /// How serious the issue is: `info`, `warning` or `critical`.
    severity: &'static str,
    description: String,
    affected_edge_id: Option<EdgeId>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct EdgeHealth {
    edge_id: EdgeId,
    status: EdgeStatus,
}

impl HealthCheck {
    /// Returns the warning about `fact`, or `None` if `fact` calls for none.
    pub(super) fn of(chain: &Chain, fact: &ChainFact) -> Option<Self> {
        let ((status, severity), issue_type, description) = match fact {
            ChainFact::Lifecycle(fact) => of_chain(chain, fact)?,
            ChainFact::Edge(id, fact) => of_edge(chain, chain.edge(id)?, fact)?,
            ChainFact::Payment(_, fact) => of_payment(chain, fact)?,
            ChainFact::Compensation(_) | ChainFact::Approval(_) => return None,
        };
        let failed = || match fact {
            ChainFact::Lifecycle(LifecycleFact::Blamed { failed_edge_id, .. }) => Some(failed_edge_id),
            _ => chain.compensation.as_ref()?.failure.failed_edges.first(),
        };
        let affected_edge_id = fact.edge_id().or_else(failed).cloned();
        let edge_health = |edge: &Edge| EdgeHealth { edge_id: edge.id().clone(), status: edge.status(chain) };
        Some(Self {
            check_type: "triggered",
            status,
            issues: [HealthIssue { issue_type, severity, description, affected_edge_id }],
            edge_statuses: chain.edges.iter().map(edge_health).collect(),
        })
    }
}

fn of_chain(chain: &Chain, fact: &LifecycleFact) -> Option<Issue> {
    Some(match fact {
        LifecycleFact::Halted(failure) => {
            let next = if failure.replaceable {
                "The broker has 72 hours to offer a replacement"
            } else if chain.rules.is_first() {
                "Every hold is being voided"
            } else {
                "Holds are being voided, except those for delivered work"
            };
            (FAILING, failure.reason.as_str(), format!("The chain has halted. {next}."))
        }
        LifecycleFact::Blamed { participant_id, reason, failed_edge_id } => {
            (FAILING, reason.as_str(), format!("{participant_id} is at fault for {failed_edge_id}."))
        }
        LifecycleFact::Alerted { participant_id } => (
            WARNING,
            "agent_suspended",
            format!(
                "An agent of {participant_id} has been suspended. What it has signed stands, and so do the deadlines."
            ),
        ),
        LifecycleFact::Unconfirmed { participant_id } => (
            WARNING,
            "confirmation_dropped",
            format!(
                "The agent that agreed for {participant_id} has been suspended, so {participant_id} must agree again."
            ),
        ),
        LifecycleFact::Blocked { obstacle } => (
            AT_RISK,
            "proposal_blocked",
            format!("The proposal cannot commit: {obstacle}. Revise or abandon it."),
        ),
        LifecycleFact::AccountsAwaited { accounts } => {
            let each: Vec<_> = accounts
                .iter()
                .map(|each| format!("{} for {} on {}", each.participant_id, each.purpose, each.rail))
                .collect();
            (
                WARNING,
                "account_needed",
                format!("The chain cannot start until these have usable accounts: {}.", each.join("; ")),
            )
        }
        LifecycleFact::Unblocked {} => {
            (INFO, "proposal_unblocked", "The proposal can commit again.".to_owned())
        }
        LifecycleFact::SetAside { .. } => (
            AT_RISK,
            "chain_set_aside",
            "The exchange cannot go on with this chain. Its deadlines wait until the operator resumes it."
                .to_owned(),
        ),
        LifecycleFact::Erased { participant_id } => {
            let whose = participant_id.as_ref().map_or("everyone", |author| author.as_str());
            (
                INFO,
                "texts_erased",
                format!(
                    "The texts, deliverables and notes that {whose} stored in this chain have been erased. Erase your own copies too, unless you must keep them."
                ),
            )
        }
        LifecycleFact::Resumed {} => (
            INFO,
            "chain_resumed",
            "The chain goes on, and its deadlines have moved by the pause.".to_owned(),
        ),
        _ => return None,
    })
}

fn of_edge(chain: &Chain, edge: &Edge, fact: &EdgeFact) -> Option<Issue> {
    let id = edge.id();
    Some(match fact {
        EdgeFact::Warned { warning, deadline } => {
            let needed = if *warning == Delay::NotStarted { "started" } else { "delivered" };
            let outcome = if chain.is_on_course() { "the chain fails" } else { "its provider is at fault" };
            (WARNING, "schedule_delay", format!("Unless {id} is {needed} before {deadline}, {outcome}."))
        }
        EdgeFact::Disputed { .. } => (
            AT_RISK,
            "checks_not_passed",
            format!("The delivery on {id} failed its checks, or got no verdict. A dispute is open."),
        ),
        EdgeFact::DisputeWarned { deadline } => {
            let description = match party_to_escalate(edge, edge.open_dispute()?) {
                Some(party) => format!(
                    "Unless the dispute on {id} is settled or escalated before {deadline}, {party} loses it."
                ),
                None => {
                    format!("Unless the dispute on {id} is settled or ruled on before {deadline}, it lapses.")
                }
            };
            (AT_RISK, "dispute_ending", description)
        }
        _ => return None,
    })
}

fn of_payment(chain: &Chain, fact: &PaymentFact) -> Option<Issue> {
    Some(match fact {
        PaymentFact::RequiresAction(report) if report.payee_must_act => (
            WARNING,
            "refund_requires_action",
            format!("The payee must approve a refund of {}. The adapter's note to it says how.", report.amount),
        ),
PaymentFact::RequiresAction(report) => (
            WARNING,
            "payment_requires_action",
            format!("The payer must approve {}. The adapter's note on the payment says how.", report.amount),
        ),
        PaymentFact::Declined(report) => {
            let what = format!("The provider declined to {} {}", report.operation, report.amount);
            let outcome = if chain.is_on_course() { "The chain fails" } else { "The payment is written off" };
            (
                AT_RISK,
                "payment_declined",
                format!("{what}. {outcome} unless that is put right within 72 hours of the first decline."),
            )
        }
        PaymentFact::Protected {} => (
            WARNING,
            "payment_protected",
            "The chain has halted, but the hold is kept. It is captured if the payee's work stands."
                .to_owned(),
        ),
        PaymentFact::WrittenOff {} => (
            WARNING,
            "payment_written_off",
            "The payment will not be taken, and any hold is voided.".to_owned(),
        ),
        PaymentFact::NeedsAttention { operation: Operation::Capture, reason: AttentionReason::Mismatch } => (
            WARNING,
            "payment_needs_attention",
            "The payee has taken a hold at the provider that was not due, and the payer is owed it. The operator can order a refund.".to_owned(),
        ),
        PaymentFact::NeedsAttention { operation, reason } => (
            WARNING,
            "payment_needs_attention",
            format!("The operator must look at the {operation}: {}.", match reason {
                AttentionReason::KeepsFailing => "it has been refused",
                AttentionReason::NoOutcome => "its outcome is not known",
                AttentionReason::Mismatch => "the provider's records differ from the log",
                AttentionReason::Unsupported => "the rail cannot make it",
            }),
        ),
        PaymentFact::Reversed(Reversal { kind, amount, .. }) => {
            (AT_RISK, "payment_reversed", format!("{amount} has gone back to the payer, by a {kind} at the provider."))
        }
        PaymentFact::ReversalUpheld(Reversal { kind, amount, .. }) => {
            (WARNING, "reversal_upheld", format!("The {kind} of {amount} is final, and the payer keeps the money."))
        }
        PaymentFact::ReversalUndone(Reversal { kind, amount, .. }) => {
            (INFO, "reversal_undone", format!("The {kind} of {amount} is undone, and the payee has the money again."))
        }
        PaymentFact::Dismissed { statement: Some(statement), .. } => {
            (INFO, "payment_settled", format!("The operator has closed the payment as settled: {}", statement.as_str()))
        }
        PaymentFact::Refunded(report) => {
            (INFO, "payment_refunded", format!("{} has been refunded.", report.amount))
        }
        _ => return None,
    })
}
