//! A chain as a saga: each forward step beside its undo, and how far each has got.
//!
//! | Step | Taken by | Undo | Undone by |
//! |---|---|---|---|
//! | `commit` to terms | The parties | `wind_up` the chain | The parties' plan, an arbiter or a deadline |
//! | `hold` the payer's money | [`crate::payment`] | `void` the hold | [`crate::compensation`] |
//! | `deliver` the work | Its provider | `reverse` the delivery | The parties, under `full_unwind` |
//! | `capture` the money | [`crate::payment`] | `refund` it | [`crate::compensation`] |
//!
//! The rules decide when a step or its undo is due. This module only reads what they have decided.

#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use sep_engine::chain::{Chain, ChainStatus, Edge, Payment, Phase, Stage};
use sep_engine::rules::{Involvement as _, may_finish, needs_its_money};
use sep_events::event::Strategy;
use sep_events::id::{ChainId, EdgeId};
use sep_events::money::Amount;
use sep_events::named_enum;
use sep_events::payment::Operation;
use serde::Serialize;

use self::StepState::{BeingUndone, Done, Stuck, Undone, Waiting};

named_enum! {
    pub enum Action {
        Commit = "commit",
        Hold = "hold",
        Deliver = "deliver",
        Capture = "capture",
    }
}

named_enum! {
    pub enum Undo {
        WindUp = "wind_up",
        Void = "void",
        Reverse = "reverse",
        Refund = "refund",
    }
}

impl Action {
    pub fn undo(self) -> Undo {
        match self {
            Self::Commit => Undo::WindUp,
            Self::Hold => Undo::Void,
            Self::Deliver => Undo::Reverse,
            Self::Capture => Undo::Refund,
        }
    }
}

named_enum! {
    pub enum StepState {
        Waiting = "waiting",
        Done = "done",
        BeingUndone = "being_undone",
        Undone = "undone",
        /// The exchange has stopped trying, and the step needs the operator's attention.
        Stuck = "stuck",
    }
}

