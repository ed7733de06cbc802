//! Each strategy, played from the halt to the end.

use sep_events::payment::Operation::{Capture, Refund, Void};
use sep_events::refusal::Code;
use serde_json::{Value, json};

use crate::rules::involvement::Involvement as _;
use crate::testing::{Given, Patch as _, When, bare, complete, hybrid, impose, offer, pounds, signal, start};

const A_WEEK_ON: &str = "2026-02-12T14:30:00Z";

fn withdrawal() -> Value {
    bare("ParticipantWithdrawal")
}

/// `a` has delivered to `b`, who then walks away.
fn given_a_halt() -> Given {
    Given::an_executing_hybrid().and_satisfied("ab").and("b", withdrawal())
}

/// Like `given_a_halt`, but `c` has paid `d` first.
fn given_a_halt_after_capture() -> Given {
    let held = Given::committed(hybrid().with("/edges/2/dependencies", ["ab"]))
        .and_the_saga_ran()
        .and_answered("pay", "succeeded");
    held.and_satisfied("ab").and_the_saga_ran().and_answered("pay", "succeeded").and("b", withdrawal())
}

fn given_a_replaceable_halt() -> Given {
    let proposal = hybrid().with("/timing/circuit_breaker", json!({"auto_restructure_enabled": true}));
    Given::committed(proposal)
        .and_the_saga_ran()
        .and_answered("pay", "succeeded")
        .and_satisfied("da")
        .and("b", withdrawal())
}

/// An offer in which `e` replaces `b`, both as provider and as recipient.
fn replacement() -> Value {
    offer("restructure").with("/replacements", json!([{"edge_id": "bc", "provider_id": "e", "latest_completion": "2026-04-01"}, {"edge_id": "ab", "recipient_id": "e"}]))
}

fn when_they(decision: &str, parties: &[&str], given: Given) -> When {
    let (response, (last, others)) = (given.response(decision), parties.split_last().unwrap());
    others.iter().fold(given, |given, party| given.and(party, response.clone())).when(last, response)
}

#[test]
fn no_action_when_nothing_was_delivered() {
    let given = Given::an_executing_hybrid()
        .and("a", start("ab"))
        .when("b", withdrawal())
        .then(&["chain.halted", "chain.failed"]);
    assert_eq!(
        [&given.last()["strategy"], &given.last()["priority_credits"]],
        [&json!("no_action"), &json!([])]
    );
}

#[test]
fn no_action_is_not_concluded_while_a_capture_is_in_doubt() {
    let capturing = Given::committed(hybrid().with("/edges/2/dependencies", [""; 0]))
        .and_the_saga_ran()
        .and_answered("pay", "succeeded")
        .and_the_saga_ran();
    let given = capturing.when("b", withdrawal()).then(&["chain.halted"]);
    given.clone().when_answered("pay", "declined").then(&["payment.declined", "chain.failed"]);
    given.when_answered("pay", "succeeded").then(&[
        "payment.captured",
        "edge.delivered",
        "compensation.proposed",
    ]);
}

#[test]
fn partial_complete_is_accepted_by_a_weeks_silence_and_credits_those_who_gave_and_did_not_get() {
    let given =
        given_a_halt().when_the_saga_runs().then_requests(&[("pay", Void)]).and_answered("pay", "succeeded");
    let given = given.when_the_clock_reaches("2026-02-12T14:29:59Z").then(&[]);
    let given = given.when_the_clock_reaches(A_WEEK_ON).then(&["compensation.adopted", "chain.failed"]);
    assert_eq!(
        [&given.last()["strategy"], &given.last()["priority_credits"]],
        [&json!("partial_complete"), &json!(["a"])]
    );
    assert!(given.chain().is_closed());
}

#[test]
fn everyones_consent_need_not_wait_for_the_week() {
    when_they("accept", &["a", "b", "c", "d"], given_a_halt()).then(&[
        "compensation.accepted",
        "compensation.adopted",
        "chain.failed",
    ]);
}

