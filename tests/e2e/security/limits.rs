//! Rate limits, as a caller meets them.

use sep_engine::testing::{Patch as _, manifest, ring};
use sep_events::json::Object;
use serde_json::{Value, json};

use super::consent::{consented, register};
use super::{holding, log_in};
use crate::harness::{Agent, Exchange, PASSWORD, Person};

async fn with_a_newcomer() -> (Exchange, Agent) {
    let exchange = Exchange::start_with(&["--limit-scale", "1"]).await;
    let participant = json!({"id": "new", "display_name": "New", "trust_tier": "probationary"});
    exchange.operator.post("/participants", participant.to_string()).await.ok();
    let agent = exchange.enrol("new", "bot", json!({"scopes": ["sep:propose", "sep:discover"]})).await;
    (exchange, agent)
}

#[tokio::test]
async fn proposals_stop_at_the_tiers_limit_through_a_restart_and_a_retry_is_free() {
    let (mut exchange, broker) = with_a_newcomer().await;
    let proposal = |number: u32| ring().with("/chain_id", format!("chain-{number}"));
    let first = broker.sign(proposal(1));
    for _ in 0..3 {
        let answer = broker.post("/messages", first.clone()).await;
        let left = ["x-ratelimit-limit", "x-ratelimit-remaining", "x-risk-budget-remaining"]
            .map(|name| answer.header(name));
        assert_eq!(left, ["20", "19", "2495"]);
    }
    for number in 2..=20 {
        broker.send(proposal(number)).await.ok();
    }
    exchange.node.kill().await;
    exchange.restart_with(&["--limit-scale", "1"]).await.unwrap();

    let refused = broker.send(proposal(21)).await;
    refused.refused(429, "rate_limit_exceeded", "20 proposals an hour");
    assert_eq!([refused.header("retry-after"), refused.header("x-ratelimit-remaining")], ["3600", "0"]);
    broker.post("/messages", first).await.ok();
    assert_eq!(exchange["broker"].send(proposal(21)).await.header("x-ratelimit-limit"), "100");

    exchange.move_clock("2026-02-05T15:30:00Z").await;
    broker.send(proposal(22)).await.ok();
}

#[tokio::test]
async fn a_strangers_failed_logins_do_not_lock_the_agent_out() {
    let (_exchange, agent) = with_a_newcomer().await;
    for _ in 0..10 {
        log_in(&agent, "guess").await.refused(401, "invalid_client", "wrong");
    }
    let refused = log_in(&agent, "guess").await;
    refused.refused(429, "rate_limit_exceeded", "failed logins");
    assert!(refused.header("retry-after").parse::<u32>().unwrap() <= 60);

    // Its enrolment was followed by one login.
    for _ in 1..10 {
        log_in(&agent, &agent.secret).await.ok();
    }
    log_in(&agent, &agent.secret).await.refused(429, "rate_limit_exceeded", "10 logins");
}

#[tokio::test]
async fn discovery_has_a_limit_of_its_own() {
    let (_exchange, agent) = with_a_newcomer().await;
    for left in (0..100).rev() {
        assert_eq!(agent.get("/participants/a").await.header("x-ratelimit-remaining"), left.to_string());
    }
    agent.get("/participants").await.refused(429, "rate_limit_exceeded", "discovery");
    agent.get("/chains").await.ok();
}

#[tokio::test]
async fn guessing_a_password_stops_for_the_guessers_address_alone() {
    let exchange = Exchange::production(&["--behind-proxy", "--limit-scale", "1"]).await;
    let person = Person::invited(&exchange, "agent:bot@a").await;
    let from = async |address: &str, password: &str| {
        let form = [("name", "bot@a"), ("password", password), ("code", &person.code(1))];
        person
            .post("/login")
            .header("x-forwarded-for", format!("198.51.100.1, {address}"))
            .form(&form)
            .send()
            .await
            .unwrap()
            .status()
    };
    for _ in 0..10 {
        assert_eq!(from("192.0.2.1", "guess").await, 403);
    }
    assert_eq!(from("192.0.2.1", PASSWORD).await, 429);
    assert_eq!(from("192.0.2.2", PASSWORD).await, 303);
}

#[tokio::test]
async fn neither_an_application_nor_a_forged_handshake_uses_up_an_agents_limits() {
    let (exchange, agent) = with_a_newcomer().await;
    register(&exchange).await;
    let app = holding(&agent, &consented(&exchange, &Person::logged_in(&exchange, &agent.id).await).await);
    while app.get("/participants/a").await.status == 200 {}

    let (rival, signed) = (&exchange["a"], |fields: Value, key| {
        Object::from(fields.as_object().unwrap()).signed(key).read::<Value>().unwrap()
    });
    let forged = manifest().with("/exchange", &agent.url).with("/owner", "new").with("/name", "bot");
    let forged =
        signed(forged.with("/signed_by", &rival.id).with("/public_key", rival.key.public_key()), &rival.key);
    for _ in 0..12 {
        let hello = signed(json!({"manifest": forged, "scopes": ["sep:discover"]}), &rival.key);
        rival.post("/handshake", hello.to_string()).await.refused(
            403,
            "auth_insufficient_scope",
            "sep:admin",
        );
    }
    holding(&agent, &log_in(&agent, &agent.secret).await.ok()).get("/participants/a").await.ok();
}
