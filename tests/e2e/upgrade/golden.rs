//! What release 5d907bd wrote, under version 1 of the rules. It is never regenerated.
//!
//! `data` and `backup` hold the same 37 chains, open in every state. `ending` has the events that the
//! same release went on to write until they had all ended, and `simulated` has three long logs. The
//! archives leave out the exchange's key and the operator's secret, which are test values.

use std::collections::BTreeMap;
use std::path::Path;

use sep_engine::testing::{exchange_key, key_of};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::process::Command;

use crate::harness::{Agent, Node, eventually, run, sep};

const EVENTS: usize = 457;

async fn unpack(archives: &[&str]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for name in archives {
        let archive = format!("{}/tests/golden/rules-1/{name}.tar.gz", env!("CARGO_MANIFEST_DIR"));
        run(Command::new("tar").args(["xzf", &archive]).current_dir(&folder)).await.succeeded();
    }
    folder
}

fn add_secrets(folder: &Path) {
    let operator = json!({"client_id": "agent:operator@sep-exchange", "client_secret": "golden"});
    std::fs::write(folder.join("exchange.key"), exchange_key().to_pem()).unwrap();
    std::fs::write(folder.join("operator.json"), operator.to_string()).unwrap();
}

#[tokio::test]
async fn long_simulated_logs_verify() {
    let folder = unpack(&["simulated"]).await;
    for (seed, events) in [2172, 2277, 1870].into_iter().enumerate() {
        let said = run(sep(folder.path()).args(["audit", "verify", &format!("seed-{seed}.jsonl")]))
            .await
            .succeeded();
        assert!(said.contains(&format!("Sound: {events} events")) && said.contains("version 1"), "{said}");
    }
}

#[tokio::test]
async fn a_data_folder_opens_and_goes_on_to_write_what_its_release_would_have() {
    let folder = unpack(&["data", "ending"]).await;
    add_secrets(&folder.path().join("sep-data"));
    let (written, expected) = play_to_the_end(folder.path(), false).await;
    assert_eq!(by_chain(&written), by_chain(&expected));
    // That release must be able to read all of it.
    let outline = |events: &[Value]| {
        events.iter().filter(|event| chain_of(event).is_none()).map(outline).collect::<Vec<_>>()
    };
    assert_eq!(outline(&written), outline(&expected));
}

#[tokio::test]
async fn a_backup_restores_and_its_chains_end_the_same_after_adoption() {
    let folder = unpack(&["backup", "ending"]).await;
    add_secrets(&folder.path().join("backup"));
    let said = run(sep(folder.path()).args(["restore", "backup"])).await.succeeded();
    assert!(said.contains(&format!("{EVENTS} events")) && !said.contains("Warning"), "{said}");
    let (written, expected) = play_to_the_end(folder.path(), true).await;
    assert_eq!(by_chain(&written), by_chain(&expected));
}

/// Does again all that people and adapters did in the ending. Returns the events that follow, and the
/// ending's own.
async fn play_to_the_end(folder: &Path, adopts: bool) -> (Vec<Value>, Vec<Value>) {
    let read = |name| std::fs::read_to_string(folder.join(name)).unwrap();
    let (ending, secrets) = (parse(&read("ending.jsonl")), read("secrets.json").parse::<Value>().unwrap());
    let node = Node::start(folder, &["--sandbox"]).await.unwrap();
    let operator = Agent::operator(&node.url, folder).await;
    if adopts {
        operator.post("/rules", r#"{"version": 2}"#).await.ok();
    }
    let written = async || parse(&operator.get(&format!("/events?after={EVENTS}")).await.text);
    let reach = async |events: &[Value]| {
        let count = |events: &[Value]| events.iter().filter_map(chain_of).count();
        eventually("the saga has caught up", async || count(&written().await) >= count(events)).await;
    };

    for (index, event) in ending.iter().enumerate() {
        let data = &event["data"];
        let (path, body) = match (event["type"].as_str().unwrap(), data["cause"].as_str().unwrap()) {
            (_, "message") => ("/messages".to_owned(), data["message"].clone()),
            ("clock.moved", _) => ("/sandbox/clock".to_owned(), json!({"now": data["now"]})),
            ("agent.suspended", _) => {
                (format!("/agents/{}/suspend", text(&data["agent_id"])), json!({"reason": data["reason"]}))
            }
            ("payment.retried", _) => {
                (format!("/payments/{}/{}/retry", text(&data["chain_id"]), text(&data["edge_id"])), json!({}))
            }
            _ => continue,
        };
        reach(&ending[..index]).await;
        let id = text(&data["authority"]["agent_id"]);
        let sender = match secrets.get(id) {
            Some(secret) => {
                Agent::log_in(&node.url, &json!({"client_id": id, "client_secret": secret}), key_of(id)).await
            }
            None => operator.clone(),
        };
        sender.post(&path, body.to_string()).await.ok();
    }
    reach(&ending).await;

    std::fs::write(folder.join("whole.jsonl"), operator.get("/events").await.text).unwrap();
    run(sep(folder).args(["audit", "verify", "whole.jsonl"])).await.succeeded();
    (written().await, ending)
}

fn parse(lines: &str) -> Vec<Value> {
    lines.lines().map(|line| line.parse().unwrap()).collect()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn chain_of(event: &Value) -> Option<&str> {
    event["data"]["chain_id"].as_str()
}

/// All but the token, which is new at each login.
fn outline(event: &Value) -> String {
    let mut data = event["data"].clone();
    data.as_object_mut().unwrap().remove("authority");
    json!([event["time"], event["type"], data]).to_string()
}

fn by_chain(events: &[Value]) -> BTreeMap<&str, Vec<String>> {
    let mut chains = BTreeMap::<_, Vec<_>>::new();
    for (chain, event) in events.iter().filter_map(|event| Some((chain_of(event)?, event))) {
        chains.entry(chain).or_default().push(outline(event));
    }
    chains
}
