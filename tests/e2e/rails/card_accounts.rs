//! What the card rail finds out before anyone works, and setting an account up from the console.

use sep_engine::testing::Patch as _;
use serde_json::{Value, json};

use super::card::{INTENT, paying_under, paying_with, rail_with};
use super::fake_stripe::PAYEE;
use super::on_rail;
use crate::console::browse;
use crate::harness::{Person, Reply, http};

#[tokio::test]
async fn an_amount_below_stripes_minimum_is_refused_when_it_is_proposed() {
    let (rig, _stripe) = paying_with("pm_good").await;
    rig.refuses_amount("0.10", "GBP", "no less than 0.30 GBP").await;
    assert!(rig.command("payments rails").await.succeeded().contains("0.30 GBP"));
}

#[tokio::test]
async fn an_amount_that_stripe_would_round_is_never_sent() {
    let (rig, stripe) = paying_under(json!({"currencies": {"KWD": "1.000"}}), "pm_good").await;
    let amount = json!({"value": "5.124", "currency": "KWD"});
    rig.exchange.commit(on_rail("card").with("/edges/2/settlement/amount", amount), "abcd").await;
    assert!(rig.until_payment_is("declined").await["reason"].as_str().unwrap().contains("exactly"));
    assert!(stripe.all(INTENT).is_empty());
}

#[tokio::test]
async fn nobody_registers_anothers_card_or_connect_account() {
    let (rig, _stripe) = paying_with("pm_good").await;
    rig.refuses_account("a", json!({"account": PAYEE}), "sep_participant").await;
    rig.refuses_account("a", json!({"customer": "cus_c", "payment_method": "pm_good"}), "sep_participant")
        .await;
    rig.refuses_account("a", json!({"account": "acct_unheardOf"}), "connected to this platform").await;
    rig.refuses_account(
        "c",
        json!({"customer": "cus_c", "payment_method": "pm_other"}),
        "not saved on that customer",
    )
    .await;

    // The refusal has left the payer's earlier card in place.
    rig.commit().await;
    rig.until_payment_is("authorized").await;
}

#[tokio::test]
async fn a_chain_says_whose_account_is_missing_and_starts_once_it_is_there() {
    let (rig, stripe) = rail_with(json!({})).await;
    rig.register("c", json!({"customer": "cus_c", "payment_method": "pm_good"})).await;
    rig.commit().await;
    let waits = rig.chain().await["waiting_on"].take();
    let missing: Vec<&Value> =
        waits.as_array().unwrap().iter().filter(|wait| wait["to"] == "register_account").collect();
    assert!(matches!(missing[..], [wait] if wait["participant_id"] == "d"), "{waits}");
    assert!(stripe.all(INTENT).is_empty());

    rig.register("d", json!({"account": PAYEE})).await;
    rig.until_payment_is("authorized").await;
}

#[tokio::test]
async fn a_setup_link_is_for_one_participant_and_its_own_saved_card() {
    let (rig, _stripe) = rail_with(json!({"public_url": "http://LISTEN"})).await;
    let link_of = async |who: &str| {
        let admin = rig.enrol(who, "admin", json!({"scopes": ["sep:admin"]})).await;
        let begun =
            admin.post(&format!("/participants/{who}/accounts/card/setup"), r#"{"for": "paying"}"#).await;
        begun.ok()["url"].as_str().unwrap().to_owned()
    };
    let (own, others) = (link_of("a").await, link_of("b").await);
    assert_eq!(Reply::to(http().get(own.replace("participant=a", "participant=b"))).await.status, 404);

    let page = Reply::to(http().get(others)).await.header("location").to_owned();
    let done = Reply::to(http().post(page).form(&[("number", "4242424242424242")]))
        .await
        .header("location")
        .to_owned();
    let session = done.split_once("&session=").unwrap().1;
    let theft = format!("{}&session={session}", own.replace("/setup?", "/setup/done?"));
    assert!(Reply::to(http().get(theft)).await.text.contains("no card has been saved"));
    assert_eq!(Reply::to(http().get(done)).await.status, 303);
}

#[tokio::test]
async fn in_a_browser_a_new_payer_goes_from_no_account_to_a_payment_with_3d_secure() {
    let (rig, stripe) = rail_with(json!({"public_url": "http://LISTEN"})).await;
    let mut cookies = Vec::new();
    for who in ["c", "d"] {
        rig.enrol(who, "owner", json!({"scopes": ["sep:admin", "sep:confirm"]})).await;
        cookies.push(Person::logged_in(&rig, &format!("agent:owner@{who}")).await.cookie);
    }
    rig.commit().await;
    browse(
        include_str!("first_payment.mjs"),
        json!({"url": rig.node.url, "payer": cookies[0], "payee": cookies[1]}),
    )
    .await;

    rig.until_payment_is("authorized").await;
    rig.complete().await;
    let [intent] = &stripe.all(INTENT)[..] else { panic!("not one payment intent") };
    assert_eq!(
        [&intent["status"], &intent["account"]],
        [&json!("succeeded"), &stripe.all("account")[1]["id"]]
    );
}
