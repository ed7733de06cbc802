//! What a person or an adapter can ask to be done with a payment.

use sep_events::authority::{Authority, Scope};
use sep_events::event::{AttentionReason, ChainFact, PaymentFact, PaymentReport};
use sep_events::id::{ChainId, EdgeId};
use sep_events::payment::{Operation, PaymentRequest, Statement};
use sep_events::refusal::{Code, Refusal};

use super::step::may_run;
use crate::chain::{Chain, Edge, Payment};
use crate::command::PaymentAction;
use crate::rules::granted;
use crate::rules::involvement::Involvement as _;
use crate::rules::rulebook::ExchangeRules;
use crate::rules::set_aside::require_not_set_aside;
use crate::rules::turn::invalid_transition;
use crate::state::State;

/// Decides a manual action on a payment. Returns `None` if a reconciliation is asked for and is already due.
pub(in crate::rules) fn decide(
    state: &State,
    authority: &Authority,
    (chain_id, edge_id): (&ChainId, &EdgeId),
    action: PaymentAction,
    statement: Option<&Statement>,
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
    if statement.is_some() || matches!(action, PaymentAction::Refund | PaymentAction::MarkPaid) {
        super::require_version_2(state, "a statement or a recovery")?;
    }
    let fact = match action {
        _ if payment.dismissed => return Err(invalid_transition("the payment was dismissed")),
        PaymentAction::Retry | PaymentAction::Reconcile | PaymentAction::Refund if statement.is_some() => {
            return Err(Code::InvalidFormat.because("statement: only dismiss and mark-paid take one"));
        }
        PaymentAction::Retry | PaymentAction::Dismiss
            if !payment.taken_holds.is_empty() && ExchangeRules::of(state).knows_providers =>
        {
            Some(settle_taken_holds(payment, action, statement)?)
        }
        _ => fact(chain, payment, action, statement)?,
    };
    Ok(fact.map(|fact| super::fact(edge, payment, fact)))
}

/// Returns whether the caller may ask for `action`. The operator may ask for any. A payer that has fixed its
/// account may retry, and so may a payee that a refund waits for. The rail's adapter may ask to reconcile.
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
                let party =
                    if payment.awaits_payee() { &edge.terms.provider_id } else { &edge.terms.recipient_id };
                with(Scope::Confirm).is_some_and(|agent| !agent.provisional_scopes.contains(&Scope::Confirm))
                    && party == authority.participant()
                    && !is_for_the_operator
                    && (payment.taken_holds.is_empty() || payment.awaits_payee())
            }
            PaymentAction::Reconcile => with(Scope::Settle)
                .is_some_and(|adapter| adapter.rails.contains(&payment.settlement.protocol.rail)),
            PaymentAction::Dismiss | PaymentAction::Refund | PaymentAction::MarkPaid => false,
        }
}

/// Money that the payee should not have must not drop out of sight. It is refunded, or someone says where it went.
fn settle_taken_holds(
    payment: &Payment,
    action: PaymentAction,
    statement: Option<&Statement>,
) -> Result<PaymentFact, Refusal> {
    match statement {
        Some(_) if payment.is_recovering && payment.attention.is_empty() => Err(invalid_transition(
            "a refund is under way, and might repay the money a second time; wait for its outcome",
        )),
        Some(_) => {
            Ok(PaymentFact::Dismissed { operation: Some(Operation::Capture), statement: statement.cloned() })
        }
        None if action == PaymentAction::Retry && payment.is_recovering => Ok(PaymentFact::Retried {}),
        None => Err(invalid_transition(
            "the payee has taken money that was not due; refund it, or dismiss it with a statement of how it was settled",
        )),
    }
}

fn mark_paid(payment: &Payment, statement: Option<&Statement>) -> Result<PaymentFact, Refusal> {
    let flight = payment
        .in_flight
        .as_ref()
        .filter(|_| payment.is_awaiting(Operation::Capture) && !payment.settlement.capabilities.hold);
    let PaymentRequest { operation_id, operation, amount, .. } = flight
        .ok_or_else(|| {
            invalid_transition(
                "only a payment that is under way on a rail that cannot hold can be marked as paid",
            )
        })?
        .request;
    let statement = statement.ok_or_else(|| {
        Code::InvalidFormat.because("statement: say how you know that the money has arrived")
    })?;
    Ok(PaymentFact::Captured(PaymentReport {
        operation_id,
        operation,
        amount,
        provider_reference: None,
        expires_at: None,
        provider_status: None,
        refunded_value: None,
        failed_side: None,
        permanent: false,
        payer_acted: false,
        payee_must_act: false,
        statement: Some(statement.clone()),
    }))
}

