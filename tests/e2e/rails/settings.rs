//! A rail that is set up wrongly says so when it starts.

use sep_engine::testing::Patch as _;
use serde_json::json;

use super::fake_bank::{FakeBank, Kind};
use super::fake_stripe::{FakeStripe, KEY};
use super::{prepare_adapter, try_adapter};
use crate::harness::Exchange;

#[tokio::test]
async fn a_card_rail_names_the_setting_that_is_wrong() {
    let (exchange, (_stripe, url)) = (Exchange::start().await, FakeStripe::start().await);
    let sound = json!({"stripe": {"api_url": url, "secret_key": KEY}});
    prepare_adapter(&exchange, "card", "status", &sound).await;
    for (pointer, value, cause) in [
        ("/stripe/secret_key", "sk_test_revoked", "Stripe does not know this key"),
        ("/stripe/secret_key", "pk_test_1", "publishable"),
        ("/stripe/public_url", "https://pay.example", "listen"),
        ("/stripe/secret_key", KEY, "--capabilities hold,refund,status"),
    ] {
        exchange.write("settings.json", sound.clone().with(pointer, value).to_string());
        try_adapter(&exchange, "card", &exchange.nats.url).await.err().unwrap().failed_with(cause);
    }
}

#[tokio::test]
async fn a_bank_rail_says_that_the_bank_refuses_its_credentials() {
    let (exchange, bank) = (Exchange::start().await, FakeBank::start(Kind::LikeMonzo).await);
    prepare_adapter(&exchange, "open-banking", "status", &bank.settings(json!({}))).await;
    try_adapter(&exchange, "open-banking", &exchange.nats.url)
        .await
        .err()
        .unwrap()
        .failed_with("auth_method");
}
