//! The USDC rail, with x402's own client as the payer.

mod chain;
mod holds;
mod refunds;

use std::ops::Deref;

use sep_engine::testing::Patch as _;
use serde_json::{Value, json};

use self::chain::Chain;
use super::{PAYMENT, Rig, on_rail};
use crate::harness::eventually;

/// The payer `c` has 1,000 dollars, and owes the payee `d` 299.
struct Trade {
    rig: Rig,
    base: Chain,
}

impl Deref for Trade {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

fn in_dollars() -> Value {
    on_rail("usdc").with("/edges/2/settlement/amount/currency", "USD")
}

impl Trade {
    async fn committed(escrow_version: &str) -> Self {
        let base = Chain::start().await;
        let settings = base.settings().with("/usdc/escrow_version", escrow_version);
        let rig = Rig::start("usdc", "hold,refund,status", &settings).await;
        rig.register("c", json!({"address": base.names["payer"]})).await;
        rig.register("d", json!({"address": base.names["payee"]})).await;
        rig.exchange.commit(in_dollars(), "abcd").await;
        rig.until_payment_is("requires_action").await;
        Self { rig, base }
    }

    async fn held() -> Self {
        let trade = Self::committed("1.0").await;
        trade.sign_hold().await;
        trade.until_safe(1, "authorized").await;
        trade
    }

    async fn captured() -> Self {
        let trade = Self::held().await;
        trade.earn().await;
        trade.until_safe(2, "captured").await;
        trade
    }

    async fn sign_hold(&self) -> Value {
        let payload = self.base.ask(json!(["pay", "payer", self.note_for_payer().await])).await;
        self["c"].put(&format!("{PAYMENT}/notes/payer"), payload.clone()).await.ok();
        payload
    }

    /// Waits for the operator's transaction number `count`, makes it safe, and waits for the status that follows.
    async fn until_safe(&self, count: u64, status: &str) -> Value {
        self.base.until_sent(count).await;
        self.base.make_safe().await;
        self.until_payment_is(status).await
    }

    async fn until_note_says(&self, reader: &str, path: &str, cause: &str) {
        eventually(cause, async || self[reader].get(path).await.text.contains(cause)).await;
    }

    /// Returns the transaction that the one event of this type names.
    async fn transaction_of(&self, kind: &str) -> String {
        let log = self.log().await;
        let [event] = log.iter().filter(|event| event["type"] == kind).collect::<Vec<_>>()[..] else {
            panic!("there is not exactly one {kind}");
        };
        let hash = event["data"]["provider_reference"].as_str().unwrap().split_once('/').unwrap().1;
        assert_eq!(self.base.rpc("eth_getTransactionReceipt", json!([hash])).await["status"], "0x1");
        hash.to_owned()
    }
}
