//! 3-D Secure, on a payer's own page and through the adapter's.

use sep_engine::testing::{Patch as _, bare, start};
use serde_json::json;

use super::PAYMENT;
use super::card::{INTENT, paying_under, paying_with, webhook};
use crate::harness::{Reply, eventually, http};

#[tokio::test]
async fn strong_authentication_ends_in_a_hold_whatever_order_the_webhooks_come_in() {
    let (rig, stripe) = paying_with("pm_needs_3ds").await;
    rig.commit().await;
    rig.until_payment_is("requires_action").await;
    assert_eq!(rig.note_for_payer().await["client_secret"], stripe.all(INTENT)[0]["client_secret"]);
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
            && !log.contains("secret_private")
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
async fn the_note_has_a_card_that_no_try_has_consumed() {
    let (rig, stripe) = paying_with("pm_needs_3ds").await;
    rig.commit().await;
    rig.until_payment_is("requires_action").await;
    assert_eq!(stripe.confirm_in_browser(&rig.note_for_payer().await, true), 200);
    rig["c"].post(&format!("{PAYMENT}/retry"), "").await.ok();
    rig.until_payment_is("authorized").await;
}

#[tokio::test]
async fn a_payer_who_fails_a_challenge_may_try_again() {
    let (rig, stripe) = paying_with("pm_needs_3ds").await;
    rig.commit().await;
    rig.until_payment_is("requires_action").await;
    let first = rig.note_for_payer().await;
    assert_eq!(stripe.confirm_in_browser(&first, false), 200);
    webhook(&rig, "whsec_test", &stripe.all(INTENT)[0]).await;
    eventually("a new note", async || rig.note_for_payer().await != first).await;
    assert_eq!(rig.chain().await["status"], "committed");

    assert_eq!(stripe.confirm_in_browser(&rig.note_for_payer().await, true), 200);
    webhook(&rig, "whsec_test", &stripe.all(INTENT)[0]).await;
    rig.until_payment_is("authorized").await;
    assert_eq!(stripe.statuses(INTENT), ["requires_capture"]);
}

#[tokio::test]
async fn a_link_needs_its_secret_and_does_nothing_once_the_chain_has_failed() {
    let (rig, stripe) = paying_under(json!({"public_url": "http://LISTEN"}), "pm_needs_3ds").await;
    rig.commit().await;
    rig.until_payment_is("requires_action").await;
    let link = rig.note_for_payer().await["url"].as_str().unwrap().to_owned();
    assert_eq!(Reply::to(http().get(format!("{link}0"))).await.status, 404);

    rig["a"].send(bare("ParticipantWithdrawal")).await.ok();
    assert!(Reply::to(http().get(link)).await.text.contains("needs nothing more"));
    assert_ne!(stripe.statuses(INTENT), ["requires_action"]);
}
