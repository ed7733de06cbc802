//! The bank rail, against the strict fake.

use sep_engine::testing::{Patch as _, bare, signal};
use serde_json::{Value, json};

use super::fake_bank::{FakeBank, Kind, PUBLIC_URL};
use super::{PAYMENT, Rig, on_rail};
use crate::harness::{Reply, http};

async fn rail_at(kind: Kind, more: Value) -> (Rig, FakeBank) {
    let bank = FakeBank::start(kind).await;
    let rig = Rig::start("open-banking", "status", &bank.settings(more)).await;
    rig.register("c", json!({"bank": "first"})).await;
    rig.register("d", json!({"name": "D Ltd", "sort_code": "08-08-00", "account_number": "21325698"})).await;
    (rig, bank)
}

/// The work is done, and the payer has been asked to pay.
async fn payment_due() -> (Rig, FakeBank) {
    payment_due_at(Kind::Standard, json!({})).await
}

async fn payment_due_at(kind: Kind, more: Value) -> (Rig, FakeBank) {
    let (rig, bank) = rail_at(kind, more).await;
    rig.commit().await;
    rig.earn().await;
    rig.until_payment_is("requires_action").await;
    (rig, bank)
}

async fn approve(rig: &Rig, bank: &FakeBank) {
    assert_eq!(come_back(rig, &bank.visit(&go_to_bank(rig).await, true)).await, 200);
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
    let (mut rig, bank) = payment_due().await;
    assert_eq!(
        rig["a"].get("/inbox").await.ok()["items"][0]["message"]["metadata"]["unreserved_monetary_edges"],
        json!(["pay"])
    );

    bank.books().lose_next_payments_answer = true;
    approve(&rig, &bank).await;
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
}

#[tokio::test]
async fn a_payment_whose_id_is_lost_for_good_is_never_taken_for_a_decline() {
    let (rig, bank) = payment_due().await;
    bank.books().lose_next_payments_answer = true;
    approve(&rig, &bank).await;
    bank.books().idempotency.clear();
    rig.act("retry").await;
    rig.until_logged("payment.failed", 2).await;
    assert!(rig.payment().await["reason"].as_str().unwrap().contains("has made a payment"));
    assert_eq!(bank.payments().len(), 1);
}

#[tokio::test]
async fn a_forged_return_pays_nothing_and_a_refusal_is_a_decline() {
    let (rig, bank) = payment_due().await;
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
    let (rig, bank) = payment_due().await;
    let url = go_to_bank(&rig).await;
    rig["d"].send(bare("ParticipantWithdrawal")).await.ok();
    come_back(&rig, &bank.visit(&url, true)).await;
    rig.until_payment_is("declined").await;
    assert!(bank.payments().is_empty());
}

#[tokio::test]
async fn an_instruction_that_never_arrived_is_not_repeated_after_the_chain_has_halted() {
    let (rig, bank) = payment_due().await;
    bank.books().lose_next_payment = true;
    approve(&rig, &bank).await;
    rig.until_logged("payment.failed", 1).await;
    rig["d"].send(bare("ParticipantWithdrawal")).await.ok();
    rig.act("retry").await;
    rig.until_logged("payment.failed", 2).await;
    assert!(bank.payments().is_empty());
}

#[tokio::test]
async fn a_payer_who_comes_after_the_bank_has_deleted_the_consent_can_still_pay() {
    let (rig, bank) = payment_due().await;
    go_to_bank(&rig).await;
    bank.archive();
    rig.move_clock("2026-02-07T00:00:00Z").await;
    approve(&rig, &bank).await;
    bank.settle("ACSC");
    rig.until_payment_is("captured").await;
    assert_eq!(bank.payments().len(), 1);
}

#[tokio::test]
async fn a_payment_that_the_bank_only_accepts_counts_as_made_and_a_late_rejection_is_a_reversal() {
    let (rig, bank) = payment_due_at(Kind::Standard, json!({"paid_after_minutes": 0})).await;
    approve(&rig, &bank).await;
    rig.until_logged("payment.pending", 1).await;
    assert_ne!(rig.payment().await["status"], "requires_action");
    bank.settle("ACSP");
    rig.until_payment_is("captured").await;
    rig["c"].send(signal("pay", "satisfied")).await.ok();
    rig.until("/status", "completed").await;

    bank.settle("RJCT");
    assert_eq!(rig.until_payment_is("reversed").await["reversals"][0]["kind"], "rejection");
    assert!(rig.command("audit ledger").await.succeeded().contains(",rejected,299.00,GBP,c,d,"));
}

#[tokio::test]
async fn a_payer_is_not_blamed_for_a_silent_bank_and_the_operator_can_mark_the_payment_paid() {
    let (rig, bank) = payment_due().await;
    approve(&rig, &bank).await;
    rig.until_logged("payment.pending", 1).await;
    rig.move_clock("2026-02-10T00:00:00Z").await;
    assert_eq!(rig.chain().await["status"], "executing");

    let statement = json!({"statement": "It is on the payee's bank statement."}).to_string();
    assert_eq!(rig["c"].post(&format!("{PAYMENT}/mark-paid"), statement.clone()).await.status / 100, 4);
    rig.operator.post(&format!("{PAYMENT}/mark-paid"), statement).await.ok();
    rig.until_payment_is("captured").await;
}

#[tokio::test]
async fn another_currency_and_a_malformed_account_are_refused_before_anyone_works() {
    let (rig, _bank) = rail_at(Kind::Standard, json!({})).await;
    rig.refuses_amount("299.00", "EUR", "only GBP").await;
    rig.refuses_account(
        "a",
        json!({"name": "A", "sort_code": "08-08-0", "account_number": "21325698"}),
        "6 digits",
    )
    .await;
    rig.refuses_account("a", json!({"bank": "second"}), "not one of: first").await;
}

#[tokio::test]
async fn a_bank_on_version_3_with_tls_client_auth_pays() {
    let (rig, bank) = payment_due_at(Kind::LikeMonzo, json!({"auth_method": "tls_client_auth"})).await;
    approve(&rig, &bank).await;
    bank.settle("ACSC");
    rig.until_payment_is("captured").await;
}

#[tokio::test]
async fn a_reference_keeps_its_slashes_and_one_that_is_cut_is_reported() {
    let (rig, bank) = rail_at(Kind::Standard, json!({})).await;
    let whole = "INV/2026/000123-ACME-LTD";
    rig.exchange
        .commit(on_rail("open-banking").with("/edges/2/settlement/payment_reference", whole), "abcd")
        .await;
    rig.earn().await;
    let asking = rig.until_payment_is("requires_action").await;
    assert!(
        asking["reason"].as_str().is_some_and(|reason| reason.ends_with("INV/2026/000123-AC")),
        "{asking}"
    );
    approve(&rig, &bank).await;
    assert_eq!(bank.payments()[0]["Initiation"]["RemittanceInformation"]["Unstructured"], json!([whole]));
}
