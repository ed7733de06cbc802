//! The bank rail, against the strict fake.

use sep_engine::testing::bare;
use serde_json::json;
use tempfile::TempDir;

use super::Rig;
use super::fake_bank::{CLIENT_ID, CLIENT_PEM, FakeBank};
use crate::harness::{Reply, http};

const PUBLIC_URL: &str = "https://adapter.example";

/// The work is done, and the payer has been asked to pay.
async fn payment_due() -> (Rig, FakeBank, TempDir) {
    let ((bank, url), keys) = (FakeBank::start().await, TempDir::new().unwrap());
    std::fs::write(keys.path().join("key.pem"), &*CLIENT_PEM).unwrap();
    let banks = json!({"first": {
        "api_url": format!("{url}/pisp"), "issuer": url, "token_url": format!("{url}/token"), "authorization_url": format!("{url}/authorize"),
        "jwks_url": format!("{url}/jwks"), "client_id": CLIENT_ID, "signing_key_file": keys.path().join("key.pem"), "key_id": "k", "signer": "org/app",
    }});
    let rig = Rig::start(
        "open-banking",
        "status",
        &json!({"listen": "127.0.0.1:0", "open_banking": {"public_url": PUBLIC_URL, "banks": banks}}),
    )
    .await;
    rig.register("c", json!({"bank": "first"})).await;
    rig.register("d", json!({"name": "D Ltd", "sort_code": "08-08-00", "account_number": "21325698"})).await;
    rig.commit().await;
    rig.earn().await;
    rig.until_payment_is("requires_action").await;
    (rig, bank, keys)
}

/// Follows the payer's link, as a proxy in front of the adapter would pass it on.
async fn go_to_bank(rig: &Rig) -> String {
    let link = rig.note_for_payer().await["url"].as_str().unwrap().replace(PUBLIC_URL, &rig.adapter.url);
    let answer = Reply::to(http().get(link)).await;
    assert_eq!(
        [answer.header("cache-control"), answer.header("referrer-policy")],
        ["no-store", "no-referrer"]
    );
    answer.header("location").to_owned()
}

async fn come_back(rig: &Rig, fragment: &[(&str, String)]) -> u16 {
    Reply::to(http().post(format!("{}/open-banking/callback", rig.adapter.url)).form(fragment)).await.status
}

#[tokio::test]
async fn the_payer_approves_and_one_payment_is_made_through_a_lost_answer_and_a_crash() {
    let (mut rig, bank, _keys) = payment_due().await;
    assert_eq!(
        rig["a"].get("/inbox").await.ok()["items"][0]["message"]["metadata"]["unreserved_monetary_edges"],
        json!(["pay"])
    );

    bank.books().lose_next_payments_answer = true;
    assert_eq!(come_back(&rig, &bank.visit(&go_to_bank(&rig).await, true)).await, 200);
    rig.until_logged("payment.failed", 1).await;
    rig.restart_adapter().await;
    rig.act("retry").await;
    rig.until_logged("payment.pending", 1).await;
    bank.settle("ACSC");
    rig.move_clock("2026-02-05T15:00:00Z").await;
    rig.until_payment_is("captured").await;

    let [payment] = &bank.payments()[..] else { panic!("not one payment: {:?}", bank.payments()) };
    assert_eq!(payment["Initiation"]["InstructedAmount"], json!({"Amount": "299.00", "Currency": "GBP"}));
    assert_eq!(payment["Initiation"]["CreditorAccount"]["Identification"], "08080021325698");
    assert!(!rig.operator.get("/events").await.text.contains("21325698"));

    bank.settle("RJCT");
    rig.move_clock("2026-02-07T00:00:00Z").await;
    assert_eq!(rig.until_payment_is("needs_attention").await["attention"], json!({"status": "mismatch"}));
}

#[tokio::test]
async fn a_payment_whose_id_is_lost_for_good_is_never_taken_for_a_decline() {
    let (rig, bank, _keys) = payment_due().await;
    bank.books().lose_next_payments_answer = true;
    come_back(&rig, &bank.visit(&go_to_bank(&rig).await, true)).await;
    bank.books().idempotency.clear();
    rig.act("retry").await;
    rig.until_logged("payment.failed", 2).await;
    assert!(rig.payment().await["reason"].as_str().unwrap().contains("has made a payment"));
    assert_eq!(bank.payments().len(), 1);
}

#[tokio::test]
async fn a_forged_return_pays_nothing_and_a_refusal_is_a_decline() {
    let (rig, bank, _keys) = payment_due().await;
    let url = go_to_bank(&rig).await;
    let genuine = bank.visit(&url, true);
    for (index, forged, status) in [
        (0, format!("{}0", genuine[0].1), 404),
        (1, "code:other".to_owned(), 400),
        (2, format!("{}A", genuine[2].1), 400),
    ] {
        let mut fragment = genuine.clone();
        fragment[index].1 = forged;
        assert_eq!(come_back(&rig, &fragment).await, status);
    }
    assert_eq!(come_back(&rig, &bank.visit(&url, false)).await, 200);
    assert_eq!(rig.until_payment_is("declined").await["reason"], "the payer did not approve the payment");
    assert!(bank.payments().is_empty());
}

#[tokio::test]
async fn an_approval_that_comes_after_the_chain_has_halted_moves_no_money() {
    let (rig, bank, _keys) = payment_due().await;
    let url = go_to_bank(&rig).await;
    rig["d"].send(bare("ParticipantWithdrawal")).await.ok();
    come_back(&rig, &bank.visit(&url, true)).await;
    rig.until_payment_is("declined").await;
    assert!(bank.payments().is_empty());
}

#[tokio::test]
async fn an_instruction_that_never_arrived_is_not_repeated_after_the_chain_has_halted() {
    let (rig, bank, _keys) = payment_due().await;
    bank.books().lose_next_payment = true;
    come_back(&rig, &bank.visit(&go_to_bank(&rig).await, true)).await;
    rig.until_logged("payment.failed", 1).await;
    rig["d"].send(bare("ParticipantWithdrawal")).await.ok();
    rig.act("retry").await;
    rig.until_logged("payment.failed", 2).await;
    assert!(bank.payments().is_empty());
}