/// A chain's steps. A step that never took effect, and now never will, is left out.
#[derive(Debug, Serialize, JsonSchema)]
pub struct SagaView {
    pub chain_id: ChainId,
    /// The commitment comes first, then the holds, then each edge's delivery and capture.
    pub steps: Vec<SagaStep>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct SagaStep {
    pub step: Action,
    /// What undoes the step, if the chain fails.
    pub undo: Undo,
    /// The edge that the step belongs to. Every step but `commit` has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edge_id: Option<EdgeId>,
    pub state: StepState,
    /// A sentence that explains the state to a person. A later release may reword it.
    pub detail: &'static str,
}

/// A step's state, with a sentence that explains it. `None` leaves the step out of the view.
type Progress = Option<(StepState, &'static str)>;

impl SagaView {
    pub fn of(chain: &Chain) -> Self {
        let step = |step: Action, edge: Option<&Edge>, progress: Progress| {
            let (state, detail) = progress?;
            Some(SagaStep {
                step,
                undo: step.undo(),
                edge_id: edge.map(|edge| edge.id().clone()),
                state,
                detail,
            })
        };
        let holds =
            chain.payments().map(|(edge, payment)| step(Action::Hold, Some(edge), hold(chain, payment)));
        let edges = chain.edges.iter().flat_map(|edge| {
            let captured = edge.payment.as_ref().and_then(|payment| capture(chain, payment));
            [
                step(Action::Deliver, Some(edge), deliver(chain, edge)),
                step(Action::Capture, Some(edge), captured),
            ]
        });
        let steps = [step(Action::Commit, None, commit(chain))].into_iter().chain(holds).chain(edges);
        Self { chain_id: chain.id.clone(), steps: steps.flatten().collect() }
    }
}

/// Forward: every party confirms. Undo: the chain is cancelled, or halts and is wound up by a plan.
fn commit(chain: &Chain) -> Progress {
    Some(match chain.status {
        _ if chain.set_aside.is_some() => (Stuck, "The chain is set aside until the operator resumes it."),
        ChainStatus::Proposed | ChainStatus::Confirming => (Waiting, "Not every party has confirmed."),
        ChainStatus::Declined | ChainStatus::Abandoned => return None,
        ChainStatus::Cancelled => (Undone, "The chain was cancelled."),
        ChainStatus::Failed => (Undone, "The chain has failed."),
        _ if chain.may_be_restructured() => {
            (Waiting, "The chain has halted, and may go on with another provider.")
        }
        _ if chain.compensation.is_some() => (BeingUndone, "The chain has halted, and is being wound up."),
        _ => (Done, "Every party has confirmed."),
    })
}

/// Forward: the rail holds the payer's money. Undo: the hold is voided.
fn hold(chain: &Chain, payment: &Payment) -> Progress {
    let is_needed = may_be_taken(chain, payment) && !payment.captured;
    let has_old_hold = !payment.stale_holds.is_empty();
    Some(if !payment.settlement.capabilities.hold {
        return None;
    } else if has_given_up(payment, Operation::Void) {
        (Stuck, "The hold could not be voided.")
    } else if has_given_up(payment, Operation::Authorize) {
        (Stuck, "The rail has not said whether it holds the money.")
    } else if payment.captured {
        (Done, "The hold was captured.")
    } else if payment.dismissed {
        (Undone, "The exchange is doing no more about the hold.")
    } else if is_needed && payment.hold.is_some() {
        (Done, "The money is held.")
    } else if is_needed && payment.awaits_payer() {
        (Waiting, "The payer must approve the hold.")
    } else if is_needed {
        (Waiting, "The money is not held yet.")
    } else if payment.is_awaiting(Operation::Capture) {
        (Done, "The money is held, and its capture was requested.")
    } else if payment.hold.is_some() || has_old_hold {
        (BeingUndone, "The hold is being voided.")
    } else if payment.is_awaiting(Operation::Authorize) {
        (BeingUndone, "The request for a hold is being withdrawn.")
    } else if payment.has_had_hold() && is_in_question(payment) {
        (Stuck, "The hold is gone, and the payee may have taken the money.")
    } else if payment.has_had_hold() {
        (Undone, "No money is held any more.")
    } else {
        return None;
    })
}

/// Forward: the provider delivers, and the recipient is satisfied. Undo: the parties give the work back.
fn deliver(chain: &Chain, edge: &Edge) -> Progress {
    let is_unwound = chain.adopted_strategy() == Some(Strategy::FullUnwind) && edge.has_moved_value();
    let needs_replacing = chain.may_be_restructured()
        && chain.compensation.as_ref().is_some_and(|halt| halt.failure.failed_edges.contains(edge.id()));
    let may_go_on = chain.status.is_negotiating()
        || chain.is_on_course()
        || chain.may_be_restructured()
        || chain.continues_since(edge).is_some()
        || may_finish(chain, edge);
    Some(match edge.stage {
        _ if !edge.terms.is_work() => return None,
        _ if is_unwound && matches!(chain.phase(), Some(Phase::Over(_))) => {
            (Undone, "The exchange's part is over. Giving the work back is up to the parties.")
        }
        _ if is_unwound => (BeingUndone, "A full unwind was adopted."),
        _ if edge.is_satisfied() => (Done, "The delivery stands."),
        _ if needs_replacing => (Waiting, "The edge needs another provider."),
        Stage::Disputed => (Waiting, "The edge is in dispute."),
        Stage::Delivered if chain.is_judging() => (Waiting, "The delivery has not been accepted yet."),
        Stage::Delivered => (Done, "The work was delivered."),
        Stage::Resolved(_) if edge.has_moved_value() => (Undone, "The delivery did not stand."),
        Stage::InProgress if may_go_on => (Waiting, "The work is in progress."),
        Stage::NotStarted if may_go_on => (Waiting, "The work has not started."),
        _ => return None,
    })
}

/// Forward: the rail pays the payee. Undo: the money is refunded, in whole or in part.
fn capture(chain: &Chain, payment: &Payment) -> Progress {
    Some(if has_given_up(payment, Operation::Refund) {
        (Stuck, "A refund is owed, and could not be paid.")
    } else if payment.is_recovering {
        (BeingUndone, "The payee took money that was not due, and it is being refunded.")
    } else if !payment.taken_holds.is_empty() {
        (Stuck, "The payee has taken money that was not due.")
    } else if is_in_question(payment) {
        (Stuck, "The rail's records are missing or differ from the log, so the payee may have the money.")
    } else if payment.refund_owed().is_some() && payment.dismissed {
        (Undone, "The exchange is doing no more about the refund.")
    } else if payment.awaits_payee() {
        (BeingUndone, "A refund is owed, and the payee must approve it.")
    } else if payment.refund_owed().is_some() {
        (BeingUndone, "A refund is on its way.")
    } else if payment.captured && payment.kept().is_none() {
        (Undone, "The money was refunded.")
    } else if payment.refunded > Amount::ZERO {
        (Done, "The payee was paid, and part of it was refunded.")
    } else if payment.captured {
        (Done, "The payee was paid.")
    } else if payment.is_awaiting(Operation::Capture) && payment.awaits_payer() {
        (Waiting, "The payer must approve the payment.")
    } else if payment.is_awaiting(Operation::Capture) {
        (Waiting, "The capture was requested.")
    } else if may_be_taken(chain, payment) {
        (Waiting, "The payee has not been paid yet.")
    } else {
        return None;
    })
}

fn may_be_taken(chain: &Chain, payment: &Payment) -> bool {
    !payment.dismissed && (chain.status.is_negotiating() || needs_its_money(chain, payment))
}

/// Returns whether the exchange cannot tell if the payee has the money.
fn is_in_question(payment: &Payment) -> bool {
    has_given_up(payment, Operation::Capture) || has_given_up(payment, Operation::Status)
}

fn has_given_up(payment: &Payment, operation: Operation) -> bool {
    payment.attention.contains_key(&operation)
}
