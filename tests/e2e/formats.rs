//! What is written must not change by accident, and what was written must keep opening.

use std::collections::BTreeMap;

use sep_engine::log::{Append as _, Log as _};
use sep_engine::testing::{Given, exchange_key, successor_key};
use sep_events::acknowledgment::Acknowledgment;
use sep_events::crypto::SigningKey;
use sep_events::event::{Head, SignedEvent};
use sep_events::id::MessageId;
use sep_events::json::Object;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;
use sep_nats::{Access, Connection, JetStreamLog};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Agent, Nats, Node, run, sep};
use crate::histories::histories;

#[test]
fn each_type_of_event_keeps_its_form() {
    let mut firsts = BTreeMap::new();
    for recorded in histories().iter().flat_map(Given::log) {
        firsts
            .entry(recorded.kind.clone())
            .or_insert_with(|| serde_json::from_slice::<Value>(&recorded.body).unwrap()["data"].take());
    }
    // ES256 never signs the same way twice.
    firsts.get_mut("manifest.published").unwrap()["manifest"] = json!("...");
    insta::assert_json_snapshot!("event_data", firsts);
    insta::assert_snapshot!("first_event", str::from_utf8(&Given::an_exchange().log()[0].body).unwrap());
}

#[test]
fn acknowledgments_keep_their_form() {
    let stale = Refusal {
        terms_message_id: Some(MessageId::NIL),
        ..Code::InvalidStateTransition.because("reply_to: ...")
    };
    let refusal = |refusal| {
        let mut answer = Acknowledgment::rejected(MessageId::NIL, &refusal, Timestamp::EPOCH);
        answer.header.message_id = MessageId::NIL;
        answer
    };
    let answers = [
        Acknowledgment::accepted(MessageId::NIL, Head::EMPTY, Timestamp::EPOCH),
        Acknowledgment::held(MessageId::NIL, Head::EMPTY, Timestamp::EPOCH),
        refusal(stale),
        refusal(Code::ExpiredToken.because("...")),
    ]
    .map(|answer| Object::of(&answer));
    insta::assert_json_snapshot!(
        "acknowledgments",
        answers.map(|answer| answer.signed(&exchange_key()).read::<Value>().unwrap())
    );
}

#[tokio::test]
async fn the_golden_logs_of_format_1_verify_load_and_replay() {
    insta::assert_json_snapshot!("golden_format_1", replay("format-1", &exchange_key()).await);
    insta::assert_json_snapshot!(
        "golden_format_1_rotated",
        replay("format-1-rotated", &successor_key()).await
    );
    insta::assert_json_snapshot!("golden_format_1_listed", replay("format-1-listed", &exchange_key()).await);
}

/// An outline of each chain. A golden log is never regenerated, and is signed with the test keys of
/// `sep_engine::testing`.
async fn replay(name: &str, key: &SigningKey) -> Vec<Value> {
    let path = format!("{}/tests/golden/{name}.jsonl", env!("CARGO_MANIFEST_DIR"));
    let (nats, folder) = (Nats::start().await, TempDir::new().unwrap());
    run(sep(folder.path()).args([
        "audit",
        "verify",
        &path,
        "--key",
        &exchange_key().public_key().to_string(),
    ]))
    .await
    .succeeded();

    let golden = std::fs::read_to_string(&path).unwrap();
    let events: Vec<_> =
        golden.lines().map(|line| SignedEvent::raw("sep.events.restored", line.to_owned())).collect();
    JetStreamLog::open(Connection::open(&nats.url, Access::default()).await.unwrap())
        .await
        .unwrap()
        .begin(0)
        .commit(&events)
        .await
        .unwrap();
    std::fs::create_dir(folder.path().join("sep-data")).unwrap();
    std::fs::write(folder.path().join("sep-data/exchange.key"), key.to_pem()).unwrap();
    let node = Node::start(folder.path(), &["--sandbox", "--nats", &nats.url]).await.unwrap();

    let auditor = Agent::operator(&node.url, folder.path()).await;
    // The node goes on from there: it removes a webhook whose secret it does not have.
    assert!(auditor.get("/events").await.text.starts_with(&golden));
    let outline = |chain: &Value| {
        let edges = chain["edges"]
            .as_array()
            .unwrap()
            .iter()
            .map(|edge| json!([edge["id"], edge["status"], edge["payment"]["status"]]).to_string());
        json!({"id": chain["id"], "status": chain["status"], "edges": edges.collect::<Vec<_>>()})
    };
    let chains = auditor.get("/chains").await.ok();
    chains["items"].as_array().unwrap().iter().map(outline).collect()
}
