//! Each way that a mandate can fail to authorise a payment.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use sep_engine::testing::Patch as _;
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use super::mandate::{Order, verify};
use super::sd_jwt::hash;

const NOW: i64 = 1_800_000_000;

struct Signer(EncodingKey);

impl Signer {
    fn new() -> Self {
        Self(EncodingKey::from_ec_der(
            EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap().to_pkcs8v1().unwrap().as_ref(),
        ))
    }

    fn public(&self) -> Jwk {
        Jwk::from_encoding_key(&self.0, Algorithm::ES256).unwrap()
    }

    fn link(&self, claims: Value, mandate: &Value) -> String {
        let disclosure = disclose(mandate);
        let header = Header { typ: Some("kb+sd-jwt".to_owned()), ..Header::new(Algorithm::ES256) };
        let claims = claims.with("/delegate_payload", json!([{"...": hash(&disclosure)}]));
        format!("{}~{disclosure}~", jsonwebtoken::encode(&header, &claims, &self.0).unwrap())
    }

    /// Signs an open mandate for `agent`, and has `agent` close it.
    fn delegate(&self, agent: &Self, open: Value, binding: &Value, closed: &Value) -> String {
        let root = self.link(json!({}), &open.with("/cnf", json!({"jwk": agent.public()})));
        let mut claims = json!({"iat": NOW, "aud": "adapter", "nonce": "tx", "sd_hash": hash(&root)});
        claims.as_object_mut().unwrap().extend(binding.as_object().cloned().unwrap_or_default());
        format!("{root}~{}", agent.link(claims, closed))
    }

    fn verdict(&self, token: &str) -> Result<(), String> {
        verify(token, &self.public(), &order(), now()).map(drop).map_err(|flaw| flaw.description)
    }

    #[track_caller]
    fn refuses(&self, token: &str, cause: &str) {
        let description = self.verdict(token).unwrap_err();
        assert!(description.contains(cause), "expected {cause:?} in {description:?}");
    }
}

fn now() -> Timestamp {
    Timestamp::from_unix_seconds(NOW).unwrap()
}

fn order() -> Order {
    Order {
        transaction_id: "tx".to_owned(),
        payee_id: "d".to_owned(),
        amount: 29_900,
        currency: "GBP".parse().unwrap(),
        payment_instrument_id: Some("pm_1".to_owned()),
        aud: "adapter".to_owned(),
        item_id: "hosting".to_owned(),
        checkout_jwt: "a.b.c".to_owned(),
        checkout_hash: hash("a.b.c"),
        open_checkout: None,
    }
}

fn disclose(value: &Value) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(json!(["salt", value]).to_string())
}

fn closed() -> Value {
    json!({
        "vct": "mandate.payment.1", "transaction_id": "tx", "payee": {"id": "d", "name": "D"}, "exp": NOW + 1,
        "payment_amount": {"amount": 29_900, "currency": "GBP"}, "payment_instrument": {"id": "pm_1", "type": "card"},
    })
}

fn open(constraints: Value) -> Value {
    json!({"vct": "mandate.payment.open.1", "exp": NOW + 1}).with("/constraints", constraints)
}

#[test]
fn a_closed_mandate_must_be_for_exactly_this_payment_and_in_date() {
    let payer = Signer::new();
    assert_eq!(payer.verdict(&payer.link(json!({}), &closed())), Ok(()));
    for (pointer, value, cause) in [
        ("/transaction_id", json!("other"), "transaction_id"),
        ("/payee/id", json!("e"), "payee"),
        ("/payment_amount/amount", json!(29_901), "amount"),
        ("/payment_amount/currency", json!("EUR"), "amount"),
        ("/payment_instrument/id", json!("pm_2"), "payment_instrument"),
        ("/exp", json!(NOW), "expired"),
        ("/exp", json!("never"), "expired"),
        ("/iat", json!(NOW + 301), "not valid yet"),
        ("/execution_date", json!("2099-01-01"), "execution_date"),
        ("/vct", json!("mandate.checkout.1"), "vct"),
    ] {
        payer.refuses(&payer.link(json!({}), &closed().with(pointer, value)), cause);
    }
    let mut eternal = closed();
    eternal.as_object_mut().unwrap().remove("exp");
    payer.refuses(&payer.link(json!({}), &eternal), "no exp");
}

#[test]
fn only_what_the_payer_signed_counts() {
    let payer = Signer::new();
    let (genuine, cheaper) = (
        payer.link(json!({}), &closed()),
        payer.link(json!({}), &closed().with("/payment_amount/amount", 1)),
    );
    let jwt = |token: &str| token.split('~').next().unwrap().to_owned();

    payer.refuses(&Signer::new().link(json!({}), &closed()), "signature");
    payer.refuses(&format!("{}~{}~", jwt(&cheaper), disclose(&closed())), "not covered");
    payer.refuses(&format!("{genuine}{}~", disclose(&closed())), "repeated");
    payer.refuses(&format!("{}~", jwt(&genuine)), "exactly one");
    let unsigned = format!(
        "{}.{}.~{}~",
        BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#),
        genuine.split('.').nth(1).unwrap(),
        disclose(&closed())
    );
    for token in [&*unsigned, "", "~~", "a~~b~~c"] {
        payer.refuses(token, "signature");
    }
}

