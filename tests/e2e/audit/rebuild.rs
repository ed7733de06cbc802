//! `sep projections rebuild`.

use std::sync::Mutex;

use tempfile::TempDir;
use tokio::process::Command;

use super::with_a_history;
use crate::harness::{Exchange, Node, assert_each_once, play_chain, run, sep};

async fn rebuild(exchange: &Exchange) {
    exchange.command(&format!("projections rebuild --nats {}", exchange.nats.url)).await.succeeded();
}

#[tokio::test]
async fn damaged_tables_are_mended_under_a_running_node_with_no_side_effect() {
    let exchange = with_a_history().await;
    let everything = async || {
        let mut answers = Vec::new();
        for path in [
            "/events",
            "/chains",
            "/payments",
            "/approvals?status=approved",
            "/audit/ledger",
            "/audit/checkpoint",
        ] {
            answers.push(exchange.operator.get(path).await.text);
        }
        (answers, exchange["c"].get("/inbox").await.text)
    };
    let before = everything().await;
    let damage = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 30).executescript('DELETE FROM payments; DELETE FROM inbox; UPDATE events SET hashes = zeroblob(256)')";
    run(Command::new("python3").args(["-c", damage]).arg(exchange.data("projections.sqlite")))
        .await
        .succeeded();
    assert_ne!(everything().await, before);

    rebuild(&exchange).await;
    assert_eq!(everything().await, before);
}

#[tokio::test]
async fn a_rebuild_in_the_midst_of_traffic_loses_and_repeats_nothing() {
    let exchange = Exchange::start().await;
    let (agents, acknowledged) = (exchange.agents(), Mutex::default());
    let traffic = async {
        for number in 0..6 {
            play_chain(&format!("chain-{number}"), &agents, &acknowledged).await;
        }
    };
    tokio::join!(traffic, async { (rebuild(&exchange).await, rebuild(&exchange).await) });
    assert_each_once(&exchange.log().await, &acknowledged.lock().unwrap(), 6);
    exchange.audit("export log").await.succeeded();
    exchange.audit("verify log --checkpoint log.checkpoint").await.succeeded();
}

#[tokio::test]
async fn it_finds_the_private_server_whether_the_node_is_running_or_not() {
    let folder = TempDir::new().unwrap();
    let rebuild = async || run(sep(folder.path()).args(["projections", "rebuild"])).await;
    rebuild().await.failed_with("exchange.key");
    let mut node = Node::start(folder.path(), &["--sandbox"]).await.unwrap();
    assert_eq!(rebuild().await.succeeded(), "Rebuilt from 5 events.\n");
    node.terminate().await.succeeded();
    assert_eq!(rebuild().await.succeeded(), "Rebuilt from 5 events.\n");
}
