//! What was acknowledged is never lost, and happens once.

use std::sync::Mutex;

use futures_util::future::join_all;
use rustix::process::Signal;
use sep_engine::testing::{confirm, ring, verdict};

use crate::harness::{Acknowledged, Exchange, Reply, assert_each_once, eventually, http, play_chain};

const SENDERS: usize = 16;
const CHAINS_EACH: usize = 3;

#[tokio::test]
async fn sigkill_of_the_node_and_of_nats_under_load_loses_and_doubles_nothing() {
    let mut exchange = Exchange::start().await;
    let (agents, acknowledged) = (exchange.agents(), Mutex::new(Vec::new()));
    let sender = async |number| {
        for chain in 0..CHAINS_EACH {
            play_chain(&format!("chain-{number}-{chain}"), &agents, &acknowledged).await;
        }
    };
    // Kills follow progress and not the clock, so each lands under load on any machine.
    let killer = async {
        for (round, victims) in
            [(true, false), (false, true), (true, true)].into_iter().cycle().take(6).enumerate()
        {
            eventually("the load moves on", async || acknowledged.lock().unwrap().len() > 40 + round * 100)
                .await;
            let (node, nats) = victims;
            if nats {
                exchange.nats.kill().await;
            }
            if node {
                exchange.node.kill().await;
            }
            if nats {
                exchange.nats.restart().await;
            }
            if node {
                exchange.restart().await.unwrap();
            }
        }
    };
    tokio::join!(join_all((0..SENDERS).map(sender)), killer);

    let (acknowledged, log) = (acknowledged.into_inner().unwrap(), exchange.log().await);
    assert_each_once(&log, &acknowledged, SENDERS * CHAINS_EACH);

    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    for Acknowledged { sender, message, answer } in acknowledged {
        assert_eq!(sender.post("/messages", message).await.ok(), answer);
    }
    assert_eq!(exchange.log().await.len(), log.len());
}

async fn health(exchange: &Exchange) -> u16 {
    Reply::to(http().get(format!("{}/health", exchange.node.url))).await.status
}

#[tokio::test]
async fn while_nats_is_down_senders_get_503_and_the_node_recovers_by_itself() {
    let mut exchange = Exchange::start().await;
    exchange["broker"].send(ring()).await.ok();
    exchange.chain().await;
    exchange.nats.kill().await;
    eventually("the node notices", async || health(&exchange).await == 503).await;

    let message = exchange["a"].sign(confirm("a"));
    let turned_away = exchange["a"].post("/messages", message.clone()).await;
    turned_away.refused(503, "unavailable", "NATS is not connected");
    assert_eq!(turned_away.headers["retry-after"], "1");
    assert_eq!(exchange.chain().await["status"], "proposed");

    exchange.nats.restart().await;
    eventually("the node recovers", async || health(&exchange).await == 200).await;
    let held = exchange["a"].post("/messages", message).await.ok();
    exchange["a"].approver.as_ref().unwrap().send(verdict(&held["approval_id"], "approve")).await.ok();
    assert_eq!(exchange.chain().await["status"], "confirming");
}

#[tokio::test]
async fn an_append_that_lands_after_its_sender_was_turned_away_happens_once() {
    let exchange = Exchange::start().await;
    let message = exchange["broker"].sign(ring());
    exchange.nats.signal(Signal::STOP);
    exchange["broker"].post("/messages", message.clone()).await.refused(
        503,
        "unavailable",
        "whether it stored this",
    );

    exchange.nats.signal(Signal::CONT);
    eventually("the late append lands", async || {
        exchange.operator.get("/chains/chain-1").await.status == 200
    })
    .await;
    let answer = exchange["broker"].post("/messages", message).await.ok();
    let log = exchange.log().await;
    assert_eq!(answer["receipt"]["sequence"], log.len());
    assert_eq!(log.iter().filter(|event| event["type"] == "chain.proposed").count(), 1);
}
