//! The card rail, against the strict fake.

use std::collections::BTreeMap;

use aws_lc_rs::hmac;
use sep_engine::testing::{Patch as _, bare};
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::fake_stripe::{FakeStripe, KEY, PAYEE};
use super::{Rig, on_rail};
use crate::harness::{Reply, eventually, free_port, http};

pub(super) const INTENT: &str = "payment_intent";

/// Starts the rail, with `more` among the settings of Stripe. Nobody has an account yet.
pub(super) async fn rail_with(more: Value) -> (Rig, FakeStripe) {
    let (stripe, url) = FakeStripe::start().await;
    let listen = format!("127.0.0.1:{}", free_port());
    let more: Value = serde_json::from_str(&more.to_string().replace("LISTEN", &listen)).unwrap();
    let settings =
        more.with("/api_url", url).with("/secret_key", KEY).with("/webhook_secrets", ["whsec_test"]);
    (Rig::start("card", "hold,refund,status", &json!({"listen": listen, "stripe": settings})).await, stripe)
}

pub(super) async fn paying_with(payment_method: &str) -> (Rig, FakeStripe) {
    paying_under(json!({}), payment_method).await
}

pub(super) async fn paying_under(more: Value, payment_method: &str) -> (Rig, FakeStripe) {
    let (rig, stripe) = rail_with(more).await;
    rig.register("c", json!({"customer": "cus_c", "payment_method": payment_method})).await;
    rig.register("d", json!({"account": PAYEE})).await;
    (rig, stripe)
}

pub(super) async fn webhook(rig: &Rig, secret: &str, object: &Value) -> u16 {
    let (body, now) =
        (json!({"account": PAYEE, "data": {"object": object}}).to_string(), Timestamp::now().unix_seconds());
    let tag =
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), format!("{now}.{body}").as_bytes());
    let request = http()
        .post(format!("{}/stripe/webhook", rig.adapter.url))
        .header("Stripe-Signature", format!("t={now},v1={}", hex::encode(tag)));
    Reply::to(request.body(body)).await.status
}

#[tokio::test]
async fn a_direct_charge_is_held_until_stripes_own_expiry_renewed_and_captured() {
    let (rig, stripe) = paying_with("pm_good").await;
    stripe.books().capture_before = Some("2026-02-10T08:30:00Z".parse().unwrap());
    rig.commit().await;
    assert_eq!(rig.until_payment_is("authorized").await["hold_expires_at"], "2026-02-10T08:30:00Z");

    stripe.books().capture_before = None;
    rig.move_clock("2026-02-09T08:30:00Z").await;
    rig.until_logged("payment.voided", 1).await;
    rig.earn().await;
    rig.until_payment_is("captured").await;
    assert_eq!(stripe.statuses(INTENT), ["canceled", "succeeded"]);
    let charge = &stripe.all(INTENT)[1];
    assert_eq!(
        [&charge["account"], &charge["amount"], &charge["currency"]],
        [&json!(PAYEE), &json!(29_900), &json!("gbp")]
    );
}

#[tokio::test]
async fn a_hold_that_the_payee_captured_at_stripe_is_not_charged_again_after_its_renewal() {
    let (rig, stripe) = paying_with("pm_good").await;
    stripe.books().capture_before = Some("2026-02-10T08:30:00Z".parse().unwrap());
    rig.commit().await;
    rig.until_payment_is("authorized").await;
    stripe.set_status(INTENT, "succeeded");

    stripe.books().capture_before = None;
    rig.move_clock("2026-02-11T00:00:00Z").await;
    assert_eq!(rig.until_payment_is("needs_attention").await["attention"], json!({"capture": "mismatch"}));
    rig.earn().await;
    assert_eq!(rig.payment().await["awaiting"], Value::Null);
    assert_eq!(stripe.statuses(INTENT), ["succeeded", "requires_capture"]);
}

#[tokio::test]
async fn a_lost_answer_makes_no_second_hold_even_after_a_crash_and_once_the_key_has_lapsed() {
    let (mut rig, stripe) = paying_with("pm_good").await;
    stripe.books().lose_answer = Some("payment_intents");
    rig.commit().await;
    rig.until_logged("payment.failed", 1).await;

    stripe.books().idempotency.clear();
    for _ in 0..5 {
        stripe.books().create(PAYEE, INTENT, &BTreeMap::new(), json!({"status": "of another customer"}));
    }
    rig.restart_adapter().await;
    rig.move_clock("2026-02-07T00:00:00Z").await;
    rig.until_payment_is("authorized").await;
    assert_eq!(stripe.statuses(INTENT).iter().filter(|status| *status == "requires_capture").count(), 1);
}

#[tokio::test]
async fn a_500_that_stripe_replays_is_seen_through_for_every_operation() {
    let (rig, stripe) = paying_with("pm_good").await;
    let see_through = async |failures, status| {
        rig.until_logged("payment.failed", failures).await;
        rig.act("retry").await;
        rig.until_payment_is(status).await;
    };
    stripe.books().fail_after = Some("payment_intents");
    rig.commit().await;
    see_through(1, "authorized").await;
    stripe.books().fail_after = Some("capture");
    rig.earn().await;
    see_through(2, "captured").await;
    stripe.books().fail_after = Some("refunds");
    rig.order_refund("100.00").await;
    see_through(3, "refunded").await;

    assert_eq!(
        (stripe.statuses(INTENT), stripe.statuses("refund")),
        (vec![json!("succeeded")], vec![json!("succeeded")])
    );
    assert_eq!(stripe.all("refund")[0]["amount"], 10_000);
}

