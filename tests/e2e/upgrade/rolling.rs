//! An upgrade of two nodes from release 5d907bd, one at a time, while chains with payments are played on both.

use std::cell::Cell;
use std::path::Path;
use std::sync::Mutex;

use futures_util::future::join_all;
use sep_engine::testing::START;
use sep_projections::testing::Postgres;
use tempfile::TempDir;

use crate::harness::{Exchange, Nats, Node, assert_each_acknowledged_once, eventually, play_chain, release};

const SENDERS: usize = 4;
/// This is more than a whole chain has, for each sender.
const MESSAGES_BETWEEN_STEPS: usize = 100;

async fn serve(program: &str, folder: &Path, options: &[&str], address: &str, log: &str) -> Node {
    let mut serve = release(program, folder);
    serve.args([
        "serve",
        "--json",
        "--sandbox",
        "--clock",
        START,
        "--limit-scale",
        "1000",
        "--listen",
        address,
    ]);
    Node::spawn(serve.args(options), folder.join(log)).await.unwrap()
}

#[tokio::test]
#[ignore = "it needs the old release, which scripts/test-upgrade builds"]
async fn a_cluster_is_upgraded_node_by_node_under_load_and_then_adopts_the_new_rules() {
    let (old, new) = (std::env::var("OLD_RELEASE").unwrap(), env!("CARGO_BIN_EXE_sep"));
    let (postgres, nats, folder) = (Postgres::start(), Nats::start().await, TempDir::new().unwrap());
    let (database, url) = (postgres.database(), nats.url.clone());
    let options = ["--nats", &url, "--database-url", &database];
    let first = serve(&old, folder.path(), &options, "127.0.0.1:0", "old-1.log").await;
    let mut second = serve(&old, folder.path(), &options, "127.0.0.1:0", "old-2.log").await;
    let mut exchange = Exchange::around(first, nats, folder).await;
    let mut agents = exchange.agents();
    for name in ["b", "d"] {
        agents.insert(name, agents[name].at(&second.url));
    }

    let (acknowledged, chains, is_over) = (Mutex::new(Vec::new()), Cell::new(0), Cell::new(false));
    let sender = async |_| {
        while !is_over.get() {
            play_chain(&format!("chain-{}", chains.replace(chains.get() + 1)), &agents, &acknowledged).await;
        }
    };
    let load_moves_on = async || {
        let goal = acknowledged.lock().unwrap().len() + MESSAGES_BETWEEN_STEPS;
        eventually("the load moves on", async || acknowledged.lock().unwrap().len() > goal).await;
    };
    let operator = async {
        let folder = exchange.folder().to_owned();
        let replace = async |node: &mut Node, log| {
            let address = node.address().to_owned();
            node.terminate().await.succeeded();
            *node = serve(new, &folder, &options, &address, log).await;
            load_moves_on().await;
        };
        load_moves_on().await;
        replace(&mut exchange.node, "new-1.log").await;
        exchange.command("rules adopt").await.failed_with("upgrade or stop it first");
        replace(&mut second, "new-2.log").await;
        eventually("the old node is forgotten", async || {
            exchange.command("rules adopt").await.code == Some(0)
        })
        .await;
        load_moves_on().await;
        is_over.set(true);
    };
    tokio::join!(join_all((0..SENDERS).map(sender)), operator);

    let log = exchange.log().await;
    assert_each_acknowledged_once(&log, &acknowledged.into_inner().unwrap(), chains.get());
    let rules_of = async |chain: usize| {
        exchange.operator.get(&format!("/chains/chain-{chain}")).await.ok()["rules"].take()
    };
    assert_eq!([rules_of(0).await, rules_of(chains.get() - 1).await], [1, 2]);
}
