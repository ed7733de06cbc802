//! Holding, capturing and voiding.

use sep_engine::testing::{Patch as _, bare, confirm};
use serde_json::json;

use super::chain::Chain;
use super::{Trade, in_dollars};
use crate::harness::{Exchange, eventually};
use crate::rails::{PAYMENT, Rig, prepare_adapter, try_adapter};

const NOTE: &str = "/payments/chain-1/pay/notes/adapter";

#[tokio::test]
async fn either_escrow_pays_the_payee_and_each_result_waits_for_a_safe_block() {
    for version in ["1.0", "1.1"] {
        let trade = Trade::committed(version).await;
        trade.sign_hold().await;
        trade.base.until_sent(1).await;
        trade.until_logged("payment.pending", 1).await;
        trade.act("retry").await;
        trade.until_logged("payment.pending", 2).await;
        trade.base.assert_balances(701, 0).await;
        trade.until_safe(1, "authorized").await;

        trade.earn().await;
        trade.until_safe(2, "captured").await;
        assert_ne!(
            trade.transaction_of("payment.authorized").await,
            trade.transaction_of("payment.captured").await
        );
        trade.base.assert_balances(701, 299).await;
        trade.act("reconcile").await;
        trade.until_logged("payment.reconciled", 1).await;
        trade.until_payment_is("captured").await;
    }
}

#[tokio::test]
async fn a_capture_is_made_once_through_a_crash_and_a_reorganisation() {
    let mut trade = Trade::held().await;
    trade.earn().await;
    trade.base.until_sent(2).await;
    trade.rig.adapter.kill().await;
    trade.base.rpc("anvil_reorg", json!([1, []])).await;
    trade.base.make_safe().await;
    trade.base.assert_balances(701, 0).await;

    trade.rig.restart_adapter().await;
    trade.base.until_sent(2).await;
    assert_eq!(trade.count("payment.captured").await, 0);
    trade.until_safe(2, "captured").await;
    trade.transaction_of("payment.captured").await;
    trade.base.assert_balances(701, 299).await;
    assert_eq!(trade.base.sent().await, 2);
}

#[tokio::test]
async fn a_hold_that_was_under_way_when_the_chain_ended_is_voided_and_never_declined() {
    let trade = Trade::committed("1.0").await;
    trade.base.rpc("evm_setAutomine", json!([false])).await;
    trade.sign_hold().await;
    trade.until_logged("payment.pending", 1).await;
    trade["a"].send(bare("ParticipantWithdrawal")).await.ok();
    trade.act("retry").await;
    trade.until_logged("payment.pending", 2).await;

    trade.base.mine(1).await;
    trade.base.rpc("evm_setAutomine", json!([true])).await;
    trade.base.make_safe().await;
    trade.until_safe(2, "voided").await;
    trade.transaction_of("payment.voided").await;
    assert_eq!(trade.count("payment.declined").await, 0);
    trade.base.assert_balances(1000, 0).await;
}

#[tokio::test]
async fn a_hold_is_captured_although_the_journal_is_lost() {
    let mut trade = Trade::held().await;
    trade.rig.adapter.kill().await;
    std::fs::remove_dir_all(trade.folder().join("adapter-usdc")).unwrap();
    trade.rig.restart_adapter().await;
    trade.earn().await;
    trade.until_safe(2, "captured").await;
    trade.base.assert_balances(701, 299).await;
}

#[tokio::test]
async fn a_transaction_waits_for_gas_and_is_replaced_when_gas_gets_dearer() {
    let trade = Trade::held().await;
    let fund = async |wei: &str| {
        trade.base.rpc("anvil_setBalance", json!([trade.base.names["operator"], wei])).await
    };
    fund("0x0").await;
    trade.earn().await;
    trade.until_note_says("c", PAYMENT, "too little ETH").await;

    trade.base.rpc("evm_setAutomine", json!([false])).await;
    fund("0xde0b6b3a7640000").await;
    eventually("the capture is sent", async || {
        trade.base.rpc("txpool_status", json!([])).await["pending"] == "0x1"
    })
    .await;
    eventually("the capture is replaced", async || {
        trade.base.rpc("anvil_setNextBlockBaseFeePerGas", json!([4_000_000_000_u64])).await;
        trade.base.mine(1).await;
        trade.base.sent().await == 2
    })
    .await;
    trade.until_safe(2, "captured").await;
    trade.base.assert_balances(701, 299).await;
}