#[test]
fn an_unfinished_edge_goes_on_only_if_its_provider_says_so() {
    let given = given_a_halt().and_the_saga_ran().and_answered("pay", "succeeded");
    let going_on = |edge| given.response("accept").with("/continue_edges", [edge]);
    for edge in ["bc", "pay"] {
        given.clone().when("d", going_on(edge)).then_refused(Code::InvalidFormat, "continue_edges");
    }
    let agreed = given.clone().and("d", going_on("da"));
    agreed.clone().when("d", start("da")).then_refused(Code::InvalidStateTransition, "halted");

    let adopted = agreed.when_the_clock_reaches(A_WEEK_ON).then(&["compensation.adopted"]);
    adopted.clone().when("b", start("bc")).then_refused(Code::InvalidStateTransition, "halted");
    adopted.clone().when_the_clock_reaches("2026-02-19T14:30:00Z").then(&["chain.blamed", "chain.failed"]);

    let done = adopted
        .and("d", start("da"))
        .and("d", complete("da"))
        .when("a", signal("da", "satisfied"))
        .then(&["edge.satisfied", "chain.failed"]);
    assert_eq!(done.last()["priority_credits"], json!(["d"]));
}

#[test]
fn full_unwind_needs_the_consent_of_all_it_touches_and_refunds_what_was_captured() {
    let given = given_a_halt_after_capture().when("c", offer("full_unwind")).then(&["compensation.proposed"]);
    let given = when_they("accept", &["a", "b"], given).accepted().when_the_saga_runs().then(&[]);
    let given = when_they("accept", &["d"], given).then(&[
        "compensation.accepted",
        "compensation.adopted",
        "payment.refund_ordered",
        "chain.failed",
    ]);

    let given = given.when_the_saga_runs().then_requests(&[("pay", Refund)]);
    assert_eq!(given.last()["amount"], pounds("299.00"));
    assert!(given.and_answered("pay", "succeeded").payment("pay").is_at_rest());
}

#[test]
fn an_unwind_on_a_rail_without_refunds_leaves_a_debt_for_the_operator() {
    let proposal =
        hybrid().with("/edges/2/dependencies", ["ab"]).with("/edges/2/settlement/protocol", "bank/1.0");
    let paid =
        Given::committed(proposal).and_satisfied("ab").and_the_saga_ran().and_answered("pay", "succeeded");
    let given =
        when_they("accept", &["a", "b", "d"], paid.and("b", withdrawal()).and("c", offer("full_unwind")));
    let given = given.accepted().when_the_saga_runs().then(&[]);
    let payment = given.payment("pay");
    assert_eq!(
        json!([payment.refund_owed(), payment.attention]),
        json!([pounds("299.00"), {"refund": "unsupported"}])
    );
}

#[test]
fn settle_externally_needs_everyone_and_moves_no_money() {
    let given = given_a_halt_after_capture().and("a", offer("settle_externally"));
    let given = when_they("accept", &["b", "c", "d"], given).then(&[
        "compensation.accepted",
        "compensation.adopted",
        "chain.failed",
    ]);
    assert_eq!(given.last()["priority_credits"], json!([]));
    given.when_the_saga_runs().then(&[]);
}

#[test]
fn silence_rejects_a_counter_and_the_exchanges_plan_returns() {
    let given = given_a_halt_after_capture().and("c", offer("full_unwind"));
    let given =
        given.when_the_clock_reaches(A_WEEK_ON).then(&["compensation.rejected", "compensation.proposed"]);
    assert_eq!([&given.last()["strategy"], &given.last()["round"]], [&json!("partial_complete"), &json!(3)]);
}

#[test]
fn consent_to_one_plan_is_not_consent_to_the_next() {
    let given = given_a_halt();
    let stale = given.response("accept");
    let given = given.and("a", offer("full_unwind"));
    given.clone().when("b", stale).then_refused(Code::InvalidStateTransition, "reply_to");
    given.clone().when("d", given.response("reject")).then_refused(Code::InvalidParticipant, "consent");
}

