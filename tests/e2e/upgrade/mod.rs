//! Moving an exchange from one release and one version of the rules to the next.

mod golden;
mod newer;
mod rolling;

use std::time::Duration;

use aws_lc_rs::hmac;
use reqwest::Method;
use sep_engine::testing::{Given, Patch as _, exchange_key, ring, start};
use sep_events::crypto::{Digest, SigningKey};
use sep_events::event::{ChainFact, EdgeFact, LifecycleFact};
use sep_events::id::NodeId;
use sep_events::time::Timestamp;
use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Exchange, Node, Reply, eventually, run, sep};

#[tokio::test]
async fn an_exchange_stays_on_its_rules_until_its_operator_adopts_newer_ones() {
    let mut exchange = Exchange::start_with(&["--rules", "1"]).await;
    exchange["broker"].send(ring()).await.ok();
    assert!(exchange.node.terminate().await.stderr.contains("sep rules adopt"));
    exchange.restart().await.unwrap();
    let doctor = format!("doctor --nats {}", exchange.nats.url);
    for command in [&doctor, "rules show"] {
        assert!(exchange.command(command).await.succeeded().contains("sep rules adopt"), "{command}");
    }

    exchange["broker"].post("/rules", r#"{"version": 2}"#).await.refused(
        403,
        "auth_insufficient_scope",
        "sep:operate",
    );
    exchange.command("rules adopt 3").await.failed_with("versions 1 to 2");
    for _ in 0..2 {
        assert!(exchange.command("rules adopt").await.succeeded().contains("version 2"));
    }
    exchange.command("rules adopt 1").await.failed_with("cannot go back");
    assert!(!exchange.command(&doctor).await.succeeded().contains("sep rules adopt"));

    exchange["broker"].send(ring().with("/chain_id", "later")).await.ok();
    assert_eq!(
        (&exchange.chain().await["rules"], &exchange.operator.get("/chains/later").await.ok()["rules"]),
        (&json!(1), &json!(2))
    );
    assert_eq!(exchange.log().await.iter().filter(|event| event["type"] == "rules.adopted").count(), 1);
}

#[tokio::test]
async fn adoption_is_refused_while_an_older_node_is_in_the_cluster() {
    let exchange = Exchange::start_with(&["--rules", "1"]).await;
    let (nats, key) = (
        exchange.nats.client().await,
        SigningKey::from_pem(&exchange.read("sep-data/exchange.key")).unwrap(),
    );
    let older_node = tokio::spawn(async move {
        let id = NodeId::random();
        for nonce in 0.. {
            nats.publish(LEASE, lease_of_release_5d907bd(&key, id, nonce).into()).await.unwrap();
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    });
    let rehearse = async || {
        let request =
            exchange.operator.request(Method::POST, "/rules").header("X-USP-Execution-Mode", "Dry-Run");
        Reply::to(request.json(&json!({"version": 2}))).await.status
    };
    eventually("the older node is heard", async || rehearse().await == 409).await;
    exchange.command("rules adopt").await.failed_with("only up to version 1");

    older_node.abort();
    let (_current, _folder) = exchange.another_node(&[]).await;
    eventually("the older node is missed", async || rehearse().await == 200).await;
    assert_eq!(exchange.operator.get("/rules").await.ok()["version"], 1);
    exchange.command("rules adopt").await.succeeded();
}

const LEASE: &str = "sep.nodes.lease";

/// What a node of that release says four times a second. It names no version of the rules.
fn lease_of_release_5d907bd(key: &SigningKey, from: NodeId, nonce: u64) -> Vec<u8> {
    let letter = json!({"from": from, "at": Timestamp::now(), "nonce": nonce, "body": null}).to_string();
    let covered = [&(LEASE.len() as u64).to_be_bytes(), LEASE.as_bytes(), letter.as_bytes()].concat();
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key.derive_secret("sep/nodes/1")), &covered);
    [tag.as_ref(), letter.as_bytes()].concat()
}

/// A folder in which `saved` is a backup of `given`.
fn backed_up(given: &Given) -> TempDir {
    let folder = TempDir::new().unwrap();
    let events: Vec<_> =
        given.log().iter().map(|event| format!("{}\n", str::from_utf8(&event.body).unwrap())).collect();
    let manifest = json!({"format": "urn:sep:backup:1", "head": given.state().head(), "secrets": Digest::ZERO, "security_log": Digest::ZERO});
    std::fs::create_dir(folder.path().join("saved")).unwrap();
    for (name, text) in [
        ("events.jsonl", events.concat()),
        ("backup.json", manifest.to_string()),
        ("exchange.key", exchange_key().to_pem()),
        ("secrets.txt", String::new()),
        ("security.txt", String::new()),
    ] {
        std::fs::write(folder.path().join("saved").join(name), text).unwrap();
    }
    folder
}

async fn command(folder: &TempDir, node: &Node, line: &str) -> String {
    run(sep(folder.path()).args(line.split(' ')).env("SEP_URL", &node.url)).await.succeeded()
}

#[tokio::test]
async fn a_backup_with_an_event_that_breaks_the_rules_restores_and_says_so() {
    let unasked = ChainFact::Edge("bc".parse().unwrap(), EdgeFact::Started {});
    let given = Given::an_executing_ring().and_forged([unasked]);
    let broken = given.state().head().sequence;
    let folder = backed_up(&given.and("a", start("ab")));

    run(sep(folder.path()).args(["audit", "verify", "saved/events.jsonl"]))
        .await
        .failed_with("breaks the rules");
    let said = run(sep(folder.path()).args(["restore", "saved"])).await.succeeded();
    assert!(said.contains(&format!("event {broken} ")) && said.contains("breaks the rules"), "{said}");
    let node = Node::start(folder.path(), &["--sandbox"]).await.unwrap();
    assert_eq!(command(&folder, &node, "chains show chain-1").await.matches("in_progress").count(), 2);
    assert!(command(&folder, &node, "backup again").await.contains("breaks the rules"));
}

#[tokio::test]
async fn a_chain_that_is_set_aside_is_shown_to_the_operator_who_can_resume_it() {
    let stop = LifecycleFact::SetAside { reason: "the rules cannot go on: a defect".to_owned() };
    let folder = backed_up(&Given::an_executing_ring().and_forged([stop.into()]));
    run(sep(folder.path()).args(["restore", "saved"])).await.succeeded();
    let mut node = Node::start(folder.path(), &["--sandbox"]).await.unwrap();

    command(&folder, &node, "clock 2026-04-01T00:00:00Z").await;
    let shown = command(&folder, &node, "chains show chain-1").await;
    assert!(shown.contains("operator to resume_chain") && shown.contains("a defect"), "{shown}");
    assert!(command(&folder, &node, "doctor").await.contains("chain-1"));

    let resumed = command(&folder, &node, "chains resume chain-1").await;
    assert!(resumed.contains("a to start ab") && !resumed.contains("failure"), "{resumed}");
    assert!(node.terminate().await.stderr.contains("a chain is set aside"));
}
