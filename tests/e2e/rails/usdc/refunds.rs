//! Refunds, which the payee signs.

use sep_engine::testing::Patch as _;
use serde_json::{Value, json};

use super::Trade;
use crate::rails::PAYMENT;

const NOTE: &str = "/payments/chain-1/pay/notes/adapter-to-payee";

/// Returns a trade in which 100 dollars are owed, and what the payee must sign.
async fn owing() -> (Trade, Value) {
    let trade = Trade::captured().await;
    trade.order_refund_of(json!({"value": "100.00", "currency": "USD"})).await;
    trade.until_payment_is("requires_action").await;
    let typed_data = trade["d"].get(NOTE).await.ok()["typed_data"].take();
    (trade, typed_data)
}

#[tokio::test]
async fn the_payee_is_asked_to_sign_and_its_signature_refunds_the_payer_once() {
    let (mut trade, typed_data) = owing().await;
    assert!(trade.chain().await["waiting_on"].to_string().contains("authorize_refund"));
    for (party, is_told) in [("c", false), ("d", true)] {
        assert_eq!(
            trade[party].get("/inbox?limit=1000").await.text.contains("refund_requires_action"),
            is_told
        );
    }
    assert_eq!(trade["c"].get(NOTE).await.status, 403);
    assert_eq!(trade["d"].get(&format!("{PAYMENT}/notes/adapter")).await.status, 403);

    let sign = async |typed_data: Value| {
        let signature = trade.base.ask(json!(["sign", "payee", typed_data])).await;
        trade["d"].put(&format!("{PAYMENT}/notes/payee"), signature).await.ok();
    };
    sign(typed_data.clone().with("/message/value", "1")).await;
    trade.until_note_says("d", NOTE, "invalid signature").await;
    sign(typed_data).await;
    trade.base.until_sent(3).await;
    trade.until_note_says("d", NOTE, "is accepted").await;
    trade.rig.restart_adapter().await;
    trade.until_safe(3, "refunded").await;
    trade.transaction_of("payment.refunded").await;
    trade.act("reconcile").await;
    trade.until_logged("payment.reconciled", 1).await;
    trade.until_payment_is("refunded").await;
    trade.base.assert_balances(801, 199).await;
}

#[tokio::test]
async fn a_payee_may_send_the_refund_itself() {
    let (trade, typed_data) = owing().await;
    let transaction = trade.base.ask(json!(["relay", typed_data])).await;
    trade.base.make_safe().await;
    trade.act("retry").await;
    trade.until_payment_is("refunded").await;
    assert_eq!(trade.transaction_of("payment.refunded").await, transaction);
}

#[tokio::test]
async fn a_payee_that_spends_the_nonce_on_less_or_stays_silent_has_not_refunded() {
    let (trade, typed_data) = owing().await;
    trade.base.ask(json!(["relay", typed_data.with("/message/value", "1000000")])).await;
    trade.base.make_safe().await;
    trade.act("retry").await;
    assert!(trade.until_payment_is("needs_attention").await["reason"].to_string().contains("something else"));

    trade.act("retry").await;
    trade.until_payment_is("requires_action").await;
    trade.base.skip_days(6).await;
    trade.act("retry").await;
    let payment = trade.until_payment_is("needs_attention").await;
    assert!(payment["reason"].to_string().contains("in time"), "{payment}");
    assert_eq!(payment["refund_owed"]["value"], "100.00");
}
