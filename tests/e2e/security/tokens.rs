//! Tokens, scopes, and where secrets may not appear.

use std::os::unix::fs::PermissionsExt as _;

use futures_util::TryStreamExt as _;
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use sep_engine::testing::{confirm, ring};
use serde_json::{Value, json};

use super::GRANT;
use crate::harness::{Agent, Exchange, Reply, http, token_request};

async fn token(exchange: &Exchange, basic: Option<(&str, &str)>, form: &[(&str, &str)]) -> Reply {
    let request = token_request(&exchange.node.url, form);
    Reply::to(basic.into_iter().fold(request, |request, (id, secret)| request.basic_auth(id, Some(secret))))
        .await
}

#[tokio::test]
async fn a_token_has_the_protocols_claims_and_verifies_under_the_published_key() {
    let exchange = Exchange::start().await;
    let agent = exchange
        .enrol("a", "buyer", json!({"scopes": ["sep:confirm"], "delegation_limits": {"max_chain_size": 4}}))
        .await;
    let keys: JwkSet = serde_json::from_value(
        Reply::to(http().get(format!("{}/.well-known/jwks.json", agent.url))).await.ok(),
    )
    .unwrap();
    let key = keys.find(&jsonwebtoken::decode_header(&agent.token).unwrap().kid.unwrap()).unwrap();

    let source = exchange.log().await[0]["source"].take();
    let mut validation = Validation::new(Algorithm::EdDSA);
    validation.set_audience(&[source.as_str().unwrap()]);
    let mut claims: Value =
        jsonwebtoken::decode(&agent.token, &DecodingKey::from_jwk(key).unwrap(), &validation).unwrap().claims;

    assert_eq!(claims["exp"].take().as_i64().unwrap() - claims["iat"].take().as_i64().unwrap(), 3600);
    assert!(claims["jti"].take().is_string());
    let expected = json!({
        "iss": source, "aud": source, "sub": "agent:buyer@a", "exp": null, "iat": null, "jti": null,
        "sep:participant": "a", "sep:trust_tier": "anchor", "sep:scopes": ["confirm"], "sep:delegation_limits": {"max_chain_size": 4},
    });
    assert_eq!(claims, expected);
}

#[tokio::test]
async fn the_token_endpoint_follows_rfc_6749() {
    let exchange = Exchange::start().await;
    let Agent { id, secret, .. } = &exchange["a"];
    for spelling in [id, "agent%3Abot%40a"] {
        let granted = token(&exchange, Some((spelling, secret)), &[GRANT]).await;
        assert_eq!(granted.headers["cache-control"], "no-store");
        assert_eq!(granted.ok()["token_type"], "Bearer");
    }
    for (id, secret) in [
        (&**id, &*exchange["b"].secret),
        (id, ""),
        ("agent:nobody@a", secret),
        ("agent:sandbox@sep-exchange", ""),
        ("", ""),
    ] {
        token(&exchange, Some((id, secret)), &[GRANT]).await.refused(401, "invalid_client", "wrong");
    }
    let own = Some((&**id, &**secret));
    token(&exchange, own, &[]).await.refused(400, "invalid_request", "grant_type");
    token(&exchange, own, &[("grant_type", "password")]).await.refused(
        400,
        "unsupported_grant_type",
        "grant_type",
    );
    token(&exchange, own, &[GRANT, ("scope", "sep:operate")]).await.refused(
        400,
        "invalid_scope",
        "sep:operate",
    );
}

#[tokio::test]
async fn a_token_can_be_narrower_than_the_grant() {
    let exchange = Exchange::start().await;
    exchange["broker"].send(ring()).await.ok();
    let mut a = exchange["a"].clone();
    let granted = token(&exchange, Some((&a.id, &a.secret)), &[GRANT, ("scope", "sep:execute")]).await.ok();
    granted["access_token"].as_str().unwrap().clone_into(&mut a.token);
    a.send(confirm("a")).await.refused(403, "auth_insufficient_scope", "sep:confirm");
}

#[tokio::test]
async fn a_second_enrolment_under_one_name_leaves_the_first_secret_working() {
    let exchange = Exchange::start().await;
    let again =
        json!({"name": "bot", "public_key": exchange.operator.key.public_key(), "scopes": ["sep:discover"]});
    exchange.operator.post("/participants/a/agents", again.to_string()).await.refused(
        409,
        "duplicate",
        "name",
    );
    token(&exchange, Some((&exchange["a"].id, &exchange["a"].secret)), &[GRANT]).await.ok();
}

#[tokio::test]
async fn secrets_stay_out_of_the_log_the_bucket_and_the_nodes_output() {
    let mut exchange = Exchange::start().await;
    exchange.commit(ring(), "abc").await;
    let mut exposed = exchange.operator.get("/events").await.text.into_bytes();
    let bucket = exchange.nats.jetstream().await.get_key_value("SEP_SECRETS").await.unwrap();
    let names: Vec<_> = bucket.keys().await.unwrap().try_collect().await.unwrap();
    assert_eq!(names.len(), 11);
    for name in names {
        exposed.extend(bucket.get(name).await.unwrap().unwrap());
    }
    exposed.extend(exchange.node.terminate().await.stderr.bytes());

    for Agent { secret, token, .. } in [&exchange["a"], &exchange.operator] {
        let hash = sep_events::crypto::Digest::of(secret);
        for secret in [secret.as_bytes(), token.as_bytes(), hash.as_bytes(), hash.to_string().as_bytes()] {
            assert!(!exposed.windows(secret.len()).any(|window| window == secret));
        }
    }
    for file in ["operator.json", "exchange.key"] {
        assert_eq!(std::fs::metadata(exchange.data(file)).unwrap().permissions().mode() & 0o777, 0o600);
    }
}
