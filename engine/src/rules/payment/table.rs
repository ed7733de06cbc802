//! The ways that a payment can go wrong, each played from start to finish.

use sep_events::authority::Scope;
use sep_events::event::FailureReason;
use sep_events::payment::Operation::{Authorize, Capture, Refund, Status, Void};
use sep_events::payment::PaymentStatus;
use sep_events::refusal::Code;
use sep_events::time::TimeDelta;
use serde_json::json;

use crate::PaymentAction::{Dismiss, Reconcile, Retry};
use crate::rules::involvement::Involvement as _;
use crate::testing::{Given, Patch as _, bare, dispute, escalate, hybrid, pounds, rule, start, twice_paid};

impl Given {
    fn later(self, hours: i64) -> Self {
        let now = self.state().now(sep_events::time::Timestamp::EPOCH);
        self.at(&now.plus(TimeDelta::hours(hours)).to_string())
    }

    fn and_done(self, outcome: &str) -> Self {
        self.and_the_saga_ran().and_answered("pay", outcome)
    }

    fn status(&self) -> PaymentStatus {
        self.payment("pay").status()
    }

    fn and_the_books_say(self, status: &str, refunded: &str) -> crate::testing::When {
        let given = self.when_the_saga_runs().then_requests(&[("pay", Status)]);
        let result = given
            .result("pay", "succeeded")
            .with("/provider_status", status)
            .with("/refunded_value", refunded);
        given.when_adapter_says("pay", result)
    }
}

/// Work is under way on a hold that lapses on 12 February.
fn given_a_weeks_hold() -> Given {
    Given::committed(hybrid())
        .and_held_until("pay", "2026-02-12T14:30:00Z")
        .and_satisfied("ab")
        .and_satisfied("bc")
        .and("d", start("da"))
}

fn finish_the_work(given: Given) -> Given {
    given.and("d", crate::testing::complete("da")).and("a", crate::testing::signal("da", "satisfied"))
}

fn given_a_withdrawal() -> Given {
    Given::an_executing_hybrid().and("a", bare("ParticipantWithdrawal"))
}

fn given_a_refund_of(value: &str, rail: &str) -> Given {
    let captured = Given::committed(hybrid().with("/edges/2/settlement/protocol", rail))
        .and_done("succeeded")
        .and_earned()
        .and_done("succeeded");
    captured
        .and("c", dispute("pay"))
        .and("c", escalate("pay"))
        .and("arbiter", rule("pay", "delivery_stands").with("/refund", json!({"amount": pounds(value)})))
}

#[test]
fn a_declined_authorisation_cancels_the_chain_and_voids_the_other_holds() {
    let given = Given::committed(twice_paid()).and_the_saga_ran().and_answered("ab", "succeeded");
    let given = given.when_answered("bc", "declined").then(&["payment.declined", "chain.cancelled"]);
    assert!(!given.chain().is_closed());
    assert!(
        given
            .when_the_saga_runs()
            .then_requests(&[("ab", Void)])
            .and_answered("ab", "succeeded")
            .chain()
            .is_closed()
    );
}

#[test]
fn a_chain_that_fails_before_capture_is_voided() {
    let given = given_a_withdrawal()
        .when_the_saga_runs()
        .then_requests(&[("pay", Void)])
        .and_answered("pay", "succeeded");
    assert_eq!(given.status(), PaymentStatus::Voided);
}

#[test]
fn a_chain_that_fails_after_capture_leaves_the_payment_standing() {
    let given = Given::committed(hybrid().with("/edges/2/dependencies", ["ab"]))
        .and_done("succeeded")
        .and_satisfied("ab")
        .and_done("succeeded");
    let given = given.at("2026-06-01T00:00:00Z").when_the_saga_runs().then(&[]);
    assert_eq!((given.chain().status.as_str(), given.status()), ("failed", PaymentStatus::Captured));
}

#[test]
fn a_void_never_races_a_capture_and_a_late_success_stands() {
    let given = Given::committed(hybrid().with("/edges/2/dependencies", ["ab"]))
        .and_done("succeeded")
        .and_satisfied("ab")
        .and_the_saga_ran();
    let halted = given.and("b", bare("ParticipantWithdrawal")).when_the_saga_runs().then(&[]);
    let asked_again = halted.later(1).when_the_saga_runs().then_requests(&[("pay", Capture)]);
    assert_eq!(asked_again.last()["abandon"], true);

    asked_again.clone().and_answered("pay", "declined").when_the_saga_runs().then_requests(&[("pay", Void)]);
    asked_again.and_answered("pay", "succeeded").when_the_saga_runs().then(&[]);
}

