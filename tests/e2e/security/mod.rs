//! Identity, delegation, limits and transport. `docs/security.md` names the test of each control.

mod consent;
mod delegation;
mod dry_run;
mod handshake;
mod limits;
mod log;
mod outside;
mod proofs;
mod rotation;
mod routes;
mod tokens;
mod transport;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use reqwest::{Method, RequestBuilder};
use sep_events::crypto::{Digest, SigningKey};
use sep_events::id::TokenId;
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use crate::harness::{Agent, Reply, http, token_request};

const GRANT: (&str, &str) = ("grant_type", "client_credentials");

async fn log_in(agent: &Agent, secret: &str) -> Reply {
    Reply::to(token_request(&agent.url, &[GRANT, ("client_id", &agent.id), ("client_secret", secret)])).await
}

/// The same agent, with the token in a token endpoint's answer.
fn holding(agent: &Agent, granted: &Value) -> Agent {
    Agent { token: granted["access_token"].as_str().unwrap().to_owned(), ..agent.clone() }
}

fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

fn jwt(header: &Value, claims: &Value, key: &SigningKey) -> String {
    let text = format!("{}.{}", base64(header.to_string()), base64(claims.to_string()));
    format!("{text}.{}", base64(key.sign(text.as_bytes()).to_bytes()))
}

fn dpop(key: &SigningKey, method: &str, url: &str, token: &str) -> String {
    let jwk = json!({"kty": "OKP", "crv": "Ed25519", "x": base64(key.public_key().as_bytes())});
    let claims = json!({
        "jti": TokenId::random(), "htm": method, "htu": url, "iat": Timestamp::now().unix_seconds(),
        "ath": base64(Digest::of(token).as_bytes()),
    });
    jwt(&json!({"typ": "dpop+jwt", "alg": "EdDSA", "jwk": jwk}), &claims, key)
}

/// A request with `AgentSig` in place of a token.
pub(crate) fn signed_request(
    agent: &Agent,
    method: Method,
    path: &str,
    body: &str,
    time: Timestamp,
) -> RequestBuilder {
    let text = format!("{time}\n{method}\n{path}\n{}", hex::encode(Digest::of(body).as_bytes()));
    let signature = hex::encode(agent.key.sign(text.as_bytes()).to_bytes());
    http()
        .request(method, format!("{}{path}", agent.url))
        .header("authorization", format!("AgentSig {}:{signature}", agent.id))
        .header("x-timestamp", time.to_string())
        .body(body.to_owned())
}
