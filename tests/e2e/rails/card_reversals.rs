//! Chargebacks and refunds at Stripe, and the books that show them.

use serde_json::{Value, json};
use tokio::process::Command;

use super::Rig;
use super::card::{paying_with, webhook};
use super::fake_stripe::FakeStripe;
use crate::harness::run;

async fn held() -> (Rig, FakeStripe) {
    let (rig, stripe) = paying_with("pm_good").await;
    rig.commit().await;
    rig.until_payment_is("authorized").await;
    (rig, stripe)
}

async fn tell(rig: &Rig, object: &Value) {
    assert_eq!(webhook(rig, "whsec_test", object).await, 200);
}

#[tokio::test]
async fn a_chargeback_months_later_and_its_outcome_reach_the_log_and_both_parties() {
    let (mut rig, stripe) = held().await;
    rig.complete().await;
    rig.move_clock("2026-06-01T00:00:00Z").await;
    // The node lets go of a closed chain, and must find it again.
    rig.exchange.node.kill().await;
    rig.exchange.restart().await.unwrap();

    tell(&rig, &stripe.reverse("dispute", 29_900, "warning_needs_response")).await;
    assert_eq!(rig.count("payment.reversed").await, 0, "an inquiry moves no money");
    let dispute = stripe.set_status("dispute", "needs_response");
    for _ in 0..2 {
        tell(&rig, &dispute).await;
    }
    assert_eq!(rig.count("payment.reversed").await, 1);
    assert_eq!(rig.until_payment_is("reversed").await["reversals"][0]["state"], "open");
    for (party, is_told) in [("c", true), ("d", true), ("a", false)] {
        assert_eq!(
            rig[party].get("/inbox?limit=1000").await.text.contains("payment_reversed"),
            is_told,
            "{party}"
        );
    }

    // No webhook comes for the outcome, so the adapter must look by itself.
    stripe.set_status("dispute", "won");
    rig.restart_adapter().await;
    assert_eq!(rig.until_payment_is("captured").await["reversals"][0]["state"], "undone");
    assert_eq!(rig.chain().await["status"], "completed");
    assert_eq!(rig.count("payment.reversal_undone").await, 1);
}

#[tokio::test]
async fn no_refund_is_paid_on_top_of_a_chargeback_that_nobody_has_reported() {
    let (rig, stripe) = held().await;
    rig.earn().await;
    rig.until_payment_is("captured").await;
    stripe.reverse("dispute", 29_900, "needs_response");
    rig.order_refund("299.00").await;
    rig.until_payment_is("reversed").await;

    tell(&rig, &stripe.set_status("dispute", "lost")).await;
    rig.until_logged("payment.reversal_upheld", 1).await;
    assert_eq!(rig.payment().await["refund_owed"], Value::Null);
    assert!(stripe.all("refund").is_empty());
}

#[tokio::test]
async fn a_refund_from_the_dashboard_counts_toward_one_that_is_ordered() {
    let (rig, stripe) = held().await;
    rig.earn().await;
    rig.until_payment_is("captured").await;
    tell(&rig, &stripe.reverse("refund", 6000, "succeeded")).await;
    assert_eq!(rig.count("payment.reversed").await, 1);
    rig.order_refund("100.00").await;
    rig.until_logged("payment.refunded", 1).await;
    let amounts: Vec<_> = stripe.all("refund").iter().map(|refund| refund["amount"].clone()).collect();
    assert_eq!(amounts, [6000, 4000]);
}

#[tokio::test]
async fn hledger_balances_each_sides_statement() {
    let (rig, stripe) = held().await;
    rig.complete().await;
    tell(&rig, &stripe.reverse("refund", 4950, "succeeded")).await;
    tell(&rig, &stripe.reverse("dispute", 10_000, "lost")).await;

    for (options, columns, dates, balance) in [
        ("--participant d", "date, amount, _, description, code", "%Y-%m-%d", "149.50"),
        (
            "--participant c --format quickbooks --dates mdy",
            "date, description, amount",
            "%m/%d/%Y",
            "-149.50",
        ),
    ] {
        let statement = rig.command(&format!("audit statement gbp {options}")).await.succeeded();
        assert_eq!(statement.lines().count(), 4, "{statement}");
        rig.write("books.csv", statement);
        rig.write(
            "books.csv.rules",
            format!("skip 1\nfields {columns}\ndate-format {dates}\naccount1 assets:sep\n"),
        );
        let report = ["-f", "books.csv", "balance", "assets", "--no-total", "--output-format", "csv"];
        let total = run(Command::new("hledger").args(report).current_dir(rig.folder())).await.succeeded();
        assert!(total.contains(&json!(balance).to_string()), "{total}");
    }
    assert_eq!(rig["a"].get("/participants/d/statement?currency=GBP").await.status, 404);
}
