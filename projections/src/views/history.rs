//! A chain's history, mapped onto the protocol's small set of event types.

use schemars::JsonSchema;
use sep_events::event::{ChainFact, DeclineReason, EdgeFact, Event, LifecycleFact};
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::time::Timestamp;
use serde::Serialize;
use serde_with::skip_serializing_none;

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct HistoryEntry {
    timestamp: Timestamp,
    event_type: &'static str,
    participant_id: Option<ParticipantId>,
    edge_id: Option<EdgeId>,
    notes: Option<String>,
}

/// The protocol's name for a step, with a note where that name alone would mislead.
type Named = Option<(&'static str, Option<String>)>;

impl HistoryEntry {
    pub(super) fn of(event: &Event, fact: &ChainFact) -> Option<Self> {
        let (event_type, notes) = match fact {
            ChainFact::Lifecycle(fact) => of_chain(fact)?,
            ChainFact::Edge(_, fact) => of_edge(fact)?,
            ChainFact::Payment(..) | ChainFact::Compensation(_) | ChainFact::Approval(_) => return None,
        };
        // Who raised or ended a dispute is one of its details, which not every member may see.
        let actor =
            event.cause.authority().filter(|_| !matches!(event_type, "edge_disputed" | "edge_resolved"));
        let participant_id = actor.map(|authority| authority.participant().clone());
        Some(Self {
            timestamp: event.time,
            event_type,
            participant_id,
            edge_id: fact.edge_id().cloned(),
            notes,
        })
    }
}

fn of_chain(fact: &LifecycleFact) -> Named {
    let noted = |name, note: &str| (name, Some(note.to_owned()));
    Some(match fact {
        LifecycleFact::Proposed { .. } => ("submitted", None),
        LifecycleFact::Revised { .. } => noted("submitted", "revised"),
        LifecycleFact::Abandoned {} => ("chain_abandoned", None),
        LifecycleFact::Confirmed { .. } => ("participant_confirmed", None),
        LifecycleFact::Amended { .. } => {
            noted("participant_confirmed", "with conditions, which the others must confirm")
        }
        LifecycleFact::Declined { reason: DeclineReason::ParticipantDeclined, .. } => {
            ("participant_declined", None)
        }
        LifecycleFact::Declined { .. } => noted("participant_declined", "the confirmation deadline passed"),
        LifecycleFact::Committed { .. } => ("all_confirmed", None),
        LifecycleFact::Cancelled { reason } => noted("chain_cancelled", reason.as_str()),
        LifecycleFact::Executing {} => ("execution_started", None),
        LifecycleFact::Extended(outage) => noted(
            "health_check",
            &format!("deadlines moved for an outage from {} to {}", outage.from, outage.to),
        ),
        LifecycleFact::Rewound {} => noted("health_check", "the operator set the exchange's clock back"),
        LifecycleFact::Completed {} => ("chain_completed", None),
        LifecycleFact::Halted(failure) => noted("health_check", &format!("halted: {}", failure.reason)),
        LifecycleFact::Restructured { .. } => ("chain_restructured", None),
        LifecycleFact::Failed { strategy, .. } => noted("chain_failed", strategy.as_str()),
        LifecycleFact::Alerted { participant_id } => {
            noted("health_check", &format!("an agent of {participant_id} was suspended"))
        }
        LifecycleFact::Unconfirmed { participant_id } => {
            noted("health_check", &format!("{participant_id} must agree again"))
        }
        LifecycleFact::Blamed { participant_id, reason, .. } => {
            noted("health_check", &format!("{participant_id} is at fault: {reason}"))
        }
        LifecycleFact::Blocked { obstacle } => {
            noted("health_check", &format!("it cannot commit: {obstacle}"))
        }
        LifecycleFact::Unblocked {} => noted("health_check", "it can commit again"),
        LifecycleFact::SetAside { .. } => noted("health_check", "set aside for the operator"),
        LifecycleFact::Resumed {} => noted("health_check", "resumed by the operator"),
        LifecycleFact::Erased { participant_id: None } => {
            noted("health_check", "its stored texts were erased")
        }
        LifecycleFact::Erased { participant_id: Some(author) } => {
            noted("health_check", &format!("the stored texts of {author} were erased"))
        }
        LifecycleFact::Countered { .. }
        | LifecycleFact::CancellationRequested { .. }
        | LifecycleFact::AccountsAwaited { .. }
        | LifecycleFact::Restated { .. }
        | LifecycleFact::Credited { .. } => return None,
    })
}

fn of_edge(fact: &EdgeFact) -> Named {
    Some(match fact {
        EdgeFact::Started {} => ("edge_started", None),
        EdgeFact::Warned { warning, deadline } => {
            ("timeout_warning", Some(format!("{warning}; the chain fails at {deadline}")))
        }
        EdgeFact::Delivered { .. } => ("edge_completed", None),
        EdgeFact::Satisfied { by_check: true, .. } => {
            ("edge_satisfied", Some("it passed its checks".to_owned()))
        }
        EdgeFact::Satisfied { signal, .. } => (
            "edge_satisfied",
            signal.is_none().then(|| "no response within the satisfaction window".to_owned()),
        ),
        EdgeFact::Disputed { .. } => ("edge_disputed", None),
        EdgeFact::DisputeClosed { .. } => ("edge_resolved", None),
        EdgeFact::Checked { .. }
        | EdgeFact::DisputeAnswered { .. }
        | EdgeFact::DisputeEscalated { .. }
        | EdgeFact::DisputeWarned { .. } => {
            return None;
        }
    })
}
