//! Tests each limit at its boundary.

use std::sync::Arc;

use sep_events::authority::Scope::{Confirm, Propose};
use sep_events::refusal::Code::{DelegationExceeded, TrustInsufficient};
use serde_json::{Value, json};

use crate::testing::{
    Given, Patch as _, When, admit, bare, confirm, edge, enrol_limited, hybrid, offer, ring,
};
use crate::{Command, Request};

const LIMITED: &str = "agent:limited@a";

fn given_a_newcomer(tier: &str) -> Given {
    let newcomer = json!({"id": "n", "display_name": "N", "trust_tier": tier, "sectors": ["Gambling"], "regions": ["US", "EU"]});
    Given::an_exchange().and_operator(Request::EnrolParticipant(serde_json::from_value(newcomer).unwrap()))
}

fn ring_of(parties: &str) -> Value {
    let pairs = parties.chars().zip(parties.chars().cycle().skip(1));
    ring().with("/edges", pairs.map(|(from, to)| edge(&format!("{from}{to}"))).collect::<Value>())
}

fn when_a_confirms(proposal: Value, limits: Value) -> When {
    let given = given_a_newcomer("anchor").and_operator(enrol_limited(LIMITED, &[Confirm], limits));
    given.and("broker", proposal).when(LIMITED, confirm("a"))
}

#[test]
fn an_agent_confirms_up_to_each_limit_and_not_past_it() {
    for (parties, limit, enough, too_little) in [
        ("abc", "max_chain_size", json!(3), json!(2)),
        ("abc", "max_execution_window_days", json!(28), json!(27)),
        ("abnc", "excluded_sectors", json!(["tobacco"]), json!(["gambling"])),
        ("an", "geographic_restrictions", json!(["UK", "EU"]), json!(["UK"])),
        ("abnc", "counterparty_whitelist", json!(["b", "c"]), json!(["b", "n"])),
        ("abnc", "counterparty_blacklist", json!(["n"]), json!(["c"])),
    ] {
        when_a_confirms(ring_of(parties), json!({limit: enough})).then(&["chain.confirmed"]);
        when_a_confirms(ring_of(parties), json!({limit: too_little})).then_refused(DelegationExceeded, limit);
    }
}

#[test]
fn a_tiers_ceiling_holds_whatever_the_grant_says_and_is_named_first() {
    let until = |end: &str| ring_of("nb").with("/timing/execution_window/end", end);
    let graced = |days: u8| ring_of("nb").with("/timing/circuit_breaker", json!({"edge_timeout_days": days}));
    for (tier, allowed, too_much) in [
        ("probationary", ring_of("nbc"), ring_of("nbcd")),
        ("probationary", until("2026-03-07"), until("2026-03-08")),
        ("probationary", graced(9), graced(10)),
        ("established", until("2026-05-06"), until("2026-05-07")),
        ("anchor", until("2027-02-05"), until("2027-02-06")),
    ] {
        let when_proposed = |proposal, limit: u32| {
            let limits = json!({"max_chain_size": limit, "max_execution_window_days": limit});
            given_a_newcomer(tier).and_operator(enrol_limited("n", &[Propose], limits)).when("n", proposal)
        };
        when_proposed(allowed, 999).accepted();
        for limit in [1, 999] {
            when_proposed(too_much.clone(), limit).then_refused(TrustInsufficient, tier);
        }
    }
}

#[test]
fn a_brokers_counterparties_are_everyone_in_the_chain() {
    let limited = enrol_limited("agent:limited@b", &[Propose], json!({"counterparty_blacklist": ["d"]}));
    let given = Given::an_exchange().and_operator(limited).and("agent:limited@b", ring());
    given.when("agent:limited@b", hybrid()).then_refused(DelegationExceeded, "counterparty_blacklist");
}

#[test]
fn a_token_that_is_stricter_than_the_grant_counts() {
    let Ok(Command::Message(mut admitted)) = admit("a", 0, confirm("a")) else { panic!() };
    Arc::make_mut(&mut admitted.authority).delegation_limits.max_chain_size = Some(2);
    Given::a_proposed_ring()
        .when_commanded(&Command::Message(admitted))
        .then_refused(DelegationExceeded, "max_chain_size");
}

#[test]
fn a_chain_is_concurrent_from_any_agents_confirmation_to_its_end() {
    let in_chain = |message: Value, number: u8| message.with("/chain_id", format!("other-{number}"));
    let given = (0..5).fold(Given::a_proposed_ring(), |given, number| {
        given.and("broker", in_chain(ring(), number)).and("a", in_chain(confirm("a"), number))
    });
    let given = given.and_operator(enrol_limited(LIMITED, &[Confirm], json!({})));
    given.clone().when(LIMITED, confirm("a")).then_refused(DelegationExceeded, "max_concurrent_chains");
    given.clone().when("a", confirm("a").with("/decision", "decline")).then(&["chain.declined"]);

    for (who, ending) in [("b", confirm("b").with("/decision", "decline")), ("broker", hybrid())] {
        given.clone().and(who, in_chain(ending, 0)).when("a", confirm("a")).then(&["chain.confirmed"]);
    }
}

#[test]
fn a_restructure_is_held_to_the_window_and_counts_as_concurrent_from_consent() {
    let agent = "agent:limited@e";
    let limits = json!({"max_concurrent_chains": 1, "max_execution_window_days": 30});
    let halted =
        Given::committed(ring().with("/timing/circuit_breaker", json!({"auto_restructure_enabled": true})))
            .and("b", bare("ParticipantWithdrawal"))
            .and_operator(enrol_limited(agent, &[Confirm], limits));
    let when_due = |date: &str| {
        let replacements = json!([{"edge_id": "bc", "provider_id": "e", "latest_completion": date}]);
        let offered = halted.clone().and("broker", offer("restructure").with("/replacements", replacements));
        offered.clone().when(agent, offered.response("accept"))
    };
    when_due("2026-03-08").then_refused(DelegationExceeded, "max_execution_window_days");

    let given = when_due("2026-03-07").accepted().and("broker", ring_of("de").with("/chain_id", "other"));
    given
        .when(agent, confirm("e").with("/chain_id", "other"))
        .then_refused(DelegationExceeded, "max_concurrent_chains");
}

#[test]
fn a_halted_chain_is_concurrent_only_for_those_at_fault() {
    let halted = Given::an_executing_ring().and_satisfied("ab").and("b", bare("ParticipantWithdrawal"));
    let other = |message: Value| message.with("/chain_id", "other");
    let when_confirmed_by = |party: &str| {
        let agent = format!("agent:limited@{party}");
        let given = halted.clone().and_operator(enrol_limited(
            &agent,
            &[Confirm],
            json!({"max_concurrent_chains": 1}),
        ));
        given.and("broker", other(ring())).when(&agent, other(confirm(party)))
    };
    when_confirmed_by("a").then(&["chain.confirmed"]);
    when_confirmed_by("b").then_refused(DelegationExceeded, "max_concurrent_chains");
}
