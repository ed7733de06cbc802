//! Each point at which a person must approve, and each way in which the wait can end.

use sep_events::authority::Scope::{Approve, Confirm, Dispute};
use sep_events::id::MessageId;
use sep_events::refusal::Code;
use serde_json::{Value, json};

use crate::testing::{
    Given, Patch as _, approver_of, bare, complete, confirm, dispute, edge, enrol_limited, escalate, hybrid,
    offer, respond, ring, signal, start, suspend, verdict,
};

const REQUESTED: &[&str] = &["approval.requested"];

/// `a`, `b` and `c` have completed a chain together, and `proposal` is on the table.
fn given_old_friends_and(proposal: Value) -> Given {
    let earlier =
        |given: Given, (who, message): (&str, Value)| given.and(who, message.with("/chain_id", "earlier"));
    let confirmations = ["a", "b", "c"].map(|party| (party, confirm(party)));
    let work = ["ab", "bc", "ca"].into_iter().flat_map(|edge| {
        let (provider, recipient) = edge.split_at(1);
        [(provider, start(edge)), (provider, complete(edge)), (recipient, signal(edge, "satisfied"))]
    });
    [("broker", ring())]
        .into_iter()
        .chain(confirmations)
        .chain(work)
        .fold(Given::an_exchange(), earlier)
        .and("broker", proposal)
}

fn held(given: Given, who: &str, message: Value) -> (Given, MessageId) {
    let given =
        given.when_commanded(&crate::Command::Tick).accepted().when_unapproved(who, message).then(REQUESTED);
    let id = given.chain().approvals.last().unwrap().0.approval_id;
    (given, id)
}

fn reasons(given: Given, who: &str, message: Value) -> Value {
    held(given, who, message).0.last()["reasons"].take()
}

#[test]
fn a_seasoned_agent_among_old_friends_needs_no_approval() {
    given_old_friends_and(ring()).when_unapproved("a", confirm("a")).then(&["chain.confirmed"]);
    // `b` has never traded with `d`, but they share no edge, so `d` is not a new counterparty.
    given_old_friends_and(hybrid()).when_unapproved("b", confirm("b")).then(&["chain.confirmed"]);
}

#[test]
fn a_first_chain_a_large_one_and_a_new_counterparty_each_need_approval() {
    let with_agent = |size: u8| {
        given_old_friends_and(ring()).and_operator(enrol_limited(
            "agent:new@a",
            &[Confirm],
            json!({"require_human_approval": size}),
        ))
    };
    assert_eq!(reasons(with_agent(3), "agent:new@a", confirm("a")), json!(["first_chain"]));
    assert_eq!(reasons(with_agent(2), "agent:new@a", confirm("a")), json!(["first_chain", "chain_size"]));
    assert_eq!(reasons(given_old_friends_and(hybrid()), "a", confirm("a")), json!(["new_counterparties"]));

    let five = ring().with("/edges", ["ab", "bc", "cd", "de", "ea"].map(edge));
    assert_eq!(reasons(given_old_friends_and(five), "b", confirm("b")), json!(["chain_size"]));
}

#[test]
fn a_window_that_opens_more_than_ninety_days_ahead_needs_approval() {
    let opening = |day| {
        given_old_friends_and(ring().with("/timing/execution_window", json!({"start": day, "end": day})))
    };
    opening("2026-05-06").when_unapproved("a", confirm("a")).then(&["chain.confirmed"]);
    assert_eq!(reasons(opening("2026-05-07"), "a", confirm("a")), json!(["distant_window"]));
}

#[test]
fn a_request_says_if_nobody_could_rule_on_a_dispute() {
    let said = |given: Given| held(given, "a", confirm("a")).0.last()["no_arbiter"].take();
    assert_eq!(said(Given::a_proposed_ring()), Value::Null);
    assert_eq!(said(Given::a_proposed_ring().and_operator(suspend("arbiter"))), true);
}

#[test]
fn a_counter_needs_approval_only_if_it_moves_the_dates_by_more_than_half() {
    let counter = |adjustment: Value| {
        confirm("a")
            .with("/decision", "counter")
            .with("/counter_proposal", json!({"timing_adjustment": adjustment}))
    };
    let window = |start, end| counter(json!({"execution_window": {"start": start, "end": end}}));
    Given::a_proposed_ring()
        .when_unapproved("a", window("2026-02-05", "2026-03-19"))
        .then(&["chain.countered"]);
    for far in [
        window("2026-02-05", "2026-03-20"),
        window("2026-02-20", "2026-03-20"),
        window("2026-02-13", "2026-02-25"),
        counter(json!({"edge_schedules": [{"edge_id": "ab", "latest_completion": "2026-02-06"}]})),
    ] {
        assert_eq!(reasons(Given::a_proposed_ring(), "a", far), json!(["timing_change"]));
    }
}

