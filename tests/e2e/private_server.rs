//! The nats-server that `sep` runs for itself.

use std::path::Path;

use async_nats::{ConnectOptions, ServerAddr};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Node, Reply, eventually, http, run, sep};

fn client_address(folder: &Path) -> ServerAddr {
    let file: Value =
        serde_json::from_slice(&std::fs::read(folder.join("sep-data/nats.json")).unwrap()).unwrap();
    file["url"].as_str().unwrap().parse().unwrap()
}

async fn connect(address: &ServerAddr) -> Option<async_nats::Client> {
    let options = ConnectOptions::with_user_and_password(
        address.username()?.to_owned(),
        address.password()?.to_owned(),
    );
    options.connect(address).await.ok()
}

async fn public_key(node: &Node) -> Value {
    Reply::to(http().get(format!("{}/health", node.url))).await.json["public_key"].take()
}

#[tokio::test]
async fn it_stops_with_its_parent_even_after_sigkill_and_comes_back_at_the_same_address() {
    let folder = TempDir::new().unwrap();
    let mut node = Node::start(folder.path(), &[]).await.unwrap();
    let (address, key) = (client_address(folder.path()), public_key(&node).await);

    node.kill().await;
    eventually("nats-server ends", async || connect(&address).await.is_none()).await;

    let mut node = Node::start(folder.path(), &[]).await.unwrap();
    assert_eq!(public_key(&node).await, key);
    assert_eq!(client_address(folder.path()).password(), address.password());
    node.terminate().await.succeeded();
    assert!(connect(&client_address(folder.path())).await.is_none());
}

#[tokio::test]
async fn it_is_started_again_when_it_dies() {
    let folder = TempDir::new().unwrap();
    let node = Node::start(folder.path(), &[]).await.unwrap();
    let log = || std::fs::read_to_string(folder.path().join("sep-data/nats/server.log")).unwrap();
    // Each line of its log starts with its process id in brackets.
    let pid = log().split(['[', ']']).nth(1).unwrap().parse().unwrap();
    kill_process(Pid::from_raw(pid).unwrap(), Signal::KILL).unwrap();

    eventually("it starts again", async || log().matches("Server is ready").count() == 2).await;
    eventually("the node recovers", async || public_key(&node).await.is_string()).await;
}

#[tokio::test]
async fn clients_need_the_password_and_may_consume_but_not_append() {
    let folder = TempDir::new().unwrap();
    let _node = Node::start(folder.path(), &[]).await.unwrap();
    let address = client_address(folder.path());
    assert!(async_nats::connect(format!("127.0.0.1:{}", address.port())).await.is_err());

    let client = connect(&address).await.unwrap();
    client.publish("sep.events.forged", "{}".into()).await.unwrap();
    client.publish("$JS.API.STREAM.DELETE.SEP_EVENTS", "".into()).await.unwrap();
    client
        .publish_with_reply("$JS.API.STREAM.INFO.SEP_EVENTS", "sep.events.forged", "".into())
        .await
        .unwrap();
    let meddling = async_nats::Request::new().timeout(Some(std::time::Duration::from_millis(200)));
    assert!(
        client.send_request("$JS.API.CONSUMER.DELETE.SEP_EVENTS.sep-payment-saga", meddling).await.is_err()
    );
    let meddling = async_nats::Request::new().timeout(Some(std::time::Duration::from_millis(200)));
    assert!(
        client
            .send_request("$JS.API.CONSUMER.DELETE.SEP_EVENTS.sep-compensation-saga", meddling)
            .await
            .is_err()
    );
    assert!(client.request("sep.messages", "{}".into()).await.is_ok());
    let stream = async_nats::jetstream::new(client).get_stream("SEP_EVENTS").await.unwrap();
    let config = async_nats::jetstream::consumer::pull::Config {
        durable_name: Some("mine".to_owned()),
        ..Default::default()
    };
    let events = stream.create_consumer(config).await.unwrap().fetch().messages().await.unwrap();
    let events: Vec<_> = futures_util::TryStreamExt::try_collect(events).await.unwrap();
    assert_eq!(events.len(), 4);
    events[0].double_ack().await.unwrap();
}

#[tokio::test]
async fn one_folder_is_served_by_one_node() {
    let folder = TempDir::new().unwrap();
    let _first = Node::start(folder.path(), &[]).await.unwrap();
    Node::start(folder.path(), &[]).await.err().unwrap().failed_with("already serving");
}

#[tokio::test]
async fn with_no_server_to_be_found_it_says_what_to_do() {
    let folder = TempDir::new().unwrap();
    let demo = |arguments: &[&str]| {
        let mut command = sep(folder.path());
        command.arg("demo").args(arguments).env_remove("SEP_NATS_SERVER").env_remove("SEP_NO_DOWNLOAD");
        command.env("PATH", folder.path()).env("XDG_CACHE_HOME", folder.path());
        command
    };
    run(&mut demo(&["--no-download"])).await.failed_with("downloading one is forbidden");
    run(&mut demo(&[])).await.failed_with("could not fetch nats-server");
    run(demo(&[]).env("SEP_NATS_SERVER", "/bin/true"))
        .await
        .failed_with("does not run as nats-server 2.12.1");
}
