//! `HealthCheck`: the protocol's one way to warn. The exchange sends one when something happens,
//! never on a schedule.

use sep_engine::chain::{Chain, Edge};
use sep_events::event::{ChainFact, EdgeFact, LifecycleFact, PaymentFact, Warning};
use serde_json::{Value, json};

struct Issue {
    /// The chain's health, and this issue's severity.
    status: (&'static str, &'static str),
    kind: &'static str,
    description: String,
}

const INFO: (&str, &str) = ("healthy", "info");
const WARNING: (&str, &str) = ("warning", "warning");
const AT_RISK: (&str, &str) = ("at_risk", "critical");
const FAILING: (&str, &str) = ("failing", "critical");

pub(super) fn check(chain: &Chain, fact: &ChainFact) -> Option<Value> {
    let Issue { status: (status, severity), kind, description } = issue(fact)?;
    let mut issue = json!({"issue_type": kind, "severity": severity, "description": description});
    let failed = || chain.compensation.as_ref()?.failure.failed_edges.first();
    if let Some(id) = fact.edge_id().or_else(failed) {
        issue.as_object_mut()?.insert("affected_edge_id".to_owned(), json!(id));
    }
    let edge_status = |edge: &Edge| json!({"edge_id": edge.id(), "status": edge.status(chain)});
    Some(json!({
        "check_type": "triggered",
        "status": status,
        "issues": [issue],
        "edge_statuses": chain.edges.iter().map(edge_status).collect::<Vec<_>>(),
    }))
}

fn issue(fact: &ChainFact) -> Option<Issue> {
    let (status, kind, description) = match fact {
        ChainFact::Lifecycle(LifecycleFact::Halted(failure)) => {
            let next = if failure.replaceable {
                "The broker has 72 hours to offer a replacement"
            } else {
                "Every hold is being voided"
            };
            (FAILING, failure.reason.as_str(), format!("The chain has halted. {next}."))
        }
        ChainFact::Lifecycle(LifecycleFact::Alerted { participant_id }) => (
            WARNING,
            "agent_suspended",
            format!(
                "An agent of {participant_id} has been suspended. What it has signed stands, and so do the deadlines."
            ),
        ),
        ChainFact::Edge(id, EdgeFact::Warned { warning, deadline }) => {
            let needed = if *warning == Warning::NotStarted { "started" } else { "delivered" };
            (
                WARNING,
                "schedule_delay",
                format!("Unless {id} is {needed} before {deadline}, the chain fails."),
            )
        }
        ChainFact::Edge(id, EdgeFact::Disputed { .. }) => (
            AT_RISK,
            "checks_not_passed",
            format!("The delivery on {id} failed its checks, or got no verdict. A dispute is open."),
        ),
        ChainFact::Payment(_, fact) => match &**fact {
            PaymentFact::RequiresAction(report) => (
                WARNING,
                "payment_requires_action",
                format!(
                    "The payer must approve {}. The adapter's note on the payment says how.",
                    report.amount
                ),
            ),
            PaymentFact::Declined(report) => {
                let what = format!("The provider declined to {} {}", report.operation, report.amount);
                (
                    AT_RISK,
                    "payment_declined",
                    format!(
                        "{what}. The chain fails unless that is put right within 72 hours of the first decline."
                    ),
                )
            }
            PaymentFact::NeedsAttention { operation, reason } => (
                WARNING,
                "payment_needs_attention",
                format!("The operator must look at the {operation}: {reason}."),
            ),
            PaymentFact::Refunded(report) => {
                (INFO, "payment_refunded", format!("{} has been refunded.", report.amount))
            }
            _ => return None,
        },
        _ => return None,
    };
    Some(Issue { status, kind, description })
}
