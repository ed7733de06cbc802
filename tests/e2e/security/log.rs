//! The security log.

use sep_engine::testing::{confirm, ring};
use sep_events::json::is_signed_by;
use serde_json::{Value, json};

use super::log_in;
use crate::harness::{Agent, Exchange};

async fn entries(reader: &Agent, query: &str) -> Vec<Value> {
    let mut page = reader.get(&format!("/security/log?limit=1000&{query}")).await.ok();
    page["items"].as_array_mut().unwrap().iter_mut().map(|item| item["entry"].take()).collect()
}

#[tokio::test]
async fn logins_refusals_approvals_and_deliveries_are_signed_and_hold_no_secret() {
    let exchange = Exchange::start().await;
    let agent = &exchange["a"];
    log_in(agent, "a-secret-for-somewhere-else").await;
    log_in(&Agent { id: agent.secret.clone(), ..agent.clone() }, "").await;
    agent.send(ring()).await;
    exchange.operator.post("/agents/agent:bot@a/rotate", json!({"secret": agent.secret}).to_string()).await;
    exchange["broker"].send(ring()).await.ok();
    agent.send(confirm("a")).await.ok();
    agent.get("/inbox").await.ok();

    let of_a = entries(&exchange.operator, "participant_id=a").await;
    let kinds: Vec<_> = of_a.iter().map(|entry| entry["type"].as_str().unwrap()).collect();
    assert_eq!(
        kinds,
        [
            "token.issued",
            "token.issued",
            "login.failed",
            "request.refused",
            "approval.decided",
            "messages.delivered"
        ]
    );
    assert_eq!(of_a[0]["authority"]["delegation_limits"]["max_concurrent_chains"], 100_000);
    assert_eq!([&of_a[2]["address"], &of_a[3]["details"]["message_type"]], ["127.0.0.1", "ChainProposal"]);

    let key = exchange.log().await[0]["keyid"].as_str().unwrap().parse().unwrap();
    let all = entries(&exchange.operator, "").await;
    assert!(all.iter().all(|entry| is_signed_by(entry.as_object().unwrap(), &key)));
    for secret in [&*agent.secret, &agent.token, "somewhere-else"] {
        assert!(!json!(all).to_string().contains(secret));
    }
    let stream = exchange.nats.jetstream().await.get_stream("SEP_SECURITY").await.unwrap();
    assert_eq!(stream.cached_info().config.max_age.as_secs(), 731 * 86_400);
}

#[tokio::test]
async fn a_burst_raises_an_alert_that_only_its_own_admin_and_the_overseers_see() {
    let exchange = Exchange::start().await;
    let admin =
        async |participant| exchange.enrol(participant, "admin", json!({"scopes": ["sep:admin"]})).await;
    let (own, other) = (admin("a").await, admin("b").await);
    for _ in 0..12 {
        log_in(&exchange["a"], "guess").await;
    }
    let alerts = entries(&own, "type=alert").await;
    assert_eq!((alerts.len(), &alerts[0]["details"]["alert"]), (1, &json!("failed_logins")));
    assert_eq!(entries(&other, "type=alert").await, [] as [Value; 0]);
    assert_eq!(entries(&other, "agent_id=agent:bot@a").await, [] as [Value; 0]);
    other.get("/security/log?participant_id=a").await.refused(403, "auth_insufficient_scope", "its own");
}

#[tokio::test]
async fn an_entry_that_the_exchange_did_not_sign_is_marked() {
    let exchange = Exchange::start().await;
    let jetstream = exchange.nats.jetstream().await;
    let forged = jetstream.publish("sep.security.alert", r#"{"type": "alert"}"#.into()).await;
    forged.unwrap().await.unwrap();
    assert_eq!(exchange.operator.get("/security/log?type=alert").await.ok()["items"][0]["genuine"], false);
}
