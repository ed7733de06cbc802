//! No agent acts beyond its delegation, not even in a race.

use futures_util::future::join_all;
use reqwest::Method;
use sep_engine::testing::{Patch as _, confirm, hybrid, ring, start, verdict};
use serde_json::{Value, json};

use crate::harness::{Agent, Exchange, Reply, token_request};

fn chain(number: usize, message: Value) -> Value {
    message.with("/chain_id", format!("race-{number}"))
}

#[tokio::test]
async fn racing_confirmations_on_two_nodes_stop_at_max_concurrent_chains() {
    let exchange = Exchange::start().await;
    let (other, _folder) = exchange.another_node(&[]).await;
    let grant = json!({"scopes": ["sep:confirm"], "delegation_limits": {"max_concurrent_chains": 3}});
    let agent =
        Agent { approver: exchange["a"].approver.clone(), ..exchange.enrol("a", "limited", grant).await };
    for number in 0..12 {
        exchange["broker"].send(chain(number, ring())).await.ok();
    }

    let doors = [agent.clone(), agent.at(&other.url)];
    let answers = join_all((0..12).map(|number| doors[number % 2].send(chain(number, confirm("a"))))).await;
    let (accepted, refused): (Vec<_>, Vec<_>) = answers.iter().partition(|answer| answer.status == 200);
    for answer in refused {
        answer.refused(403, "auth_delegation_exceeded", "max_concurrent_chains");
    }
    let logged = exchange.log().await.iter().filter(|event| event["type"] == "chain.confirmed").count();
    assert_eq!((accepted.len(), logged), (3, 3));
}

#[tokio::test]
async fn the_kill_switch_ends_an_agents_tokens_and_logins_and_tells_its_counterparties() {
    let mut exchange = Exchange::start().await;
    exchange.commit(ring(), "abc").await;
    let admin = exchange.enrol("a", "admin", json!({"scopes": ["sep:admin"]})).await;
    let reason = json!({"reason": "Its key has leaked"}).to_string();
    admin.post("/agents/agent:bot@b/suspend", reason.clone()).await.refused(
        403,
        "auth_insufficient_scope",
        "its own",
    );
    admin.post("/agents/agent:bot@a/suspend", reason.clone()).await.ok();

    let notice = exchange["b"].get("/inbox").await.ok()["items"].as_array_mut().unwrap().pop().unwrap();
    assert_eq!(notice["message"]["issues"][0]["issue_type"], "agent_suspended");
    assert!(!notice.to_string().contains("leaked"));

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    let agent = &exchange["a"];
    agent.send(start("ab")).await.refused(401, "auth_invalid_token", "suspended");
    agent.get("/chains").await.refused(401, "auth_invalid_token", "suspended");
    let form =
        [("grant_type", "client_credentials"), ("client_id", &agent.id), ("client_secret", &agent.secret)];
    assert_eq!(Reply::to(token_request(&agent.url, &form)).await.status, 401);

    exchange.operator.post("/participants/a/suspend", reason).await.ok();
    admin.get("/chains").await.refused(401, "auth_invalid_token", "suspended");
}

#[tokio::test]
async fn a_held_confirmation_is_listed_for_its_own_participant_and_relayed_only_once_approved() {
    let mut exchange = Exchange::start().await;
    exchange["broker"].send(hybrid()).await.ok();
    let message = exchange["c"].sign(confirm("c").with("/conditions", ["Weekdays only"]));
    let held = exchange["c"].post("/messages", message.clone()).await;
    assert_eq!((held.status, &held.json["processing_status"]), (202, &json!("pending")));

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    let (approver, id) =
        (exchange["c"].approver.as_ref().unwrap(), held.json["approval_id"].as_str().unwrap());
    let waiting = approver.get("/approvals").await.ok()["items"][0].take();
    insta::assert_json_snapshot!("approval", waiting.with("/approval_id", "ID").with("/message", "MESSAGE"));
    assert_eq!(exchange["a"].get("/approvals").await.ok()["items"], json!([]));
    exchange["a"].get(&format!("/approvals/{id}")).await.refused(404, "not_found", id);
    let heard = async || exchange["a"].get("/inbox").await.ok()["items"][1]["message"]["message_id"].clone();
    assert_eq!(heard().await, Value::Null);

    approver.send(verdict(id, "approve")).await.ok();
    assert_eq!(heard().await, id);
    assert_eq!(exchange.chain().await["terms_message_id"], id);
    assert_eq!(exchange["c"].get(&format!("/approvals/{id}")).await.ok()["status"], "approved");
    assert_eq!(approver.get("/approvals").await.ok()["items"], json!([]));
    assert_eq!(exchange["c"].post("/messages", message).await.text, held.text);
}

#[tokio::test]
async fn the_kill_switch_signals_and_closes_an_open_stream_on_another_node() {
    let exchange = Exchange::start().await;
    let (other, _folder) = exchange.another_node(&[]).await;
    let mut stream = exchange["a"].at(&other.url).request(Method::GET, "/inbox/stream").send().await.unwrap();
    exchange["broker"].send(ring()).await.ok();
    let mut heard = String::new();
    while !heard.contains("ChainProposal") {
        heard += str::from_utf8(&stream.chunk().await.unwrap().unwrap()).unwrap();
    }
    exchange.operator.post("/participants/a/suspend", json!({"reason": "Stolen"}).to_string()).await.ok();
    let rest = stream.text().await.unwrap();
    assert!(rest.contains("event: SIGTERM\n") && rest.contains("discard its tokens"), "{rest}");
}
