use sep_engine::PaymentAction;
use sep_engine::testing::{Given, Patch as _, bare, confirm, hybrid, offer, purchase, replaceable};

use super::SagaView;

/// Returns each of the chain's steps as `step edge: state`.
fn steps(given: &Given) -> Vec<String> {
    let line = |step: super::SagaStep| {
        let edge = step.edge_id.map(|id| format!(" {id}")).unwrap_or_default();
        format!("{}{edge}: {}", step.step, step.state)
    };
    SagaView::of(given.chain()).steps.into_iter().map(line).collect()
}

#[track_caller]
fn assert_has(given: &Given, expected: &[&str]) {
    let steps = steps(given);
    assert!(expected.iter().all(|line| steps.iter().any(|step| step == line)), "{steps:?}");
}

fn withdrawn(given: Given) -> Given {
    given.and("b", bare("ParticipantWithdrawal"))
}

fn answered(given: Given, outcome: &str) -> Given {
    given.and_the_saga_ran().and_answered("pay", outcome)
}

#[test]
fn a_proposal_waits_at_every_step_and_a_declined_one_has_none() {
    let given = Given::a_proposed_ring();
    assert_eq!(
        steps(&given),
        ["commit: waiting", "deliver ab: waiting", "deliver bc: waiting", "deliver ca: waiting"]
    );
    assert_eq!(steps(&given.and("a", confirm("a").with("/decision", "decline"))), [""; 0]);
}

#[test]
fn a_chain_that_goes_well_is_done_step_by_step() {
    let given = Given::committed(hybrid());
    assert_has(&given, &["commit: done", "hold pay: waiting", "capture pay: waiting"]);
    let given = answered(given, "succeeded").and_delivered("ab");
    assert_has(&given, &["hold pay: done", "deliver ab: waiting"]);

    let earned = Given::an_executing_hybrid().and_satisfied("ab").and_satisfied("bc").and_satisfied("da");
    assert_eq!(
        steps(&answered(earned, "succeeded")),
        [
            "commit: done",
            "hold pay: done",
            "deliver ab: done",
            "deliver bc: done",
            "capture pay: done",
            "deliver da: done"
        ]
    );
}

#[test]
fn a_halt_undoes_the_hold_and_leaves_out_what_never_happened() {
    let given = withdrawn(Given::an_executing_hybrid().and_satisfied("ab"));
    assert_eq!(steps(&given), ["commit: being_undone", "hold pay: being_undone", "deliver ab: done"]);
    let given = answered(given, "succeeded").at("2026-02-13T00:00:00Z");
    assert_eq!(steps(&given), ["commit: undone", "hold pay: undone", "deliver ab: done"]);
}

#[test]
fn nothing_is_undone_while_the_broker_may_find_a_replacement() {
    let given = withdrawn(answered(Given::committed(replaceable(hybrid())), "succeeded"));
    assert_has(&given, &["commit: waiting", "hold pay: done", "deliver bc: waiting", "capture pay: waiting"]);
}

#[test]
fn a_hold_for_delivered_work_is_not_undone_by_a_halt() {
    let given = withdrawn(Given::paid_for(purchase()).and_delivered("ab"));
    assert_has(
        &given,
        &["commit: being_undone", "hold pay: done", "deliver ab: waiting", "capture pay: waiting"],
    );
}

#[test]
fn a_full_unwind_undoes_the_deliveries_and_refunds_the_capture() {
    let held = answered(Given::committed(hybrid().with("/edges/2/dependencies", ["ab"])), "succeeded");
    let offered = withdrawn(answered(held.and_satisfied("ab"), "succeeded")).and("a", offer("full_unwind"));
    let consent = offered.response("accept");
    let given = ["b", "c", "d"].into_iter().fold(offered, |given, party| given.and(party, consent.clone()));
    assert_has(
        &given,
        &["commit: undone", "hold pay: done", "deliver ab: undone", "capture pay: being_undone"],
    );
    assert_has(&answered(given, "succeeded"), &["capture pay: undone"]);
}

#[test]
fn a_void_that_keeps_failing_is_stuck_until_the_operator_tries_it_again() {
    let once = answered(withdrawn(Given::an_executing_hybrid()), "declined");
    assert_has(&once, &["hold pay: being_undone"]);
    let twice = answered(once.at("2026-02-05T15:00:00Z"), "declined");
    let given = answered(twice.at("2026-02-05T17:00:00Z"), "declined");
    assert_eq!(steps(&given), ["commit: undone", "hold pay: stuck"]);
    assert_has(
        &given.when_the_operator_asks_to(PaymentAction::Retry, "pay").accepted(),
        &["hold pay: being_undone"],
    );
}

#[test]
fn a_hold_that_the_payee_took_instead_of_voiding_is_stuck() {
    let voiding = withdrawn(Given::an_executing_hybrid()).and_the_saga_ran();
    let taken = voiding.result("pay", "declined").with("/provider_status", "captured");
    assert_has(
        &voiding.when_adapter_says("pay", taken).accepted(),
        &["hold pay: stuck", "capture pay: stuck"],
    );
}
