//! Two nodes on one stream, with nothing between them but the fence.

use std::sync::Mutex;

use futures_util::future::join_all;
use sep_engine::testing::{Patch as _, START, confirm, ring};

use crate::harness::{Exchange, Nats, assert_each_once, play_chain};

async fn with_nodes_that_cannot_hear_each_other() -> Exchange {
    let settings = r#"no_auth_user: a
        authorization { users: [{ user: a, password: a, permissions: { publish: { deny: "sep.nodes.>" } } }] }"#;
    Exchange::on(Nats::start_with(settings).await, &["--sandbox", "--clock", START]).await
}

#[tokio::test]
async fn chains_that_cross_between_two_writers_leave_one_valid_log() {
    const CHAINS: usize = 16;
    let exchange = with_nodes_that_cannot_hear_each_other().await;
    let (other, _folder) = exchange.another_node(&[]).await;
    let mut agents = exchange.agents();
    for name in ["b", "d"] {
        agents.insert(name, exchange[name].at(&other.url));
    }

    let acknowledged = Mutex::new(Vec::new());
    let play = async |number| play_chain(&format!("chain-{number}"), &agents, &acknowledged).await;
    join_all((0..CHAINS).map(play)).await;

    assert_each_once(&exchange.log().await, &acknowledged.into_inner().unwrap(), CHAINS);
    assert_eq!(
        exchange.operator.at(&other.url).get("/events").await.text,
        exchange.operator.get("/events").await.text
    );
}

#[tokio::test]
async fn of_two_racing_writers_one_wins_and_a_shared_message_gets_one_answer() {
    let exchange = with_nodes_that_cannot_hear_each_other().await;
    let (other, _folder) = exchange.another_node(&[]).await;
    let (here, there) = (&exchange["broker"], exchange["broker"].at(&other.url));

    for round in 0..20 {
        let chain = format!("rival-{round}");
        here.send(ring().with("/chain_id", &chain)).await.ok();
        let rival = || confirm("a").with("/chain_id", &chain);
        let elsewhere = exchange["a"].at(&other.url);
        let (first, second) = tokio::join!(exchange["a"].send(rival()), elsewhere.send(rival()));
        assert!(matches!((first.status, second.status), (200, 409) | (409, 200)), "{first:?} {second:?}");

        let shared = here.sign(ring().with("/chain_id", format!("shared-{round}")));
        let (first, second) =
            tokio::join!(here.post("/messages", shared.clone()), there.post("/messages", shared));
        assert_eq!(first.ok(), second.ok());
    }
    assert_eq!(exchange.log().await.iter().filter(|event| event["type"] == "chain.proposed").count(), 40);
}
