//! Time travel, searches and the ledger.

use sep_engine::testing::{Patch as _, hybrid, pounds, ring};
use serde_json::Value;

use super::with_a_history;
use crate::harness::Exchange;

type Matches<'a> = &'a dyn Fn(&Value) -> bool;

#[tokio::test]
async fn a_chain_can_be_read_as_of_any_sequence_or_time() {
    let exchange = with_a_history().await;
    let committed =
        1 + exchange.log().await.iter().position(|event| event["type"] == "chain.committed").unwrap();
    for (as_of, status) in [
        ((committed - 1).to_string(), "confirming"),
        (committed.to_string(), "committed"),
        ("2026-02-07T00:59:59+01:00".to_owned(), "executing"),
        ("2026-02-07T00:00:00Z".to_owned(), "completed"),
    ] {
        assert_eq!(
            exchange["a"].get(&format!("/chains/chain-1?as_of={as_of}")).await.ok()["status"],
            status,
            "{as_of}"
        );
    }
    exchange["a"].get("/chains/chain-1?as_of=1").await.refused(404, "invalid_chain_id", "chain-1");
    exchange["a"].get("/chains/chain-1?as_of=yesterday").await.refused(400, "invalid_format", "as_of");
    assert!(
        exchange
            .command(&format!("chains show chain-1 --as-of {committed}"))
            .await
            .succeeded()
            .starts_with("chain-1: committed")
    );
}

#[tokio::test]
async fn each_search_finds_what_reading_the_whole_log_would() {
    let exchange = with_a_history().await;
    let log = exchange.log().await;
    let text = |event: &Value, pointer| {
        event.pointer(pointer).and_then(Value::as_str).unwrap_or_default().to_owned()
    };
    let names = |event: &Value| [text(event, "/subject"), text(event, "/data/authority/agent_id")];
    let is_later = |event: &Value| text(event, "/time").as_str() >= "2026-02-07";
    let searches: [(&str, Matches); 6] = [
        ("--chain other", &|event| event["subject"] == "other"),
        ("--type payment.*", &|event| text(event, "/type").starts_with("payment.")),
        ("--agent agent:approver@a", &|event| names(event).contains(&"agent:approver@a".to_owned())),
        ("--participant d", &|event| {
            names(event).iter().any(|name| name == "d" || name == "chain-1" || name.ends_with("@d"))
        }),
        ("--to 2026-02-06", &|event| !is_later(event)),
        ("--from 2026-02-07 --type edge.started --chain chain-1", &|event| {
            is_later(event) && event["type"] == "edge.started"
        }),
    ];
    for (options, matches) in searches {
        let found = exchange.audit(&format!("search --json {options}")).await.succeeded();
        let found: Vec<Value> = found.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert!(!found.is_empty() && found.iter().eq(log.iter().filter(|event| matches(event))), "{options}");
    }
}

#[tokio::test]
async fn the_ledger_has_each_movement_of_ones_own_money_and_no_formula() {
    let exchange = with_a_history().await;
    let ledger = exchange.audit("ledger").await.succeeded();
    let rows: Vec<Vec<_>> = ledger.split_terminator("\r\n").map(|row| row.split(',').collect()).collect();
    assert_eq!((rows.len(), rows[0][0], rows[1][2]), (3, "\u{feff}sequence", "authorized"));
    assert_eq!((&rows[2][2..7], rows[2][11]), (&["captured", "299.00", "GBP", "c", "d"][..], "'=1+1"));

    assert_eq!(exchange["d"].get("/audit/ledger").await.text.lines().count(), 3);
    assert_eq!(exchange["a"].get("/audit/ledger").await.text.lines().count(), 1);
    assert_eq!(exchange.audit("ledger --from 2026-02-07").await.succeeded().lines().count(), 2);
}

#[tokio::test]
async fn a_delivery_that_stands_is_exported_with_its_declared_value() {
    let exchange = Exchange::start().await;
    let on_a_payment = hybrid().with("/edges/2/sep:value", pounds("1"));
    exchange["broker"].send(on_a_payment).await.refused(400, "invalid_format", "sep:value");
    let valued = ring().with("/edges/0/sep:value", pounds("450.00")).with("/edges/2/sep:value", pounds("9"));
    exchange.commit(valued, "abc").await;
    exchange.satisfy("ab").await;
    exchange.satisfy("bc").await;

    let deliveries = exchange.command("audit deliveries").await.succeeded();
    let rows: Vec<Vec<_>> = deliveries.lines().map(|row| row.split(',').collect()).collect();
    assert_eq!((rows.len(), &rows[1][2..8]), (2, &["450.00", "GBP", "a", "b", "chain-1", "ab"][..]));
    assert_eq!(exchange["b"].get("/audit/deliveries").await.text.lines().count(), 2);
    assert_eq!(exchange["c"].get("/audit/deliveries").await.text.lines().count(), 1);
}
