//! `PaymentNotice`: money has gone back to the payer without the exchange asking, however long after the chain.

use sep_events::event::{ChainFact, PaymentFact, Reversal};
use sep_events::message::PaymentNotice;
use sep_events::money::Money;
use sep_events::payment::ReversalState;
use sep_events::refusal::{Code, Refusal};

use super::{answered_for, require_version_2};
use crate::rules::involvement::Involvement as _;
use crate::rules::turn::{Sent, invalid_transition};

const MAX_REVERSALS: usize = 100;

/// A reversal's state only moves forward, so a notice that is late or repeated changes nothing.
pub(in crate::rules) fn decide(sent: &Sent<'_>, notice: &PaymentNotice) -> Result<Vec<ChainFact>, Refusal> {
    let turn = sent.turn()?;
    let (edge, payment) = answered_for(&turn, notice.payment_id)?;
    require_version_2(sent.state, "a notice of a reversal")?;
    if !payment.captured {
        return Err(invalid_transition("the payment has not been captured"));
    }
    let paid = payment.settlement.amount;
    let amount = Money { value: notice.value, ..paid };
    if amount.value > paid.value || amount.check_payable().is_err() {
        return Err(Code::InvalidFormat
            .because(format_args!("value: expected a part of the {paid} that was captured")));
    }

    let known = payment.reversals.iter().find(|known| known.provider_reference == notice.provider_reference);
    if known.is_some_and(|known| known.state >= notice.state) {
        return Err(invalid_transition("that is on record already"));
    } else if known.is_some_and(|known| (known.kind, known.amount.value) != (notice.kind, notice.value)) {
        let problem = "value, kind: they are not those on record; undo this reversal, and report another under a new name";
        return Err(Code::InvalidFormat.because(problem));
    } else if known.is_none() && payment.reversals.len() == MAX_REVERSALS {
        return Err(invalid_transition(format_args!("a payment may have {MAX_REVERSALS} reversals")));
    }
    let reversal = |state| Reversal {
        kind: notice.kind,
        provider_reference: notice.provider_reference.clone(),
        amount,
        state,
        after_close: turn.chain.is_closed(),
    };
    let facts = match (known, notice.state) {
        (None, ReversalState::Undone) => {
            vec![
                PaymentFact::Reversed(reversal(ReversalState::Open)),
                PaymentFact::ReversalUndone(reversal(notice.state)),
            ]
        }
        (None, state) => vec![PaymentFact::Reversed(reversal(state))],
        (Some(_), ReversalState::Undone) => vec![PaymentFact::ReversalUndone(reversal(notice.state))],
        (Some(_), state) => vec![PaymentFact::ReversalUpheld(reversal(state))],
    };
    Ok(facts.into_iter().map(|fact| super::fact(edge, payment, fact)).collect())
}

#[cfg(test)]
mod tests {
    use sep_events::payment::{Operation, PaymentStatus};
    use serde_json::json;

    use super::*;
    use crate::testing::{Given, Patch as _, When, dispute, escalate, hybrid, pounds, rule, signal};

    fn captured() -> Given {
        Given::an_executing_hybrid().and_earned().and_the_saga_ran().and_answered("pay", "succeeded")
    }

    fn closed() -> Given {
        let given = captured().and("c", signal("pay", "satisfied"));
        assert!(given.chain().is_closed());
        given
    }

    fn when_told(given: Given, kind: &str, value: &str, state: &str) -> When {
        let notice = given.notice("pay", kind, value, state);
        given.when("adapter", notice)
    }

    fn and_refund_ordered(given: Given, value: &str) -> Given {
        let ruling = rule("pay", "delivery_stands").with("/refund", json!({"amount": pounds(value)}));
        given.and("c", dispute("pay")).and("c", escalate("pay")).and("arbiter", ruling)
    }

    #[test]
    fn a_chargeback_and_its_outcome_are_recorded_after_the_chain_has_closed_and_do_not_reopen_it() {
        let given = when_told(closed().at("2026-09-01T00:00:00Z"), "chargeback", "299.00", "open")
            .then(&["payment.reversed"]);
        assert!(given.chain().is_closed() && given.payment("pay").status() == PaymentStatus::Reversed);
        when_told(given.clone(), "chargeback", "299.00", "open")
            .then_refused(Code::InvalidStateTransition, "already");
        when_told(given.clone(), "chargeback", "299.00", "final").then(&["payment.reversal_upheld"]);

        let given = when_told(given, "chargeback", "299.00", "undone").then(&["payment.reversal_undone"]);
        assert_eq!(given.payment("pay").status(), PaymentStatus::Captured);
        when_told(given, "chargeback", "299.00", "open")
            .then_refused(Code::InvalidStateTransition, "already");
    }

    #[test]
    fn a_refund_waits_for_a_chargebacks_outcome_and_is_paid_only_if_that_is_undone() {
        let given = when_told(captured(), "chargeback", "299.00", "open").accepted();
        let given = and_refund_ordered(given, "100.00").when_the_saga_runs().then(&[]);
        assert!(!given.chain().is_closed());

        let lost = when_told(given.clone(), "chargeback", "299.00", "final").accepted();
        assert!(lost.clone().when_the_saga_runs().then(&[]).chain().is_closed());
        // A win on appeal comes too late to open the chain again.
        assert!(when_told(lost, "chargeback", "299.00", "undone").accepted().chain().is_closed());
        let won = when_told(given, "chargeback", "299.00", "undone").accepted();
        won.when_the_saga_runs().then_requests(&[("pay", Operation::Refund)]);
    }

    #[test]
    fn a_refund_at_the_provider_counts_toward_one_that_is_ordered() {
        let given = when_told(captured(), "refund", "60.00", "final").accepted();
        let given = and_refund_ordered(given, "100.00").and_the_saga_ran();
        assert_eq!(given.requests().last().unwrap().amount.to_string(), "40.00 GBP");
    }

    #[test]
    fn a_notice_needs_a_capture_a_possible_amount_and_version_2() {
        when_told(Given::an_executing_hybrid(), "chargeback", "1.00", "open")
            .then_refused(Code::InvalidStateTransition, "not been captured");
        for value in ["299.01", "0.00", "0.001"] {
            when_told(closed(), "chargeback", value, "open").then_refused(Code::InvalidFormat, "value");
        }
        let old = Given::an_exchange_on_version_1().and_committed(hybrid());
        when_told(old, "refund", "1.00", "final")
            .then_refused(Code::InvalidStateTransition, "sep rules adopt");
    }

    #[test]
    fn an_outcome_with_another_amount_is_refused_and_not_misread() {
        let given =
            Given::an_executing_hybrid().and_earned().and_the_saga_ran().and_answered("pay", "succeeded");
        let [open, less] = [("200.00", "open"), ("150.00", "final")]
            .map(|(value, state)| given.notice("pay", "chargeback", value, state));
        given
            .and("adapter", open)
            .when("adapter", less)
            .then_refused(Code::InvalidFormat, "not those on record");
    }
}