#[test]
fn after_three_rounds_an_arbiter_has_thirty_days_to_decide() {
    let given = given_a_halt_after_capture().and("c", offer("full_unwind"));
    given.clone().when("arbiter", impose("full_unwind")).then_refused(Code::InvalidChainId, "chain_id");
    let third_round =
        when_they("reject", &["d"], given).then(&["compensation.rejected", "compensation.proposed"]);
    third_round.clone().when("c", offer("full_unwind")).then(&["compensation.referred"]);

    let referred = when_they("reject", &["c"], third_round)
        .then(&["compensation.rejected", "compensation.referred"])
        .at("2026-03-07T14:29:59Z");
    referred
        .clone()
        .when_the_clock_reaches("2026-03-07T14:30:00Z")
        .then(&["compensation.adopted", "chain.failed"]);
    referred.clone().when("arbiter", impose("restructure")).then_refused(Code::InvalidFormat, "strategy");
    referred.when("arbiter", impose("full_unwind")).then(&[
        "compensation.adopted",
        "payment.refund_ordered",
        "chain.failed",
    ]);
}

#[test]
fn restructure_keeps_the_holds_and_the_chain_completes_with_its_new_provider() {
    let given = given_a_replaceable_halt()
        .when_the_saga_runs()
        .then(&[])
        .at("2026-02-08T00:00:00Z")
        .and("broker", replacement());
    assert_eq!(given.last()["needs_consent_of"], json!(["a", "c", "d", "e"]));

    let given = when_they("accept", &["a", "c", "d", "e"], given)
        .then(&["compensation.accepted", "chain.restructured"]);
    given.clone().when("b", start("bc")).then_refused(Code::InvalidParticipant, "provider");
    let given = given
        .at("2026-02-14T23:59:59Z")
        .and_satisfied("ab")
        .and_satisfied("bc")
        .when_the_saga_runs()
        .then_requests(&[("pay", Capture)]);
    given
        .and_answered("pay", "succeeded")
        .when("c", signal("pay", "satisfied"))
        .then(&["edge.satisfied", "chain.completed"]);
}

#[test]
fn a_party_at_fault_that_must_still_pay_has_a_say_in_losing_what_it_was_to_receive() {
    let proposal = hybrid()
        .with("/timing/circuit_breaker", json!({"auto_restructure_enabled": true}))
        .with("/edges/2/recipient_id", "b")
        .with("/edges/1/recipient_id", "d")
        .with("/edges/0/dependencies", ["bc"]);
    let held = Given::committed(proposal).and_the_saga_ran().and_answered("pay", "succeeded");
    let given = held.and_satisfied("da").at(A_WEEK_ON).and("broker", replacement());
    assert_eq!(given.last()["needs_consent_of"], json!(["a", "b", "d", "e"]));
}

#[test]
fn with_no_agreed_replacement_in_72_hours_the_holds_are_voided() {
    let refused = when_they("reject", &["c"], given_a_replaceable_halt().and("broker", replacement()))
        .then(&["compensation.rejected"]);
    for given in [given_a_replaceable_halt(), refused] {
        let given = given.at("2026-02-08T14:29:59Z").when_the_saga_runs().then(&[]);
        let given = given
            .when_the_clock_reaches("2026-02-08T14:30:00Z")
            .then(&["compensation.unreplaced", "compensation.proposed"]);
        given.clone().when("broker", replacement()).then_refused(Code::InvalidStateTransition, "not open");
        given.when_the_saga_runs().then_requests(&[("pay", Void)]);
    }
}

#[test]
fn a_replacement_must_mend_the_failure_and_leave_payers_and_finished_work_alone() {
    let mend = json!({"edge_id": "bc", "provider_id": "e"});
    for (replacements, cause) in [
        (json!([]), "bc needs another provider"),
        (json!([{"edge_id": "bc", "provider_id": "nobody"}]), "replacements[0].provider_id"),
        (json!([{"edge_id": "bc", "provider_id": "c"}]), "replacements[0].recipient_id"),
        (json!([mend, {"edge_id": "pay", "recipient_id": "e"}]), "replacements[1].recipient_id"),
        (json!([mend, {"edge_id": "da", "provider_id": "e"}]), "replacements[1].edge_id"),
        (json!([mend, mend]), "twice"),
    ] {
        given_a_replaceable_halt()
            .when("broker", offer("restructure").with("/replacements", replacements))
            .then_refused(Code::InvalidFormat, cause);
    }
    given_a_halt().when("broker", replacement()).then_refused(Code::InvalidStateTransition, "not open");
}
