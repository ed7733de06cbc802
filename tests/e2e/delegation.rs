//! No agent acts beyond its delegation, not even in a race.

use futures_util::future::join_all;
use sep_engine::testing::{Patch as _, confirm, ring, start};
use serde_json::{Value, json};

use crate::harness::{Answer, Exchange, http};

fn chain(number: usize, message: Value) -> Value {
    message.with("/chain_id", format!("race-{number}"))
}

#[tokio::test]
async fn racing_confirmations_on_two_nodes_stop_at_max_concurrent_chains() {
    let exchange = Exchange::start().await;
    let (other, _folder) = exchange.second_node().await;
    let grant = json!({"scopes": ["sep:confirm"], "delegation_limits": {"max_concurrent_chains": 3}});
    let agent = exchange.enrol("a", "limited", grant).await;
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
    assert_eq!(Answer::to(http().post(format!("{}/oauth/token", agent.url)).form(&form)).await.status, 401);

    exchange.operator.post("/participants/a/suspend", reason).await.ok();
    admin.get("/chains").await.refused(401, "auth_invalid_token", "suspended");
}
