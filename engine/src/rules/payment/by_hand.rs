//! Retrying, reconciling or dismissing a payment on request.

use sep_events::authority::{Authority, Scope};
use sep_events::event::{AttentionReason, ChainFact, PaymentFact};
use sep_events::id::{ChainId, EdgeId};
use sep_events::payment::Operation;
use sep_events::refusal::{Code, Refusal};

use super::step::may_run;
use crate::chain::{Chain, Edge, Payment};
use crate::command::PaymentAction;
use crate::rules::granted;
use crate::rules::involvement::Involvement as _;
use crate::rules::set_aside::require_not_set_aside;
use crate::rules::turn::invalid_transition;
use crate::state::State;

/// Decides a manual action on a payment. Returns `None` if a reconciliation is asked for and is already due.
pub(in crate::rules) fn decide(
    state: &State,
    authority: &Authority,
    chain_id: &ChainId,
    edge_id: &EdgeId,
    action: PaymentAction,
) -> Result<Option<ChainFact>, Refusal> {
    let find = || {
        let chain = state.chain(chain_id).filter(|chain| !chain.is_closed())?;
        let (edge, payment) = chain.payments().find(|(edge, _)| edge.id() == edge_id)?;
        may_ask(state, authority, edge, payment, action).then_some((chain, edge, payment))
    };
    let unknown = || {
        Code::NotFound
            .because(format_args!("{chain_id} has no open payment on {edge_id} that you may {action}"))
    };
    let (chain, edge, payment) = find().ok_or_else(unknown)?;
    require_not_set_aside(chain)?;
    Ok(fact(chain, payment, action)?.map(|fact| super::fact(edge, payment, fact)))
}

/// Returns whether the caller may ask for `action`. The operator may ask for any. A payer that has fixed its
/// account may retry, and the rail's adapter may ask to reconcile.
fn may_ask(
    state: &State,
    authority: &Authority,
    edge: &Edge,
    payment: &Payment,
    action: PaymentAction,
) -> bool {
    let with = |scope| granted(state, authority, scope).ok();
    with(Scope::Operate).is_some()
        || match action {
            PaymentAction::Retry => {
                let is_for_the_operator = payment.attention.iter().any(|(operation, reason)| {
                    *reason == AttentionReason::Mismatch
                        || !matches!(operation, Operation::Authorize | Operation::Capture)
                });
                with(Scope::Confirm).is_some_and(|payer| !payer.provisional_scopes.contains(&Scope::Confirm))
                    && edge.terms.recipient_id == *authority.participant()
                    && !is_for_the_operator
            }
            PaymentAction::Reconcile => with(Scope::Settle)
                .is_some_and(|adapter| adapter.rails.contains(&payment.settlement.protocol.rail)),
            PaymentAction::Dismiss => false,
        }
}

fn fact(chain: &Chain, payment: &Payment, action: PaymentAction) -> Result<Option<PaymentFact>, Refusal> {
    let is_stuck = !payment.attention.is_empty();
    match action {
        _ if payment.dismissed => Err(invalid_transition("the payment was dismissed")),
        PaymentAction::Retry if is_stuck || payment.in_flight.is_some() || !payment.declines.is_empty() => {
            Ok(Some(PaymentFact::Retried {}))
        }
        PaymentAction::Retry => Err(invalid_transition("the payment has nothing to retry")),
        PaymentAction::Reconcile if payment.last_held_at.is_none() && !payment.captured => {
            Err(invalid_transition("the provider has nothing on its books yet"))
        }
        PaymentAction::Reconcile => {
            Ok((!payment.status_wanted).then_some(PaymentFact::Due { operation: Operation::Status }))
        }
        PaymentAction::Dismiss if !is_stuck => {
            Err(invalid_transition("only a payment that needs attention can be dismissed"))
        }
        PaymentAction::Dismiss => match dispensable_operation(payment) {
            None if !payment.captured && may_run(chain) => {
                Err(invalid_transition("the chain still needs this payment"))
            }
            operation => Ok(Some(PaymentFact::Dismissed { operation })),
        },
    }
}

/// Returns a stuck operation that can be dismissed on its own, leaving the payment to
/// be captured or refunded.
fn dispensable_operation(payment: &Payment) -> Option<Operation> {
    payment.attention.iter().find_map(|(operation, reason)| match (operation, reason) {
        (Operation::Void, _) if !payment.stale_holds.is_empty() => Some(Operation::Void),
        (Operation::Status, AttentionReason::NoOutcome) => Some(Operation::Status),
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope;
    use sep_events::payment::Operation::Capture;
    use sep_events::refusal::Code;

    use crate::PaymentAction::{Dismiss, Reconcile, Retry};
    use crate::testing::Given;

    fn given_a_declined_capture() -> Given {
        Given::an_executing_hybrid().and_earned().and_the_saga_ran().and_answered("pay", "declined")
    }

    #[test]
    fn a_payer_who_has_mended_their_account_need_not_wait() {
        let given = given_a_declined_capture()
            .when_asked_to(Retry, "pay", "c", Scope::Confirm)
            .then(&["payment.retried"]);
        given.when_the_saga_runs().then_requests(&[("pay", Capture)]);
    }

    #[test]
    fn retrying_does_not_stretch_the_grace_period() {
        let given = given_a_declined_capture()
            .at("2026-02-08T00:00:00Z")
            .when_asked_to(Retry, "pay", "c", Scope::Confirm)
            .accepted();
        assert!(
            !given
                .and_the_saga_ran()
                .and_answered("pay", "declined")
                .at("2026-02-08T14:30:00Z")
                .chain()
                .is_on_course()
        );
    }

    #[test]
    fn nobody_else_may_ask() {
        for (action, who, scope) in [
            (Retry, "d", Scope::Confirm),
            (Retry, "c", Scope::Execute),
            (Retry, "a", Scope::Operate),
            (Reconcile, "c", Scope::Confirm),
            (Reconcile, "agent:bank@adapter", Scope::Settle),
            (Dismiss, "adapter", Scope::Settle),
        ] {
            given_a_declined_capture()
                .when_asked_to(action, "pay", who, scope)
                .then_refused(Code::NotFound, "that you may");
        }
    }

    #[test]
    fn a_healthy_payment_is_neither_retried_nor_dismissed() {
        for action in [Retry, Dismiss] {
            Given::an_executing_hybrid()
                .when_the_operator_asks_to(action, "pay")
                .then_refused(Code::InvalidStateTransition, "payment");
        }
    }
}
