//! AP2 mandates, settled by card.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use jsonwebtoken::jwk::{Jwk, JwkSet};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use sep_engine::testing::{Patch as _, confirm};
use sep_events::crypto::Digest;
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::fake_stripe::{FakeStripe, KEY, PAYEE};
use super::{Rig, on_rail};
use crate::harness::{Reply, eventually, http};

fn new_key() -> (EncodingKey, Jwk) {
    let key = EncodingKey::from_ec_der(
        EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap().to_pkcs8v1().unwrap().as_ref(),
    );
    let public = Jwk::from_encoding_key(&key, Algorithm::ES256).unwrap();
    (key, public)
}

fn hash(text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(Digest::of(text).as_bytes())
}

fn link(key: &EncodingKey, claims: Value, mandate: Value) -> String {
    let header = Header { typ: Some("kb+sd-jwt".to_owned()), ..Header::new(Algorithm::ES256) };
    let mandate = mandate.with("/exp", Timestamp::now().unix_seconds() + 3600);
    jsonwebtoken::encode(&header, &claims.with("/delegate_payload", [mandate]), key).unwrap() + "~"
}

/// The closed mandate that the adapter's note asks for.
fn closed(required: &Value) -> Value {
    json!({
        "vct": "mandate.payment.1",
        "transaction_id": required["transaction_id"],
        "payee": {"id": required["payee_id"], "name": "D"},
        "payment_amount": {"amount": required["amount"], "currency": required["currency"]},
        "payment_instrument": {"id": required["payment_instrument_id"], "type": "card"},
    })
}

async fn rig_trusting(mandate_key: &Jwk) -> (Rig, FakeStripe) {
    let (stripe, url) = FakeStripe::start().await;
    let settings = json!({"listen": "127.0.0.1:0", "ap2": {"issuer": "https://pay.example"}, "stripe": {"api_url": url, "secret_key": KEY}});
    let rig = Rig::start("agent-payment", "hold,refund,status", &settings).await;
    rig.register("c", json!({"customer": "cus_c", "payment_method": "pm_good", "mandate_key": mandate_key}))
        .await;
    rig.register("d", json!({"account": PAYEE})).await;
    (rig, stripe)
}

/// Waits until the adapter's note on a chain's payment has `field`.
async fn note_with(rig: &Rig, chain: &str, field: &str) -> Value {
    let note = async || rig["c"].get(&format!("/payments/{chain}/pay/notes/adapter")).await.json;
    eventually(field, async || !note().await[field].is_null()).await;
    note().await
}

async fn present(rig: &Rig, chain: &str, mandate: &str) {
    rig["c"].put(&format!("/payments/{chain}/pay/notes/payer"), json!({"mandate": mandate})).await.ok();
}

async fn claims_of(rig: &Rig, receipt: &Value) -> Value {
    let keys: JwkSet = serde_json::from_value(
        Reply::to(http().get(format!("{}/ap2/jwks.json", rig.adapter.url))).await.ok(),
    )
    .unwrap();
    let mut validation = Validation::new(Algorithm::ES256);
    validation.set_required_spec_claims(&["iss"]);
    jsonwebtoken::decode(
        receipt.as_str().unwrap(),
        &DecodingKey::from_jwk(&keys.keys[0]).unwrap(),
        &validation,
    )
    .unwrap()
    .claims
}

#[tokio::test]
async fn no_money_is_held_without_a_sound_mandate_and_the_capture_earns_a_receipt() {
    let (payer, public) = new_key();
    let (mut rig, stripe) = rig_trusting(&public).await;
    rig.commit().await;
    let required = note_with(&rig, "chain-1", "required").await["required"].take();

    present(&rig, "chain-1", &link(&payer, json!({}), closed(&required).with("/payment_amount/amount", 100)))
        .await;
    let refusal = claims_of(&rig, &note_with(&rig, "chain-1", "refused").await["receipt"]).await;
    assert_eq!([&refusal["status"], &refusal["error"]], ["Error", "invalid_mandate"]);
    assert!(stripe.all("payment_intent").is_empty());

    let mandate = link(&payer, json!({}), closed(&required));
    present(&rig, "chain-1", &mandate).await;
    rig.until_payment_is("authorized").await;
    rig.restart_adapter().await;
    rig.earn().await;

    let receipt = claims_of(&rig, &rig.until_payment_is("captured").await["receipt"]).await;
    assert_eq!(
        [&receipt["status"], &receipt["reference"]],
        ["Success", &hash(mandate.trim_end_matches('~'))]
    );
    assert_eq!(stripe.statuses("payment_intent"), ["succeeded"]);
}

#[tokio::test]
async fn an_open_mandate_pays_once() {
    let ((payer, public), (agent, agents_public)) = (new_key(), new_key());
    let (rig, stripe) = rig_trusting(&public).await;
    let constraints = json!([{"type": "payment.amount_range", "currency": "GBP", "max": 30_000}]);
    let open = link(
        &payer,
        json!({}),
        json!({"vct": "mandate.payment.open.1", "cnf": {"jwk": agents_public}, "constraints": constraints}),
    );
    let spend_on = async |chain: &str| {
        rig["broker"].send(on_rail("agent-payment").with("/chain_id", chain)).await.ok();
        for party in ["a", "b", "c", "d"] {
            rig[party].send(confirm(party).with("/chain_id", chain)).await.ok();
        }
        let required = note_with(&rig, chain, "required").await["required"].take();
        let binding = json!({"iat": 0, "aud": required["aud"], "nonce": required["transaction_id"], "sd_hash": hash(&open)});
        present(&rig, chain, &format!("{open}~{}", link(&agent, binding, closed(&required)))).await;
    };

    spend_on("chain-1").await;
    rig.until_payment_is("authorized").await;
    spend_on("chain-2").await;
    assert_eq!(
        note_with(&rig, "chain-2", "refused").await["refused"],
        "it has been used for another payment"
    );
    assert_eq!(stripe.all("payment_intent").len(), 1);
}
