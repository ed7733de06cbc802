//! A node on the smaller side of a cluster.

use rustix::process::Signal;
use tempfile::TempDir;

use crate::harness::{Agent, Exchange, Nats, Node, Reply, eventually, http};

#[tokio::test]
async fn a_leader_that_hears_no_follower_is_not_believed_while_it_still_answers() {
    let mut exchange = Exchange::on(Nats::cluster().await, &["--replicas", "3"]).await;
    let leader = exchange.nats.leader().await.own_url().to_owned();
    let folder = TempDir::new().unwrap();
    std::fs::create_dir(folder.path().join("sep-data")).unwrap();
    std::fs::copy(exchange.data("exchange.key"), folder.path().join("sep-data/exchange.key")).unwrap();
    let node = Node::start(folder.path(), &["--nats", &leader]).await.unwrap();
    let reader: Agent = exchange.operator.at(&node.url);
    reader.get("/participants").await.ok();

    let signal_followers = |signal| exchange.nats.others(&leader).for_each(|server| server.signal(signal));
    signal_followers(Signal::STOP);
    let began = std::time::Instant::now();
    eventually("a read is refused", async || reader.get("/participants").await.status == 503).await;
    println!("reads stopped after {:?}", began.elapsed());
    let health = Reply::to(http().get(format!("{}/health", node.url))).await;
    assert!(health.status == 503 && health.text.contains("not heard from a majority"), "{health:?}");

    signal_followers(Signal::CONT);
    eventually("reads go on", async || reader.get("/participants").await.status == 200).await;
}

#[tokio::test]
async fn a_node_that_starts_while_the_cluster_has_no_majority_waits_for_one() {
    let mut exchange = Exchange::on(Nats::cluster().await, &["--replicas", "3"]).await;
    exchange.node.kill().await;
    let follower = exchange.nats.follower().await.own_url().to_owned();
    let signal_others = |signal| exchange.nats.others(&follower).for_each(|server| server.signal(signal));
    signal_others(Signal::STOP);

    let heal = async {
        let log = || std::fs::read_to_string(exchange.folder().join("serve.log")).unwrap_or_default();
        eventually("a start has failed", async || log().contains("tried again")).await;
        signal_others(Signal::CONT);
    };
    let arguments = ["--nats", &follower, "--replicas", "3"];
    let (node, ()) = tokio::join!(Node::start(exchange.folder(), &arguments), heal);
    let node = node.unwrap();
    eventually("it is ready", async || {
        Reply::to(http().get(format!("{}/health", node.url))).await.status == 200
    })
    .await;
}