#[test]
fn a_hold_placed_after_its_chain_ended_is_voided() {
    let given = Given::committed(twice_paid()).and_the_saga_ran().and_answered("bc", "declined");
    let given = given.when_the_saga_runs().then(&[]).and_answered("ab", "succeeded");
    given.when_the_saga_runs().then_requests(&[("ab", Void)]);
}

#[test]
fn a_day_before_a_hold_lapses_a_new_one_is_placed_and_only_then_the_old_one_voided() {
    let given = given_a_weeks_hold().at("2026-02-11T14:29:59Z").when_the_saga_runs().then(&[]);
    let given = given
        .at("2026-02-11T14:30:00Z")
        .when_the_saga_runs()
        .then_requests(&[("pay", Authorize)])
        .and_answered("pay", "succeeded");
    let given = given.when_the_saga_runs().then_requests(&[("pay", Void)]);
    assert_eq!(given.last()["provider_reference"], "hold-pay-1");

    let given = given.and_answered("pay", "succeeded");
    assert_eq!(given.status(), PaymentStatus::Authorized);
    assert_eq!(
        finish_the_work(given).when_the_saga_runs().then_requests(&[("pay", Capture)]).last()["provider_reference"],
        "hold-pay-2"
    );
}

#[test]
fn a_hold_that_is_extended_in_place_is_not_voided() {
    let given = given_a_weeks_hold().at("2026-02-12T00:00:00Z").and_the_saga_ran();
    let same_hold = given.result("pay", "succeeded").with("/provider_reference", "hold-pay-1");
    given.and("adapter", same_hold).when_the_saga_runs().then(&[]);
}

#[test]
fn a_lapsed_hold_is_never_captured() {
    let given = finish_the_work(given_a_weeks_hold().at("2026-02-12T14:30:00Z"));
    assert_eq!(given.status(), PaymentStatus::Expired);
    let given =
        given.when_the_saga_runs().then_requests(&[("pay", Authorize)]).and_answered("pay", "succeeded");
    // The provider will not void what has lapsed, which is no cause for attention.
    let given = given.when_the_saga_runs().then_requests(&[("pay", Void)]).and_answered("pay", "declined");
    assert_eq!(
        given.when_the_saga_runs().then_requests(&[("pay", Capture)]).last()["provider_reference"],
        "hold-pay-2"
    );
}

#[test]
fn a_renewal_is_not_captured_if_the_payee_has_taken_the_old_hold() {
    let given = given_a_weeks_hold().at("2026-02-13T00:00:00Z").and_done("succeeded").and_the_saga_ran();
    let taken = given.result("pay", "declined").with("/provider_status", "captured");
    let given = given.when_adapter_says("pay", taken).then(&["payment.declined", "payment.needs_attention"]);

    // Reconciling finds the new hold in order, but that does not clear the mismatch.
    let asked = finish_the_work(given).when_the_operator_asks_to(Reconcile, "pay").accepted();
    let given = asked.and_the_books_say("authorized", "0").accepted().when_the_saga_runs().then(&[]);
    given.when_asked_to(Retry, "pay", "c", Scope::Confirm).then_refused(Code::NotFound, "that you may");
}

#[test]
fn a_payer_who_ignores_a_renewal_does_not_stop_the_capture_of_the_old_hold() {
    let stalled = given_a_weeks_hold().at("2026-02-11T14:30:00Z").and_done("requires_action");
    let recalled = finish_the_work(stalled).when_the_saga_runs().then_requests(&[("pay", Authorize)]);
    assert_eq!(recalled.last()["abandon"], true);

    let given = recalled.when_the_saga_runs().then(&[]).and_answered("pay", "declined");
    let given = given.when_the_saga_runs().then_requests(&[("pay", Capture)]);
    assert_eq!(given.last()["provider_reference"], "hold-pay-1");
    assert!(given.and_answered("pay", "succeeded").later(96).chain().is_on_course());
}

#[test]
fn a_payer_has_72_hours_to_approve_a_renewal() {
    let stalled = given_a_weeks_hold().at("2026-02-11T14:30:00Z").and_done("requires_action").later(71);
    assert!(stalled.chain().is_on_course());
    stalled.later(1).assert_halted(FailureReason::PaymentDeclined, &["pay"], &["c"]);
}

#[test]
fn dismissing_the_void_of_an_old_hold_leaves_the_payment_to_be_captured_and_refunded() {
    let renewed = given_a_weeks_hold().at("2026-02-11T14:30:00Z").and_done("succeeded");
    let stuck = (0..3).fold(renewed, |given, _| given.and_done("declined").later(1));
    let given = finish_the_work(stuck.when_the_operator_asks_to(Dismiss, "pay").accepted());
    let given =
        given.when_the_saga_runs().then_requests(&[("pay", Capture)]).and_answered("pay", "succeeded");
    assert!(given.payment("pay").refundable().is_some());
}

