//! The files in `deploy`, and the Compose file. No container is run.

use std::time::Duration;

use async_nats::jetstream::consumer::{PullConsumer, pull};
use futures_util::StreamExt as _;
use sep_engine::testing::{Patch as _, START, hybrid};
use serde_json::{Value, json};
use tokio::process::Command;

use crate::harness::{Exchange, Nats, python, run};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[tokio::test]
async fn the_compose_file_meets_the_specification_and_starts_only_with_passwords_of_your_own() {
    let tool = |module: &str| {
        let mut tool = python(&["check-jsonschema==0.34.0", "podman-compose==1.5.0"]);
        tool.args(["-m", module]).current_dir(ROOT);
        tool
    };
    run(tool("check_jsonschema").args(["--builtin-schema", "vendor.compose-spec", "docker-compose.yml"]))
        .await
        .succeeded();

    let resolve = ["--dry-run", "--env-file", "/dev/null", "-f", "docker-compose.yml", "config"];
    run(tool("podman_compose").args(resolve)).await.failed_with("run deploy/make-env");
    let passwords = run(&mut Command::new(format!("{ROOT}/deploy/make-env"))).await.succeeded();
    let passwords = passwords.lines().map(|line| line.split_once('=').unwrap());
    let resolved = run(tool("podman_compose").args(resolve).envs(passwords.clone())).await.succeeded();
    assert!(passwords.into_iter().all(|(_, password)| password.len() == 48 && resolved.contains(password)));
    for variable in
        include_str!("../../../deploy/nats.conf").split('$').skip(1).filter(|rest| !rest.starts_with("JS"))
    {
        let name: String = variable.chars().take_while(|c| c.is_ascii_uppercase() || *c == '_').collect();
        assert!(resolved.contains(&format!(" {name}: ")), "{name} is not set");
    }
}

#[tokio::test]
async fn an_adapters_account_reads_its_own_rail_and_can_do_nothing_else() {
    let options = [
        "--sandbox",
        "--clock",
        START,
        "--replicas",
        "3",
        "--consumer-for",
        "card",
        "--consumer-for",
        "acme",
    ];
    let exchange = Exchange::on(Nats::cluster().await, &options).await;
    exchange.enrol("adapter", "card", json!({"scopes": ["sep:settle"], "rails": ["card"]})).await;
    exchange.commit(hybrid().with("/edges/2/settlement/protocol", "card/1.0"), "abcd").await;
    exchange.until_logged("payment.requested", 1).await;
    let before = exchange.log().await;

    let client = exchange.nats.client_as("card").await;
    let mut jetstream = async_nats::jetstream::new(client.clone());
    let own: PullConsumer = jetstream.get_consumer_from_stream("adapter-card", "SEP_EVENTS").await.unwrap();
    let request = own.messages().await.unwrap().next().await.unwrap().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&request.payload).unwrap()["type"], "payment.requested");
    request.double_ack().await.unwrap();

    jetstream.set_timeout(Duration::from_secs(1));
    assert!(
        jetstream.get_consumer_from_stream::<pull::Config, _, _>("adapter-acme", "SEP_EVENTS").await.is_err()
    );
    assert!(jetstream.create_consumer_on_stream(pull::Config::default(), "SEP_EVENTS").await.is_err());
    assert!(jetstream.publish("sep.events.payment.captured", "{}".into()).await.unwrap().await.is_err());
    assert!(client.request("$JS.API.DIRECT.GET.SEP_EVENTS", r#"{"seq":1}"#.into()).await.is_err());
    client
        .publish_with_reply("$JS.API.CONSUMER.INFO.SEP_EVENTS.adapter-card", "sep.events.forged", "".into())
        .await
        .unwrap();
    own.clone().info().await.unwrap();
    assert_eq!(exchange.log().await, before);
}
