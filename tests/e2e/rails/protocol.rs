//! What every adapter relies on.

use sep_engine::testing::{START, bare, hybrid};
use serde_json::{Value, json};

use super::{PAYMENT, example_adapter};
use crate::harness::{Exchange, run, sep};

#[tokio::test]
async fn the_example_adapter_holds_captures_and_refunds() {
    let exchange = Exchange::start().await;
    let enrol = [
        "enrol",
        "agent",
        "adapter",
        "example",
        "--scopes",
        "settle",
        "--rails",
        "acme",
        "--url",
        &exchange.node.url,
    ];
    run(sep(exchange.folder()).args(enrol)).await.succeeded();
    let credentials = exchange.folder().join("example@adapter.json");

    let play = async {
        exchange.commit(hybrid(), "abcd").await;
        exchange.until_payment_is("authorized").await;
        exchange.earn().await;
        exchange.until_payment_is("captured").await;
        exchange.order_refund("99.00").await;
        assert_eq!(exchange.until_payment_is("refunded").await["refunded"]["value"], "99.00");
    };
    tokio::select! {
        () = play => {}
        ended = example_adapter::run(&exchange.nats.url, credentials.to_str().unwrap()) => panic!("the adapter ended: {ended:?}"),
    }
}

#[tokio::test]
async fn an_account_is_between_its_owner_and_the_rails_adapter() {
    let exchange = Exchange::start().await;
    let [own, other] = [
        exchange.enrol("c", "admin", json!({"scopes": ["sep:admin"]})).await,
        exchange.enrol("d", "admin", json!({"scopes": ["sep:admin"]})).await,
    ];
    let elsewhere =
        exchange.enrol("adapter", "elsewhere", json!({"scopes": ["sep:settle"], "rails": ["other"]})).await;
    let (path, account) = ("/participants/c/accounts/acme", json!({"token": "tok_private"}));

    own.put(path, json!({"card": "4242 4242 4242 4242"})).await.refused(400, "invalid_format", "card number");
    own.put("/participants/c/accounts/unserved", account.clone()).await.refused(
        404,
        "not_found",
        "no adapter",
    );
    for (caller, expected) in [
        (&own, [204, 200]),
        (&exchange["adapter"], [403, 200]),
        (&other, [403; 2]),
        (&exchange["c"], [403; 2]),
        (&elsewhere, [403; 2]),
        (&exchange.operator, [403; 2]),
    ] {
        assert_eq!(
            [caller.put(path, account.clone()).await.status, caller.get(path).await.status],
            expected,
            "{}",
            caller.id
        );
    }
    assert!(!exchange.operator.get("/events").await.text.contains("tok_private"));

    own.delete(path).await.ok();
    assert_eq!(exchange["adapter"].get(path).await.status, 404);
}

#[tokio::test]
async fn a_payment_is_for_its_two_parties_and_its_notes_for_the_payer_and_the_adapter() {
    let exchange = Exchange::start().await;
    exchange.commit(hybrid(), "abcd").await;
    let (payers, adapters) = (format!("{PAYMENT}/notes/payer"), format!("{PAYMENT}/notes/adapter"));
    for (caller, expected) in [
        (&exchange["adapter"], [200, 403, 204, 200]),
        (&exchange["c"], [200, 204, 403, 200]),
        (&exchange["d"], [200, 403, 403, 403]),
        (&exchange.operator, [200, 403, 403, 403]),
        (&exchange["a"], [404; 4]),
        (&exchange["broker"], [404; 4]),
    ] {
        let statuses = [
            caller.get(PAYMENT).await,
            caller.put(&payers, json!({})).await,
            caller.put(&adapters, json!({})).await,
            caller.get(&adapters).await,
        ];
        assert_eq!(statuses.map(|answer| answer.status), expected, "{}", caller.id);
    }
}

#[tokio::test]
async fn an_operator_finds_a_stuck_payment_and_retries_or_dismisses_it() {
    let exchange = Exchange::start().await;
    let command = async |line: &str| {
        run(sep(exchange.folder()).args(line.split(' ')).env("SEP_URL", &exchange.node.url)).await.succeeded()
    };
    exchange.commit(hybrid(), "abcd").await;
    exchange.until_logged("payment.requested", 1).await;
    exchange["a"].send(bare("ParticipantWithdrawal")).await.ok();

    let mut now: sep_events::time::Timestamp = START.parse().unwrap();
    let mut stay_silent = async |asked_before: usize| {
        for asks in 1..=6 {
            exchange.until_logged("payment.requested", asked_before + asks).await;
            now = now.plus(sep_events::time::TimeDelta::days(1));
            exchange.move_clock(&now.to_string()).await;
        }
    };
    stay_silent(0).await;
    assert!(command("payments list --status needs_attention").await.contains("299.00 GBP"));
    assert!(command("chains show chain-1").await.contains("waiting on  operator"));

    assert!(command("payments retry chain-1 pay").await.contains("awaiting     authorize"));
    stay_silent(6).await;
    let dismissed: Value =
        serde_json::from_str(&command("payments dismiss chain-1 pay --json").await).unwrap();
    assert_eq!([&dismissed["attention"], &exchange.chain().await["waiting_on"]], [&Value::Null, &json!([])]);
}
