//! Orders that must wait, and retention.

use sep_engine::testing::{Patch as _, confirm, hybrid, ring, signal};
use serde_json::json;

use super::{NEXT_YEAR, count_logged, decline, say};
use crate::harness::{Exchange, eventually};

async fn pay_and_close(exchange: &Exchange) {
    exchange.until("/status", "executing").await;
    for edge in ["ab", "bc", "da"] {
        exchange.satisfy(edge).await;
    }
    exchange.until("/edges/2/payment/status", "captured").await;
    say(&exchange["c"], signal("pay", "satisfied").with("/feedback", "Thanks, Sam")).await;
}

async fn feedback(exchange: &Exchange) -> serde_json::Value {
    exchange.chain().await["edges"][2]["satisfaction"]["recipient_feedback"].take()
}

#[tokio::test]
async fn an_order_waits_for_disputes_and_chargebacks_through_a_restart_and_is_then_carried_out_unasked() {
    let mut exchange = Exchange::start().await;
    exchange.commit(hybrid().with("/edges/2/settlement/protocol", "sandbox/1.0"), "abcd").await;
    exchange.command("erase chain nowhere").await.failed_with("there is no chain");
    assert!(
        exchange.command("erase chain chain-1").await.succeeded().contains("a dispute is still possible")
    );
    exchange.command("erase chain chain-1 --cancel").await.succeeded();
    assert!(exchange.command("erase list").await.succeeded().contains("No order"));
    exchange.command("erase chain chain-1 --cancel").await.failed_with("no such order");

    pay_and_close(&exchange).await;
    assert!(
        exchange
            .command("erase chain chain-1")
            .await
            .succeeded()
            .contains("a chargeback is possible until 2026-08")
    );
    exchange.node.kill().await;
    exchange.restart().await.unwrap();
    assert!(exchange.command("erase list").await.succeeded().contains("chain-1"));
    assert_eq!(feedback(&exchange).await, "Thanks, Sam");

    exchange.move_clock(NEXT_YEAR).await;
    eventually("the order is done", async || {
        exchange.operator.get("/erasures").await.ok()["items"] == json!([])
    })
    .await;
    assert_eq!(
        (feedback(&exchange).await, count_logged(&exchange, "chain.erased").await),
        (json!("[erased]"), 1)
    );
}

#[tokio::test]
async fn retention_erases_only_old_chains_that_have_something_stored_and_no_chargeback_to_wait_for() {
    let exchange = Exchange::start_with(&["--erase-after-days", "30"]).await;
    exchange.commit(hybrid().with("/edges/2/settlement/protocol", "sandbox/1.0"), "abcd").await;
    pay_and_close(&exchange).await;
    for (chain, reason) in [("silent", ""), ("unpaid", "No")] {
        exchange["broker"].send(ring().with("/chain_id", chain)).await.ok();
        say(&exchange["a"], decline("a", reason).with("/chain_id", chain)).await;
    }
    let erased = async || {
        let log = exchange.log().await;
        log.iter()
            .filter(|event| event["type"] == "chain.erased")
            .map(|event| event["subject"].clone())
            .collect::<Vec<_>>()
    };

    exchange.move_clock("2026-05-01T00:00:00Z").await;
    exchange.until_logged("chain.erased", 1).await;
    assert_eq!((erased().await, feedback(&exchange).await), (vec![json!("unpaid")], json!("Thanks, Sam")));

    exchange.move_clock(NEXT_YEAR).await;
    eventually("the paid chain is erased", async || feedback(&exchange).await == "[erased]").await;
    assert_eq!(erased().await, ["unpaid", "chain-1"]);
}

#[tokio::test]
async fn a_proposal_that_is_left_open_holds_up_no_participants_erasure() {
    let exchange = Exchange::start().await;
    exchange["broker"].send(ring()).await.ok();
    say(&exchange["a"], confirm("a").with("/conditions", ["Ask for Sam"])).await;
    exchange.command("suspend a --reason left").await.succeeded();

    let said = exchange.command("erase participant a").await.succeeded();
    assert!(said.contains("Erased what a stored in chain-1") && !said.contains("must wait"), "{said}");
    assert_eq!(count_logged(&exchange, "participant.erased").await, 1);
    assert!(!exchange.chain().await.to_string().contains("Sam"));
    exchange.command("audit export log.jsonl").await.succeeded();
    exchange.command("audit verify log.jsonl").await.succeeded();
}
