//! The examples, in both languages. The Rust adapter is run with the other rails.

#[expect(dead_code, reason = "its `main` only reads the command line")]
#[path = "../../../examples/auditor.rs"]
mod auditor;
#[expect(dead_code, reason = "its `main` only reads the command line")]
#[path = "../../../examples/broker.rs"]
mod broker;

use sep_engine::testing::{Patch as _, exchange_key, hybrid, need, offering};
use serde_json::json;

use crate::harness::{Exchange, ROOT, python, run};

fn example(exchange: &Exchange, name: &str) -> tokio::process::Command {
    let mut python =
        python(&include_str!("../../../examples/python/requirements.txt").lines().collect::<Vec<_>>());
    let packages =
        python.as_std().get_envs().find_map(|(name, value)| value.filter(|_| name == "PYTHONPATH")).unwrap();
    let path = format!("{}:{ROOT}/python/src", packages.display());
    python
        .env("PYTHONPATH", path)
        .arg("-B")
        .arg(format!("{ROOT}/examples/python/{name}.py"))
        .current_dir(exchange.folder());
    python
}

/// `b`, `c` and `a` each need the one before. `d` needs `a`, and nobody needs `d`.
async fn a_market() -> Exchange {
    let exchange = Exchange::start().await;
    for (party, wants) in [("d", "a"), ("b", "a"), ("c", "b"), ("a", "c")] {
        exchange[party].post("/offerings", offering(party, 5).to_string()).await.ok();
        let need = need(party).with("/capability_matching/capability_sought", [format!("{wants} work")]);
        exchange[party].post("/needs", need.to_string()).await.ok();
    }
    exchange
        .command("enrol agent broker example --scopes discover,propose --out broker.json")
        .await
        .succeeded();
    exchange
}

async fn assert_is_the_ring(exchange: &Exchange, chain: &str) {
    let edges = exchange.operator.get(&format!("/chains/{chain}")).await.ok()["edges"].take();
    let met: Vec<_> = edges
        .as_array()
        .unwrap()
        .iter()
        .map(|edge| [&edge["offering"]["terms"]["id"], &edge["need_id"]])
        .collect();
    assert_eq!(json!(met), json!([["a-hours", "b-need"], ["b-hours", "c-need"], ["c-hours", "a-need"]]));
}

#[tokio::test]
async fn the_rust_broker_proposes_a_ring_once() {
    let exchange = a_market().await;
    let file = exchange.folder().join("broker.json");
    let propose = async || broker::run(file.to_str().unwrap()).await.unwrap();
    assert_is_the_ring(&exchange, &propose().await.concat()).await;
    assert_eq!(propose().await, Vec::<String>::new());
}

#[tokio::test]
async fn the_python_broker_proposes_a_ring_once() {
    let exchange = a_market().await;
    let propose = async || run(example(&exchange, "broker").arg("broker.json")).await.succeeded();
    assert_is_the_ring(&exchange, propose().await.trim()).await;
    assert_eq!(propose().await, "");
}

#[tokio::test]
async fn the_python_adapter_moves_the_money_and_both_auditors_add_it_up() {
    let exchange = Exchange::start().await;
    exchange
        .command("enrol agent adapter example --scopes settle --rails acme --out adapter.json")
        .await
        .succeeded();
    exchange.command("enrol agent d auditor --scopes audit --out auditor.json").await.succeeded();
    let _adapter = example(&exchange, "adapter").args([&exchange.nats.url, "adapter.json"]).spawn().unwrap();
    exchange.commit(hybrid(), "abcd").await;
    exchange.until("/status", "executing").await;
    for edge in ["ab", "bc", "da"] {
        exchange.satisfy(edge).await;
    }
    exchange.until("/edges/2/status", "delivered").await;

    let (log, file) = (exchange.log().await, exchange.folder().join("auditor.json"));
    let (key, report) =
        (log[0]["keyid"].as_str().unwrap(), format!("{} events are sound. Captured: 299.00 GBP", log.len()));
    assert_eq!(auditor::run(file.to_str().unwrap(), key.parse().unwrap()).await.unwrap(), report);
    assert_eq!(
        run(example(&exchange, "auditor").args(["auditor.json", key])).await.succeeded().trim(),
        report
    );

    let other = exchange_key().public_key();
    assert!(
        auditor::run(file.to_str().unwrap(), other)
            .await
            .unwrap_err()
            .to_string()
            .contains("event 1 is not signed")
    );
    run(example(&exchange, "auditor").args(["auditor.json", &other.to_string()]))
        .await
        .failed_with("event 1 is not signed");
}