#[test]
fn the_operator_can_end_a_halted_chain_whose_capture_never_gets_an_outcome() {
    let held = Given::committed(hybrid().with("/edges/2/dependencies", [""; 0])).and_done("succeeded");
    let stuck = (0..6).fold(held, |given, _| given.and_done("failed").later(12));
    stuck
        .clone()
        .when_the_operator_asks_to(Dismiss, "pay")
        .then_refused(Code::InvalidStateTransition, "still needs");
    let halted = stuck.and("a", bare("ParticipantWithdrawal"));
    halted.when_the_operator_asks_to(Dismiss, "pay").then(&["payment.dismissed", "chain.failed"]);
}

#[test]
fn holds_that_are_dead_on_arrival_are_not_asked_for_without_pause() {
    let given =
        Given::committed(hybrid()).and_held_until("pay", "2026-01-01T00:00:00Z").and_done("succeeded");
    given.when_the_saga_runs().then(&[]).later(1).when_the_saga_runs().then_requests(&[("pay", Authorize)]);
}

#[test]
fn a_declined_renewal_or_capture_is_retried_for_72_hours_and_then_fails_the_chain() {
    let renewal = given_a_weeks_hold().at("2026-02-11T14:30:00Z");
    for (given, operation) in [(renewal, Authorize), (Given::an_executing_hybrid().and_earned(), Capture)] {
        let declined = given.and_done("declined").when_the_saga_runs().then(&[]);
        let retried = declined.later(71).when_the_saga_runs().then_requests(&[("pay", operation)]);
        assert!(retried.clone().and_answered("pay", "succeeded").later(2).chain().is_on_course());

        let failed = retried.and_answered("pay", "declined").later(1);
        failed.assert_halted(FailureReason::PaymentDeclined, &["pay"], &["c"]);
        failed.when_the_saga_runs().then_requests(&[("pay", Void)]);
    }
}

#[test]
fn with_no_answer_the_same_request_is_made_again_and_nothing_is_assumed() {
    let mut given = Given::committed(hybrid()).and_the_saga_ran();
    for _ in 0..5 {
        given = given.later(6).when_the_saga_runs().then_requests(&[("pay", Authorize)]);
    }
    assert!(given.requests().iter().all(|request| *request == given.requests()[0]));

    let given = given.later(12).when_the_saga_runs().then(&[]);
    assert_eq!((given.chain().status.as_str(), given.status()), ("committed", PaymentStatus::NeedsAttention));
    given
        .clone()
        .when_the_operator_asks_to(Retry, "pay")
        .accepted()
        .when_the_saga_runs()
        .then_requests(&[("pay", Authorize)]);
    assert_eq!(given.and_answered("pay", "succeeded").status(), PaymentStatus::Authorized);
}

#[test]
fn the_pauses_between_asks_grow() {
    let given = Given::committed(hybrid())
        .and_the_saga_ran()
        .at("2026-02-05T14:30:59Z")
        .when_the_saga_runs()
        .then(&[]);
    let given = given
        .at("2026-02-05T14:31:00Z")
        .and_the_saga_ran()
        .at("2026-02-05T14:35:59Z")
        .when_the_saga_runs()
        .then(&[]);
    given.at("2026-02-05T14:36:00Z").when_the_saga_runs().then_requests(&[("pay", Authorize)]);
}

#[test]
fn a_payer_who_must_act_is_told_once_and_has_about_a_week() {
    let mut given = Given::committed(hybrid())
        .and_the_saga_ran()
        .when_answered("pay", "requires_action")
        .then(&["payment.requires_action"]);
    for _ in 0..19 {
        given = given
            .later(12)
            .and_the_saga_ran()
            .when_answered("pay", "requires_action")
            .then(&["payment.pending"]);
        assert_eq!(given.status(), PaymentStatus::RequiresAction);
    }
    assert_eq!(given.later(12).status(), PaymentStatus::NeedsAttention);
}

#[test]
fn a_refund_waits_for_the_payee_only_if_the_adapter_says_so() {
    let asked = given_a_refund_of("299.00", "acme/1.0").and_the_saga_ran();
    assert!(asked.clone().and_answered("pay", "requires_action").payment("pay").awaits_payer());

    let result = asked.result("pay", "requires_action").with("/payee_must_act", true);
    let given = asked.and("adapter", result);
    assert!(given.payment("pay").awaits_payee() && !given.payment("pay").awaits_payer());
    assert_eq!(given.status(), PaymentStatus::RequiresAction);
    given.when_asked_to(Retry, "pay", "c", Scope::Confirm).then_refused(Code::NotFound, "retry");
}

