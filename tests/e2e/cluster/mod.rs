//! Several nodes of one exchange.

mod deployment;
mod faults;
mod minority;
mod two_writers;

use std::sync::Mutex;

use sep_engine::testing::{Patch as _, START, ring};
use sep_events::time::Timestamp;
use sep_projections::testing::Postgres;
use serde_json::json;

use crate::harness::{Exchange, Node, Reply, assert_each_once, eventually, http, play_chain, token_request};
use crate::security::signed_request;

async fn is_writer(node: &Node) -> bool {
    Reply::to(http().get(format!("{}/health", node.url))).await.json["writer"] == true
}

#[tokio::test]
async fn each_role_runs_on_a_node_of_its_own() {
    let postgres = Postgres::start();
    let database = postgres.database();
    let mut exchange = Exchange::start_with(&["--database-url", &database]).await;
    let mut others = Vec::new();
    for role in ["gateway", "sagas", "projector", "writer"] {
        others.push(exchange.another_node(&["--database-url", &database, "--roles", role]).await);
    }
    exchange.node.terminate().await.succeeded();
    let [(gateway, _), .., (writer, _)] = &mut others[..] else { unreachable!() };
    let agents = exchange.agents().into_iter().map(|(name, agent)| (name, agent.at(&gateway.url))).collect();
    exchange.operator = exchange.operator.at(&gateway.url);

    let acknowledged = Mutex::default();
    play_chain("chain-1", &agents, &acknowledged).await;
    assert_each_once(&exchange.log().await, &acknowledged.into_inner().unwrap(), 1);
    assert_eq!([is_writer(writer).await, is_writer(gateway).await], [true, false]);
    assert_eq!(exchange.operator.at(&writer.url).get("/chains").await.status, 404);

    writer.kill().await;
    agents["broker"].send(ring().with("/chain_id", "late")).await.refused(
        503,
        "unavailable",
        "no node with that role",
    );
}

#[tokio::test]
async fn what_one_node_has_acknowledged_holds_on_the_other_at_once() {
    let postgres = Postgres::start();
    let database = ["--database-url", &postgres.database()];
    let exchange = Exchange::start_with(&database).await;
    let (other, _folder) = exchange.another_node(&database).await;
    eventually("the newcomer gives way", async || !is_writer(&other).await).await;

    let urls = [&exchange.node.url, &other.url];
    for (round, [here, there]) in [urls, [urls[1], urls[0]]].into_iter().enumerate() {
        let broker =
            exchange.enrol("broker", &format!("new-{round}"), json!({"scopes": ["sep:propose"]})).await;
        broker.at(here).send(ring().with("/chain_id", round.to_string())).await.ok();
        broker.at(there).get(&format!("/chains/{round}")).await.ok();

        let now = Timestamp::now();
        let signed = async |url| {
            Reply::to(signed_request(&broker.at(url), reqwest::Method::GET, "/api/v1/chains", "", now)).await
        };
        signed(here).await.ok();
        signed(there).await.refused(401, "auth_invalid_token", "has been used");

        exchange
            .operator
            .at(here)
            .post(&format!("/agents/{}/suspend", broker.id), json!({"reason": "A drill"}).to_string())
            .await
            .ok();
        assert_eq!(
            [broker.at(there).get("/chains").await.status, broker.at(there).send(ring()).await.status],
            [401; 2]
        );
    }
}

#[tokio::test]
async fn a_rate_limit_that_is_used_up_on_one_node_is_used_up_on_the_other() {
    let exchange = Exchange::production(&["--sandbox", "--clock", START, "--limit-scale", "1"]).await;
    let (other, _folder) = exchange.another_node(&["--limit-scale", "1"]).await;
    eventually("the nodes have met", async || !is_writer(&other).await).await;
    let form =
        [("grant_type", "client_credentials"), ("client_id", "agent:bot@a"), ("client_secret", "a guess")];
    let guess = async |node: &Node| Reply::to(token_request(&node.url, &form)).await.status;

    while guess(&exchange.node).await == 401 {}
    let mut guesses = 0;
    while guess(&other).await == 401 {
        guesses += 1;
    }
    assert!(guesses < 3, "{guesses} more were allowed, where a node alone allows 10");
}
