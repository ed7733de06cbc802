//! The card rail, against the strict fake.

use std::collections::BTreeMap;

use aws_lc_rs::hmac;
use sep_engine::testing::{Patch as _, bare, confirm, edge, start};
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::fake_stripe::{FakeStripe, KEY, PAYEE};
use super::{Rig, on_rail};
use crate::harness::{Reply, eventually, http};

const INTENT: &str = "payment_intent";

async fn paying_with(payment_method: &str) -> (Rig, FakeStripe) {
    let (stripe, url) = FakeStripe::start().await;
    let settings = json!({"listen": "127.0.0.1:0", "stripe": {"api_url": url, "secret_key": KEY, "webhook_secrets": ["whsec_test"]}});
    let rig = Rig::start("card", "hold,refund,status", &settings).await;
    rig.register("c", json!({"customer": "cus_c", "payment_method": payment_method})).await;
    rig.register("d", json!({"account": PAYEE})).await;
    (rig, stripe)
}

async fn webhook(rig: &Rig, secret: &str, object: &Value) -> u16 {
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
async fn nobody_pays_with_anothers_card_or_an_amount_that_stripe_would_round() {
    let (rig, stripe) = paying_with("pm_good").await;
    rig.register("a", json!({"customer": "cus_c", "payment_method": "pm_good"})).await;
    for (id, pointer, value, cause) in [
        ("stolen", "/edges/2/recipient_id", json!("a"), "sep_participant"),
        ("unregistered", "/edges/2/recipient_id", json!("b"), "registered no account"),
        ("inexact", "/edges/2/settlement/amount", json!({"value": "5.124", "currency": "KWD"}), "exactly"),
    ] {
        let edges = [edge("ab"), edge("bc"), on_rail("card")["edges"][2].take(), edge("cd"), edge("da")];
        rig["broker"]
            .send(on_rail("card").with("/edges", edges).with(pointer, value).with("/chain_id", id))
            .await
            .ok();
        for party in ["a", "b", "c", "d"] {
            rig[party].send(confirm(party).with("/chain_id", id)).await.ok();
        }
        let reason = async || rig.operator.get(&format!("/payments/{id}/pay")).await.json["reason"].take();
        eventually(cause, async || reason().await.as_str().is_some_and(|reason| reason.contains(cause)))
            .await;
    }
    assert!(stripe.all(INTENT).is_empty());
}

#[tokio::test]
async fn strong_authentication_ends_in_a_hold_whatever_order_the_webhooks_come_in() {
    let (rig, stripe) = paying_with("pm_needs_3ds").await;
    rig.commit().await;
    rig.until_payment_is("requires_action").await;
    assert_eq!(rig.note_for_payer().await["client_secret"], "pi_secret_private");
    rig["a"].send(start("ab")).await.refused(409, "invalid_state_transition", "held");

    let (failed, held) = (stripe.all(INTENT).remove(0), stripe.set_status(INTENT, "requires_capture"));
    assert_eq!(webhook(&rig, "whsec_forged", &held).await, 400);
    assert_eq!(webhook(&rig, "whsec_test", &held.clone().with("/padding", " ".repeat(1 << 20))).await, 400);
    assert_eq!(rig.payment().await["status"], "requires_action");
    for object in [&failed, &held, &held.clone().with("/status", "canceled"), &failed] {
        assert_eq!(webhook(&rig, "whsec_test", object).await, 200);
        rig.until_payment_is("authorized").await;
    }
    let log = rig.operator.get("/events").await.text;
    assert!(
        log.matches("payment.authorized").count() == 1
            && !log.contains("pi_secret_private")
            && !log.contains("cus_c")
    );
}

#[tokio::test]
async fn an_authentication_that_is_still_open_when_the_chain_fails_is_cancelled() {
    let (rig, stripe) = paying_with("pm_needs_3ds").await;
    rig.commit().await;
    rig.until_payment_is("requires_action").await;
    rig["a"].send(bare("ParticipantWithdrawal")).await.ok();
    rig.move_clock("2026-02-05T15:00:00Z").await;
    rig.until_payment_is("declined").await;
    assert_eq!(stripe.statuses(INTENT), ["canceled"]);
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