#[test]
fn a_payee_cannot_put_off_the_operator_by_retrying_its_refund() {
    let mut given = given_a_refund_of("299.00", "acme/1.0").and_the_saga_ran();
    let retry = |given: Given| given.when_asked_to(Retry, "pay", "d", Scope::Confirm);
    for _ in 0..19 {
        let result = given.result("pay", "requires_action").with("/payee_must_act", true);
        given = retry(given.and("adapter", result)).then(&["payment.retried"]).and_the_saga_ran();
    }
    let given = retry(given).then(&["payment.retried", "payment.needs_attention"]);
    retry(given).then_refused(Code::NotFound, "retry");
}

#[test]
fn a_void_or_refund_that_keeps_failing_waits_for_the_operator() {
    for (given, operation, cured) in [
        (given_a_withdrawal(), Void, PaymentStatus::Voided),
        (given_a_refund_of("299.00", "acme/1.0"), Refund, PaymentStatus::Refunded),
    ] {
        let stuck = given
            .and_done("declined")
            .later(1)
            .and_done("declined")
            .later(1)
            .and_done("declined")
            .later(48)
            .when_the_saga_runs()
            .then(&[]);
        assert_eq!((stuck.status(), stuck.chain().is_closed()), (PaymentStatus::NeedsAttention, false));
        assert!(
            stuck
                .clone()
                .when_the_operator_asks_to(Dismiss, "pay")
                .then(&["payment.dismissed"])
                .chain()
                .is_closed()
        );

        let retried = stuck
            .when_the_operator_asks_to(Retry, "pay")
            .accepted()
            .when_the_saga_runs()
            .then_requests(&[("pay", operation)]);
        assert_eq!(retried.and_answered("pay", "succeeded").status(), cured);
    }
}

#[test]
fn a_result_that_comes_out_of_order_moves_nothing_backwards() {
    let given = Given::committed(hybrid()).and_the_saga_ran();
    let late =
        ["requires_action", "pending", "failed", "declined"].map(|outcome| given.result("pay", outcome));
    let given = given.and_answered("pay", "succeeded");
    for result in late {
        given.clone().when("adapter", result).then_refused(Code::InvalidStateTransition, "operation_id");
    }
}

#[test]
fn a_hold_that_the_provider_has_released_is_placed_again() {
    let asked = Given::an_executing_hybrid().later(2).when_the_operator_asks_to(Reconcile, "pay").accepted();
    asked.clone().and_the_books_say("authorized", "0").then(&["payment.reconciled"]);
    let given = asked.and_the_books_say("released", "0").then(&["payment.reconciled", "payment.expired"]);
    given.when_the_saga_runs().then_requests(&[("pay", Authorize)]);
}

#[test]
fn nothing_is_captured_while_the_books_differ() {
    let given = Given::an_executing_hybrid().when_the_operator_asks_to(Reconcile, "pay").accepted();
    let given =
        given.and_the_books_say("captured", "0").then(&["payment.reconciled", "payment.needs_attention"]);
    given.and_earned().when_the_saga_runs().then(&[]);
}

#[test]
fn an_unanswered_status_holds_nothing_up() {
    let given = Given::an_executing_hybrid()
        .when_the_operator_asks_to(Reconcile, "pay")
        .accepted()
        .and_the_saga_ran();
    given.and_earned().when_the_saga_runs().then_requests(&[("pay", Capture)]);
}

#[test]
fn a_saga_that_runs_late_requests_what_is_most_urgent_by_then() {
    let given = given_a_weeks_hold().when_the_operator_asks_to(Reconcile, "pay").accepted();
    given.at("2026-02-12T00:00:00Z").when_the_saga_runs().then_requests(&[("pay", Authorize)]);
}

#[test]
fn a_refund_that_fails_weeks_later_is_found_and_owed_again() {
    let refunded = given_a_refund_of("100.00", "audited/1.0")
        .and_done("succeeded")
        .later(34 * 24)
        .when_the_saga_runs()
        .then(&[])
        .later(24);
    assert!(
        refunded
            .clone()
            .and_the_books_say("captured", "100")
            .then(&["payment.reconciled"])
            .chain()
            .is_closed()
    );

    let given = refunded
        .and_the_books_say("captured", "0")
        .then(&["payment.reconciled", "payment.needs_attention"])
        .when_the_saga_runs()
        .then(&[]);
    let given = given
        .when_the_operator_asks_to(Retry, "pay")
        .accepted()
        .when_the_saga_runs()
        .then_requests(&[("pay", Refund)]);
    assert_eq!(given.last()["amount"], pounds("100.00"));
}
