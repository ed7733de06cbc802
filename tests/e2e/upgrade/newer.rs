//! What a newer release has written is named as that, and never as damage.

use sep_engine::log::{Append as _, Log as _};
use sep_engine::testing::{Given, ring};
use sep_events::event::SignedEvent;
use sep_nats::{Access, Connection, JetStreamLog};

use super::backed_up;
use crate::harness::{Exchange, Outcome, run, sep};

#[track_caller]
fn assert_needs_newer(outcome: Outcome) {
    let said = format!("{}{}", outcome.stdout, outcome.stderr);
    assert!(!said.contains("broken") && !said.contains("Not sound"), "{said}");
    outcome.failed_with("newer release");
}

#[tokio::test]
async fn the_verifier_and_a_restore_name_a_newer_format_version_or_type() {
    let folder = backed_up(&Given::a_proposed_ring());
    let command = async |line: &str| run(sep(folder.path()).args(line.split(' '))).await;
    for (file, known, newer) in [
        ("saved/events.jsonl", "urn:sep:events:1", "urn:sep:events:2"),
        ("saved/events.jsonl", r#""version":2"#, r#""version":3"#),
        ("saved/events.jsonl", "chain.proposed", "chain.foreseen"),
        ("saved/backup.json", "urn:sep:backup:1", "urn:sep:backup:2"),
    ] {
        let path = folder.path().join(file);
        let original = std::fs::read_to_string(&path).unwrap();
        std::fs::write(&path, original.replace(known, newer)).unwrap();
        assert_needs_newer(command("restore saved").await);
        if file == "saved/events.jsonl" {
            assert_needs_newer(command("audit verify saved/events.jsonl").await);
        }
        std::fs::write(&path, original).unwrap();
    }
    std::fs::write(folder.path().join("bundle.json"), r#"{"format": "urn:sep:bundle:2"}"#).unwrap();
    assert_needs_newer(command("audit verify bundle.json").await);
}

#[tokio::test]
async fn a_node_that_meets_a_newer_event_stops_and_asks_to_be_upgraded() {
    let mut exchange = Exchange::start().await;
    exchange["broker"].send(ring()).await.ok();
    let events = exchange.operator.get("/events").await.text;
    let body = events.lines().last().unwrap().replace("chain.proposed", "chain.foreseen");
    let newer = SignedEvent::raw("sep.events.chain.foreseen", body);
    let log = JetStreamLog::existing(Connection::open(&exchange.nats.url, Access::default()).await.unwrap());
    log.begin(events.lines().count() as u64).commit(&[newer]).await.unwrap();

    assert_needs_newer(exchange.node.ended().await);
    assert_needs_newer(exchange.restart().await.unwrap_err());
    assert_needs_newer(exchange.command(&format!("doctor --nats {}", exchange.nats.url)).await);
}
