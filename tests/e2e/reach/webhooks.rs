//! Delivering inboxes. Every URL here is this test's own server.

use sep_engine::testing::{Patch as _, ring};
use serde_json::{Value, json};

use super::Endpoint;
use crate::harness::{Agent, Exchange, eventually, python, run};

const VERIFY: &str = "
import json, sys
from standardwebhooks import Webhook
print(Webhook(sys.argv[1]).verify(sys.argv[2], json.loads(sys.argv[3]))['type'])";

async fn register(agent: &Agent, url: &str) -> Value {
    agent.post("/webhooks", json!({"url": url}).to_string()).await.ok()
}

/// Waits until the log has `count` attempts.
async fn attempts(agent: &Agent, webhook: &Value, count: usize) -> Vec<Value> {
    let read = async || {
        let page = agent.get(&format!("/webhooks/{}/deliveries", webhook["id"].as_str().unwrap())).await.ok();
        page["items"].as_array().unwrap().clone()
    };
    eventually("the attempts are logged", async || read().await.len() >= count).await;
    read().await
}

async fn propose(exchange: &Exchange, id: &str) {
    exchange["broker"].send(ring().with("/chain_id", id)).await.ok();
}

#[tokio::test]
async fn messages_are_signed_retried_in_order_logged_and_replayed() {
    let (exchange, endpoint) =
        (Exchange::start_with(&["--call-loopback"]).await, Endpoint::start(&[307]).await);
    propose(&exchange, "before").await;
    let webhook = register(&exchange["a"], &endpoint.url).await;
    for id in ["first", "second"] {
        propose(&exchange, id).await;
    }

    let log = attempts(&exchange["a"], &webhook, 3).await;
    let outcomes: Value = log.iter().map(|attempt| json!([attempt["outcome"], attempt["status"]])).collect();
    assert_eq!(outcomes, json!([["will_retry", 307], ["delivered", 200], ["delivered", 200]]));
    assert_eq!((endpoint.count(), &log[0]["id"]), (3, &log[1]["id"]));

    let (headers, body) = endpoint.posts.lock().unwrap()[2].clone();
    let headers: Value =
        headers.iter().map(|(name, value)| (name.as_str(), value.to_str().unwrap())).collect();
    let secret = webhook["secret"].as_str().unwrap();
    let verified =
        run(python(&["standardwebhooks==1.4.2"]).args(["-c", VERIFY, secret, &body, &headers.to_string()]))
            .await;
    assert_eq!(verified.succeeded().trim(), "ChainProposal");

    let replay = format!("/webhooks/{}/replay", webhook["id"].as_str().unwrap());
    exchange["b"].post(&replay, r#"{"after": 0}"#).await.refused(404, "not_found", "webhook");
    exchange["a"].post(&replay, r#"{"after": 0}"#).await.ok();
    for (index, chain) in ["first", "first", "second", "before", "first", "second"].into_iter().enumerate() {
        assert_eq!(endpoint.post(index).await.1["data"]["message"]["chain_id"], chain);
    }
    assert_eq!(attempts(&exchange["b"], &webhook, 0).await, Vec::<Value>::new());
    let shown = [json!(exchange.log().await), exchange.operator.get("/security/log").await.ok()]
        .map(|log| log.to_string())
        .concat();
    assert!(!shown.contains(&endpoint.url) && !exchange["a"].get("/webhooks").await.text.contains(secret));
}

#[tokio::test]
async fn two_nodes_deliver_each_message_once_and_one_goes_on_alone() {
    let (mut exchange, endpoint) =
        (Exchange::start_with(&["--call-loopback"]).await, Endpoint::start(&[]).await);
    let (other, _folder) = exchange.another_node(&["--call-loopback"]).await;
    let webhook = register(&exchange["a"], &endpoint.url).await;
    for number in 0..5 {
        propose(&exchange, &format!("chain-{number}")).await;
    }
    let last = attempts(&exchange["a"], &webhook, 5).await[4]["sequence"].take();
    eventually("the last is noted", async || {
        exchange["a"].get("/webhooks").await.ok()["items"][0]["after"] == last
    })
    .await;

    exchange.node.terminate().await;
    exchange["broker"].at(&other.url).send(ring().with("/chain_id", "chain-5")).await.ok();
    for number in 0..6 {
        assert_eq!(endpoint.post(number).await.1["data"]["message"]["chain_id"], format!("chain-{number}"));
    }
}

#[tokio::test]
async fn a_webhook_stops_when_it_is_gone_and_ends_with_its_agent() {
    let exchange = Exchange::start_with(&["--call-loopback"]).await;
    let [gone, stolen, witness] =
        [Endpoint::start(&[410]).await, Endpoint::start(&[]).await, Endpoint::start(&[]).await];
    let webhook = register(&exchange["a"], &gone.url).await;
    register(&exchange["b"], &stolen.url).await;
    register(&exchange["c"], &witness.url).await;
    exchange.operator.post("/agents/agent:bot@b/suspend", r#"{"reason": "Stolen"}"#).await.ok();

    propose(&exchange, "first").await;
    assert_eq!(attempts(&exchange["a"], &webhook, 1).await[0]["outcome"], "gone");
    propose(&exchange, "second").await;
    witness.post(1).await;
    assert_eq!([gone.count(), stolen.count()], [1, 0]);
}

#[tokio::test]
async fn the_guard_refuses_an_address_at_once_and_a_name_when_it_is_looked_up() {
    let (exchange, endpoint) = (Exchange::start().await, Endpoint::start(&[]).await);
    let body = json!({"url": endpoint.url}).to_string();
    exchange["a"].post("/webhooks", body).await.refused(400, "invalid_format", "not public");

    let webhook =
        register(&exchange["a"], &endpoint.url.replace("http://127.0.0.1", "https://localhost")).await;
    propose(&exchange, "first").await;
    assert_eq!(
        attempts(&exchange["a"], &webhook, 1).await[0]["error"],
        "its host has an address that is not public"
    );
}

#[tokio::test]
async fn the_client_follows_an_inbox_through_a_restart_and_a_rotation() {
    let mut exchange = Exchange::start().await;
    let agent = exchange["a"].clone();
    let client = sep_client::Client::from_key(&agent.url, &agent.id, agent.key).unwrap().with_dpop();
    let mut inbox = client.follow_inbox(0);
    propose(&exchange, "first").await;
    assert_eq!(inbox.next().await.unwrap().1["chain_id"], "first");

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    propose(&exchange, "second").await;
    assert_eq!(inbox.next().await.unwrap().1["chain_id"], "second");

    exchange.operator.post("/agents/agent:bot@a/rotate", "{}").await.ok();
    propose(&exchange, "third").await;
    assert_eq!(inbox.next().await.unwrap().1["chain_id"], "third");
    let stolen = Agent { token: client.token().await.unwrap(), ..exchange["a"].clone() };
    stolen.get("/inbox").await.refused(401, "auth_invalid_token", "bound to a key");
}