#[test]
fn an_agent_stays_within_every_constraint() {
    let (payer, agent) = (Signer::new(), Signer::new());
    let under =
        |constraint: &Value| payer.delegate(&agent, open(json!([constraint])), &Value::Null, &closed());
    for (met, pointer, broken, cause) in [
        (
            json!({"type": "payment.amount_range", "currency": "GBP", "max": 29_900}),
            "/max",
            json!(29_899),
            "amount_range",
        ),
        (
            json!({"type": "payment.allowed_payees", "allowed": [{"...": "withheld"}, {"id": "d"}]}),
            "/allowed",
            json!([{"id": "e"}]),
            "allowed_payees",
        ),
        (
            json!({"type": "payment.allowed_payment_instruments", "allowed": [{"id": "pm_1"}]}),
            "/allowed",
            json!([]),
            "instrument",
        ),
        (json!({"type": "payment.budget", "currency": "GBP", "max": 299}), "/max", json!(298.99), "budget"),
        (
            json!({"type": "payment.execution_date", "not_before": "2020-01-01"}),
            "/not_after",
            json!("2021-01-01"),
            "execution_date",
        ),
        (
            json!({"type": "payment.reference", "conditional_transaction_id": "tx"}),
            "/conditional_transaction_id",
            json!("x"),
            "reference",
        ),
        (
            json!({"type": "payment.agent_recurrence", "frequency": "DAILY"}),
            "/type",
            json!("payment.novel"),
            "cannot be checked",
        ),
    ] {
        assert_eq!(payer.verdict(&under(&met)), Ok(()), "{met}");
        payer.refuses(&under(&met.with(pointer, broken)), cause);
    }
    payer.refuses(&under(&json!({"...": "withheld"})), "withheld");
}

#[test]
fn an_agent_closes_only_the_mandate_it_was_given_for_this_adapter() {
    let (payer, agent) = (Signer::new(), Signer::new());
    for (binding, cause) in [
        (json!({"sd_hash": "other"}), "not bound"),
        (json!({"aud": "other"}), "aud"),
        (json!({"nonce": "other"}), "nonce"),
    ] {
        payer.refuses(&payer.delegate(&agent, open(json!([])), &binding, &closed()), cause);
    }
    payer.refuses(
        &payer.delegate(&agent, open(json!([])).with("/payee", json!({"id": "e"})), &Value::Null, &closed()),
        "changed payee",
    );

    let (own, thiefs) = [&agent, &Signer::new()]
        .map(|agent| payer.delegate(agent, open(json!([])), &Value::Null, &closed()))
        .into();
    payer.refuses(
        &format!("{}~~{}", own.split_once("~~").unwrap().0, thiefs.split_once("~~").unwrap().1),
        "signature",
    );
}

#[test]
fn a_decoy_digest_is_ignored_and_cannot_hide_the_constraints() {
    let (payer, agent) = (Signer::new(), Signer::new());
    let with_decoy = open(json!([])).with("/_sd", [hash("nothing")]);
    assert_eq!(payer.verdict(&payer.delegate(&agent, with_decoy.clone(), &Value::Null, &closed())), Ok(()));
    let mut hidden = with_decoy;
    hidden.as_object_mut().unwrap().remove("constraints");
    payer.refuses(&payer.delegate(&agent, hidden, &Value::Null, &closed()), "withheld");
}

#[test]
fn an_agent_buys_alone_under_mandates_that_name_no_payment() {
    let (payer, agent) = (Signer::new(), Signer::new());
    let constraints = json!([
        {"type": "checkout.allowed_merchants", "allowed": [{"id": "d", "name": "D"}]},
        {"type": "checkout.line_items", "items": [{"id": "1", "acceptable_items": [{"id": "hosting", "title": "Hosting"}], "quantity": 1}]},
    ]);
    let open_checkout = open(constraints).with("/vct", "mandate.checkout.open.1");
    let closed_checkout =
        json!({"vct": "mandate.checkout.1", "checkout_jwt": "a.b.c", "checkout_hash": hash("a.b.c")});
    let check = |open, closed: &Value| {
        let token = payer.delegate(&agent, open, &Value::Null, closed);
        super::checkout::verify(&token, &payer.public(), &order(), now()).map_err(|flaw| flaw.description)
    };
    for (pointer, value, cause) in [
        ("/constraints/0/allowed/0/id", json!("e"), "allowed_merchants"),
        ("/constraints/1/items/0/acceptable_items/0/id", json!("shoes"), "line_items"),
        ("/constraints/1/items/0/quantity", json!(2), "line_items"),
    ] {
        assert!(
            check(open_checkout.clone().with(pointer, value), &closed_checkout).unwrap_err().contains(cause)
        );
    }
    assert!(check(open_checkout.clone(), &closed_checkout.clone().with("/checkout_hash", "other")).is_err());

    let reference = check(open_checkout, &closed_checkout).unwrap();
    let open = open(json!([{"type": "payment.reference", "conditional_transaction_id": reference}]));
    let token = payer.delegate(&agent, open, &Value::Null, &closed().with("/transaction_id", hash("a.b.c")));
    payer.refuses(&token, "checkout_mandate is missing");
    assert!(
        verify(&token, &payer.public(), &Order { open_checkout: Some(reference), ..order() }, now()).is_ok()
    );
}