#[tokio::test]
async fn a_payer_cannot_pass_off_other_terms_or_use_one_signature_twice() {
    let trade = Trade::committed("1.0").await;
    let (required, payer) = (trade.note_for_payer().await, &trade.base.names["payer"]);
    let signed = async |who: &str, note| trade.base.ask(json!(["pay", who, note])).await;
    let forged = signed("payee", required.clone()).await.with("/payload/authorization/from", payer);
    for (payload, cause) in [
        (json!({"payload": 1}), "must be an x402 payment payload"),
        (
            signed("payer", required.clone().with("/accepts/0/amount", "1")).await,
            "not for these requirements",
        ),
        (signed("payee", required.clone()).await, "not the address in your usdc account"),
        (
            signed("payer", required.clone().with("/accepts/0/payTo", payer)).await,
            "not for these requirements",
        ),
        (forged, "invalid signature"),
    ] {
        trade["c"].put(&format!("{PAYMENT}/notes/payer"), payload).await.ok();
        trade.until_note_says("c", NOTE, cause).await;
    }
    assert_eq!(trade.base.sent().await, 0);

    // No block is made in between, so the second chain's requirements are the same.
    trade["broker"].send(in_dollars().with("/chain_id", "chain-2")).await.ok();
    for party in ["a", "b", "c", "d"] {
        trade[party].send(confirm(party).with("/chain_id", "chain-2")).await.ok();
    }
    let second = NOTE.replace("chain-1", "chain-2");
    trade.until_note_says("c", &second, "accepts").await;
    assert_eq!(trade["c"].get(&second).await.ok()["accepts"], required["accepts"]);
    trade.base.rpc("evm_setAutomine", json!([false])).await;
    let payload = trade.sign_hold().await;
    trade.until_note_says("c", NOTE, "is accepted").await;
    trade["c"].put("/payments/chain-2/pay/notes/payer", payload).await.ok();
    trade.until_note_says("c", &second, "used for another hold").await;
}

#[tokio::test]
async fn a_blocked_payee_is_to_blame_for_a_declined_capture_and_the_payer_can_reclaim_its_hold() {
    let trade = Trade::held().await;
    trade.base.ask(json!(["token", "issuer", "blacklist", trade.base.names["payee"]])).await;
    trade.earn().await;
    trade.until_logged("payment.reconciled", 1).await;
    let declined = trade.log().await.into_iter().find(|event| event["type"] == "payment.declined").unwrap();
    assert_eq!(declined["data"]["failed_side"], "payee");

    trade.base.skip_days(91).await;
    trade.base.ask(json!(["reclaim", trade.transaction_of("payment.authorized").await])).await;
    trade.base.make_safe().await;
    trade.act("reconcile").await;
    trade.until_logged("payment.expired", 1).await;
    trade.base.assert_balances(1000, 0).await;
}

#[tokio::test]
async fn an_account_or_an_amount_that_cannot_work_is_refused_at_once() {
    let base = Chain::start().await;
    let rig = Rig::start("usdc", "hold,refund,status", &base.settings()).await;
    base.ask(json!(["token", "issuer", "blacklist", base.names["payee"]])).await;
    for (address, cause) in [
        (json!("0x036cbd53842c5426634e7929541ec2318f3dcf7e"), "checksum"),
        (json!("payee.eth"), "40 hexadecimal digits"),
        (base.names["operator"].clone(), "not a participant's wallet"),
        (base.names["payee"].clone(), "blocked"),
    ] {
        rig.refuses_account("d", json!({"address": address}), cause).await;
    }
    rig.refuses_amount("299.00", "GBP", "GBP").await;
    rig.refuses_amount("0.50", "USD", "1.00").await;
}

#[tokio::test]
async fn the_rail_names_the_setting_that_is_wrong() {
    let (exchange, base) = (Exchange::start().await, Chain::start().await);
    prepare_adapter(&exchange, "usdc", "hold,refund,status", &base.settings()).await;
    let nowhere = base.names["payer"].as_str().unwrap();
    for (name, value, cause) in [
        ("network", "base", "the node is on the chain 84532"),
        ("operator_key", "0x1234", "64 hexadecimal digits"),
        ("token", nowhere, "is not USDC"),
        ("escrow", nowhere, "usdc.escrow"),
    ] {
        exchange.write("settings.json", base.settings().with(&format!("/usdc/{name}"), value).to_string());
        try_adapter(&exchange, "usdc", &exchange.nats.url).await.err().unwrap().failed_with(cause);
    }
}