fn fact(
    chain: &Chain,
    payment: &Payment,
    action: PaymentAction,
    statement: Option<&Statement>,
) -> Result<Option<PaymentFact>, Refusal> {
    let is_stuck = !payment.attention.is_empty();
    match action {
        PaymentAction::MarkPaid => mark_paid(payment, statement).map(Some),
        PaymentAction::Refund if payment.taken_holds.is_empty() => {
            Err(invalid_transition("the payee has taken nothing that was not due"))
        }
        PaymentAction::Refund if !payment.settlement.capabilities.refund => Err(invalid_transition(
            "the rail cannot refund; have the payee pay it back, and dismiss it with a statement",
        )),
        PaymentAction::Refund => Ok((!payment.is_recovering).then_some(PaymentFact::RecoveryOrdered {})),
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
            operation => Ok(Some(PaymentFact::Dismissed { operation, statement: statement.cloned() })),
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
    use sep_events::payment::Operation;
    use sep_events::payment::Operation::Capture;
    use sep_events::refusal::Code;

    use crate::PaymentAction::{Dismiss, Reconcile, Retry};
    use crate::command::PaymentAction;
    use crate::rules::involvement::Involvement as _;
    use crate::testing::Given;
    use crate::testing::Patch as _;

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

    fn taken_on_a_cancelled_chain() -> Given {
        let given = ["a", "b", "c", "d"].into_iter().fold(Given::an_executing_hybrid(), |given, party| {
            given.and(party, crate::testing::bare("CancellationRequest"))
        });
        let given = given.and_the_saga_ran();
        let taken = given.result("pay", "declined").with("/provider_status", "captured");
        given.and("adapter", taken)
    }

    #[test]
    fn money_that_the_payee_took_is_refunded_and_no_retry_hides_it() {
        for action in [PaymentAction::Retry, PaymentAction::Dismiss] {
            taken_on_a_cancelled_chain()
                .when_the_operator_asks_to(action, "pay")
                .then_refused(Code::InvalidStateTransition, "was not due");
        }
        let given = taken_on_a_cancelled_chain()
            .when_the_operator_asks_to(PaymentAction::Refund, "pay")
            .then(&["payment.recovery_ordered"]);
        let given = given.when_the_saga_runs().then_requests(&[("pay", Operation::Refund)]);
        assert_eq!(given.payment("pay").status().as_str(), "needs_attention");
        given
            .clone()
            .when_the_operator_states(PaymentAction::Dismiss, "pay", "Paid")
            .then_refused(Code::InvalidStateTransition, "under way");
        let [.., void, refund] = &given.requests()[..] else { unreachable!() };
        assert_eq!((&refund.provider_reference, refund.amount), (&void.provider_reference, void.amount));
        assert!(!given.chain().is_closed() && given.and_answered("pay", "succeeded").chain().is_closed());
    }

    #[test]
    fn money_that_the_payee_took_can_be_closed_by_a_statement() {
        let given = taken_on_a_cancelled_chain().when_the_operator_states(
            PaymentAction::Dismiss,
            "pay",
            "Paid back by transfer",
        );
        let given = given.then(&["payment.dismissed"]);
        assert!(given.chain().is_closed() && given.last()["statement"] == "Paid back by transfer");
    }

    #[test]
    fn a_transfer_that_the_bank_never_confirms_can_be_marked_as_paid() {
        let unheld = crate::testing::hybrid().with("/edges/2/settlement/protocol", "bank/1.0");
        let given = Given::committed(unheld).and_earned().and_the_saga_ran().and_answered("pay", "pending");
        given
            .clone()
            .when_the_operator_asks_to(PaymentAction::MarkPaid, "pay")
            .then_refused(Code::InvalidFormat, "statement");
        let given = given
            .when_the_operator_states(PaymentAction::MarkPaid, "pay", "On the payee's statement")
            .accepted();
        assert!(given.payment("pay").captured && given.payment("pay").is_at_rest());

        let held = Given::an_executing_hybrid().and_earned().and_the_saga_ran();
        held.when_the_operator_states(PaymentAction::MarkPaid, "pay", "Trust me")
            .then_refused(Code::InvalidStateTransition, "cannot hold");
    }
}