#[test]
fn every_escalation_needs_approval_and_has_a_week_to_get_it() {
    let disputed = Given::an_executing_ring()
        .and_satisfied("bc")
        .and_satisfied("ca")
        .and_delivered("ab")
        .and("b", dispute("ab"));
    let (given, id) = held(disputed, "b", escalate("ab"));
    assert!(!given.chain().referred);
    given
        .clone()
        .when(&approver_of("b"), verdict(id, "approve"))
        .then(&["approval.granted", "dispute.escalated"]);
    given.clone().when("b", respond("ab", "withdraw")).then(&["dispute.closed", "approval.expired"]);
    let given = given.when_the_clock_reaches("2026-02-12T14:29:59Z").then(&[]);
    given.when_the_clock_reaches("2026-02-12T14:30:00Z").then(&["approval.expired"]);
}

#[test]
fn a_replacement_provider_joins_under_the_same_care() {
    let halted =
        Given::committed(ring().with("/timing/circuit_breaker", json!({"auto_restructure_enabled": true})))
            .and("b", bare("ParticipantWithdrawal"));
    let given = halted.and(
        "broker",
        offer("restructure").with("/replacements", json!([{"edge_id": "bc", "provider_id": "e"}])),
    );
    let consent = given.response("accept");
    let limited = given.clone().and_operator(enrol_limited(
        "agent:limited@e",
        &[Confirm],
        json!({"max_chain_size": 3}),
    ));
    limited.when("agent:limited@e", consent.clone()).then_refused(Code::DelegationExceeded, "max_chain_size");
    assert_eq!(reasons(given, "e", consent), json!(["first_chain", "new_counterparties"]));
}

#[test]
fn a_held_confirmation_binds_nobody_until_its_own_approver_grants_it_once() {
    let (given, id) =
        held(Given::a_proposed_ring().and("b", confirm("b")).and("c", confirm("c")), "a", confirm("a"));
    let twin = given.clone().and_operator(enrol_limited("agent:twin@a", &[Confirm], json!({})));
    twin.when("agent:twin@a", confirm("a")).then_refused(Code::InvalidStateTransition, "still waiting");
    for (who, code) in [
        ("a".to_owned(), Code::InsufficientScope),
        (approver_of("b"), Code::InvalidParticipant),
        (approver_of("d"), Code::InvalidChainId),
    ] {
        given.clone().when(&who, verdict(id, "approve")).then_refused(code, "");
    }

    let given = given.when(&approver_of("a"), verdict(id, "approve")).then(&[
        "approval.granted",
        "chain.confirmed",
        "chain.committed",
        "chain.executing",
    ]);
    given
        .when(&approver_of("a"), verdict(id, "approve"))
        .then_refused(Code::InvalidStateTransition, "not waiting");
}

#[test]
fn nobody_approves_their_own_escalation() {
    let disputed = Given::an_executing_ring().and_delivered("ab").and("b", dispute("ab"));
    let (given, id) = held(
        disputed.and_operator(enrol_limited("agent:both@b", &[Dispute, Approve], json!({}))),
        "agent:both@b",
        escalate("ab"),
    );
    given.when("agent:both@b", verdict(id, "approve")).then_refused(Code::InvalidParticipant, "their own");
}

#[test]
fn a_rejection_leaves_the_chain_open_to_another_answer() {
    let (given, id) = held(Given::a_proposed_ring(), "a", confirm("a"));
    let given = given.when(&approver_of("a"), verdict(id, "reject")).then(&["approval.rejected"]);
    given.when_unapproved("a", confirm("a")).then(REQUESTED);
}

#[test]
fn an_approval_does_not_outlive_its_terms_its_deadline_or_its_agent() {
    let (given, id) = held(Given::a_proposed_ring(), "a", confirm("a"));
    let cases = vec![
        (
            given.clone().when("broker", hybrid()).then(&["chain.revised", "approval.expired"]),
            Code::InvalidStateTransition,
        ),
        (given.clone().and("b", confirm("b").with("/conditions", ["x"])), Code::InvalidStateTransition),
        (given.clone().at("2026-02-08T18:00:00Z"), Code::Expired),
        (
            given.and_operator(suspend("agent:bot@a")).when_commanded(&crate::Command::Tick).accepted(),
            Code::InvalidStateTransition,
        ),
    ];
    for (given, code) in cases {
        given.when(&approver_of("a"), verdict(id, "approve")).then_refused(code, "");
    }
}

#[test]
fn limits_are_checked_again_at_the_approval() {
    let agent = "agent:limited@a";
    let given = Given::a_proposed_ring().and_operator(enrol_limited(
        agent,
        &[Confirm],
        json!({"max_concurrent_chains": 1}),
    ));
    let (given, id) = held(given, agent, confirm("a"));
    let given = given
        .and("broker", ring().with("/chain_id", "other"))
        .and(agent, confirm("a").with("/chain_id", "other"));
    given
        .when(&approver_of("a"), verdict(id, "approve"))
        .then_refused(Code::DelegationExceeded, "max_concurrent_chains");
}

#[test]
fn a_retry_of_a_held_message_gets_its_first_answer_even_once_it_is_approved() {
    let message = confirm("a").with("/message_id", MessageId::random());
    let (given, id) = held(Given::a_proposed_ring(), "a", message.clone());
    let again = given.and(&approver_of("a"), verdict(id, "approve")).when_unapproved("a", message);
    assert!(again.receipt().is_held);
    again.then(&[]);
}
