//! The card rail against localstripe, a Stripe that we did not write. It has no Connect, so here
//! the payee is the Stripe account's own owner.

use sep_engine::testing::bare;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Rig, on_rail, register};
use crate::harness::{Exchange, Node, Reply, http, python};

const KEY: &str = "sk_test_local";

struct LocalStripe(Node, #[expect(dead_code, reason = "it holds the server's log")] TempDir);

impl LocalStripe {
    async fn start() -> Self {
        let (folder, mut python) = (TempDir::new().unwrap(), python(&["localstripe==1.15.10"]));
        python.args(["-c", include_str!("localstripe_server.py")]).current_dir(&folder);
        Self(Node::spawn(&mut python, folder.path().join("log")).await.unwrap(), folder)
    }

    async fn post(&self, path: &str, form: &[(&str, &str)]) -> Value {
        Reply::to(http().post(format!("{}{path}", self.0.url)).bearer_auth(KEY).form(form)).await.ok()
    }

    async fn intent(&self) -> Value {
        let mut intents = Reply::to(
            http()
                .get(format!("{}/v1/payment_intents?expand[]=data.latest_charge", self.0.url))
                .bearer_auth(KEY),
        )
        .await
        .ok();
        assert_eq!(intents["data"].as_array().unwrap().len(), 1);
        intents["data"][0].take()
    }

    /// The account that `c` would register, having saved this test card with Stripe.
    async fn account(&self, card: &str) -> Value {
        let customer = self.post("/v1/customers", &[("metadata[sep_participant]", "c")]).await["id"].take();
        let details = [
            ("type", "card"),
            ("card[number]", card),
            ("card[exp_month]", "12"),
            ("card[exp_year]", "2099"),
            ("card[cvc]", "123"),
        ];
        let method = self.post("/v1/payment_methods", &details).await["id"].take();
        self.post(
            &format!("/v1/payment_methods/{}/attach", method.as_str().unwrap()),
            &[("customer", customer.as_str().unwrap())],
        )
        .await;
        json!({"customer": customer, "payment_method": method})
    }

    fn settings(&self) -> Value {
        json!({"listen": "127.0.0.1:0", "stripe": {"api_url": self.0.url, "secret_key": KEY, "webhook_secrets": ["whsec_local"], "platform_participant": "d"}})
    }

    async fn committed_with(&self, card: &str) -> Rig {
        let rig = Rig::start("card", "hold,refund,status", &self.settings()).await;
        rig.register("c", self.account(card).await).await;
        rig.commit().await;
        rig
    }
}

#[tokio::test]
async fn a_payment_is_held_captured_reconciled_on_its_webhook_and_partly_refunded() {
    let stripe = LocalStripe::start().await;
    let rig = stripe.committed_with("4242424242424242").await;
    stripe
        .post(
            "/_config/webhooks/sep",
            &[("url", &format!("{}/stripe/webhook", rig.adapter.url)), ("secret", "whsec_local")],
        )
        .await;
    rig.until_payment_is("authorized").await;
    assert_eq!(stripe.intent().await["status"], "requires_capture");

    rig.earn().await;
    rig.until_logged("payment.reconciled", 1).await;
    rig.order_refund("99.00").await;
    rig.until_payment_is("refunded").await;
    rig.act("reconcile").await;
    rig.until_logged("payment.reconciled", 2).await;

    let intent = stripe.intent().await;
    assert_eq!(
        [&intent["status"], &intent["amount"], &intent["latest_charge"]["amount_refunded"]],
        [&json!("succeeded"), &json!(29_900), &json!(9900)]
    );
    assert_eq!(rig.payment().await["status"], "refunded");
}

#[tokio::test]
async fn a_declined_card_cancels_the_chain() {
    let stripe = LocalStripe::start().await;
    let rig = stripe.committed_with("4000000000000341").await;
    assert_eq!(rig.until_payment_is("declined").await["reason"], "card_declined");
    assert_eq!(rig.chain().await["status"], "cancelled");
}

#[tokio::test]
async fn a_card_that_needs_3d_secure_is_held_once_the_payer_has_passed_it() {
    let stripe = LocalStripe::start().await;
    let rig = stripe.committed_with("4000002500003155").await;
    rig.until_payment_is("requires_action").await;

    let (intent, note) = (stripe.intent().await["id"].take(), rig.note_for_payer().await);
    let proof = [("client_secret", note["client_secret"].as_str().unwrap()), ("success", "true")];
    stripe.post(&format!("/v1/payment_intents/{}/_authenticate", intent.as_str().unwrap()), &proof).await;
    rig["c"].post(&format!("{}/retry", super::PAYMENT), "").await.ok();
    rig.until_payment_is("authorized").await;
}

#[tokio::test]
async fn the_same_adapter_runs_inside_the_node_and_voids_across_a_restart() {
    let (stripe, mut exchange) = (LocalStripe::start().await, Exchange::start().await);
    std::fs::write(exchange.folder().join("stripe.json"), stripe.settings().to_string()).unwrap();
    exchange.node.kill().await;
    exchange.restart_with(&["--adapter", "card=stripe.json"]).await.unwrap();
    register(&exchange, "c", "card", stripe.account("4242424242424242").await).await.ok();
    exchange.commit(on_rail("card"), "abcd").await;
    exchange.until_payment_is("authorized").await;

    exchange.node.kill().await;
    exchange.restart_with(&["--adapter", "card=stripe.json"]).await.unwrap();
    exchange["a"].send(bare("ParticipantWithdrawal")).await.ok();
    exchange.until_payment_is("voided").await;
    assert_eq!(stripe.intent().await["status"], "canceled");
}