#[tokio::test]
async fn a_declined_card_cancels_the_chain_and_leaves_nothing_alive_at_stripe() {
    let (rig, stripe) = paying_with("pm_declines").await;
    rig.commit().await;
    assert_eq!(rig.until_payment_is("declined").await["reason"], "insufficient_funds");
    assert_eq!(
        (&rig.chain().await["status"], stripe.statuses(INTENT)),
        (&json!("cancelled"), vec![json!("canceled")])
    );
}

#[tokio::test]
async fn a_hold_released_at_stripe_is_placed_again_and_a_refund_that_fails_later_is_noticed() {
    let (rig, stripe) = paying_with("pm_good").await;
    rig.commit().await;
    rig.until_payment_is("authorized").await;
    rig.move_clock("2026-02-06T00:00:00Z").await;
    stripe.set_status(INTENT, "canceled");
    rig.earn().await;
    rig.until_payment_is("captured").await;
    assert_eq!(stripe.statuses(INTENT), ["canceled", "succeeded"]);

    rig.order_refund("299.00").await;
    rig.until_payment_is("refunded").await;
    webhook(&rig, "whsec_test", &stripe.set_status("refund", "failed")).await;
    assert_eq!(rig.until_payment_is("needs_attention").await["refund_owed"]["value"], "299.00");
    rig.act("retry").await;
    rig.until_payment_is("refunded").await;
    assert_eq!(stripe.statuses("refund"), ["failed", "succeeded"]);
}

#[tokio::test]
async fn a_capture_that_met_a_500_is_asked_for_under_a_new_key() {
    let (rig, stripe) = paying_with("pm_good").await;
    rig.commit().await;
    rig.until_payment_is("authorized").await;
    stripe.books().fail_before = Some("capture");
    rig.earn().await;
    rig.until_logged("payment.failed", 1).await;
    rig.act("retry").await;
    rig.until_payment_is("captured").await;
    assert_eq!(stripe.statuses(INTENT), ["succeeded"]);
}

#[tokio::test]
async fn a_stolen_card_is_tried_once_and_its_holder_is_not_told_why() {
    let (rig, stripe) = paying_with("pm_good").await;
    stripe.books().capture_before = Some("2026-02-08T00:00:00Z".parse().unwrap());
    rig.commit().await;
    rig.until_payment_is("authorized").await;
    stripe.change("pm_good", "behaves", "stolen");
    rig.move_clock("2026-02-07T00:00:00Z").await;
    rig.until_logged("payment.declined", 1).await;
    for time in ["07T06", "07T18", "08T06", "09T06"] {
        rig.move_clock(&format!("2026-02-{time}:00:00Z")).await;
    }
    rig["a"].send(bare("ParticipantWithdrawal")).await.ok();
    eventually("the payment rests", async || rig.payment().await["awaiting"].is_null()).await;
    assert_eq!(stripe.all(INTENT).len(), 2);
    assert!(!rig.operator.get("/events").await.text.contains("stolen"));
}

#[tokio::test]
async fn a_deleted_customer_or_a_closed_account_is_a_decline_on_its_owners_side() {
    for (id, field, side) in [("cus_c", "deleted", "payer"), (PAYEE, "disconnected", "payee")] {
        let (rig, stripe) = paying_with("pm_good").await;
        stripe.change(id, field, true);
        rig.commit().await;
        rig.until_payment_is("declined").await;
        let log = rig.log().await;
        let decline = &log.iter().find(|event| event["type"] == "payment.declined").unwrap()["data"];
        assert_eq!(decline["failed_side"], side);
        assert_eq!(rig.count("payment.failed").await, 0);
    }
}

#[tokio::test]
async fn the_payee_finds_its_reference_at_stripe() {
    let (rig, stripe) = paying_with("pm_good").await;
    let proposal = on_rail("card").with("/edges/2/settlement/payment_reference", "INV/2026/000123");
    rig.exchange.commit(proposal, "abcd").await;
    rig.until_payment_is("authorized").await;
    let intent = &stripe.all(INTENT)[0];
    assert_eq!([&intent["description"], &intent["metadata"]["payment_reference"]], ["INV/2026/000123"; 2]);
}

#[tokio::test]
async fn a_hold_is_extended_where_stripe_offers_that_and_is_an_ordinary_one_elsewhere() {
    let (extended, ordinary) = ("2026-03-07T00:00:00Z", "2026-02-12T00:00:00Z");
    for (offered, ends) in [(Some(extended), extended), (None, ordinary)] {
        let (rig, stripe) = paying_under(json!({"extended_holds": true}), "pm_good").await;
        stripe.books().capture_before = Some(ordinary.parse().unwrap());
        stripe.books().extended_until = offered.map(|time| time.parse().unwrap());
        rig.commit().await;
        assert_eq!(rig.until_payment_is("authorized").await["hold_expires_at"], ends);
        assert_eq!(stripe.statuses(INTENT), ["requires_capture"]);
    }
}
