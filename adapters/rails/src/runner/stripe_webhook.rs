//! Stripe's webhooks. An event only says which payment to look at, so the order of events does not matter.

use std::sync::Arc;

use aws_lc_rs::hmac;
use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use sep_events::time::Timestamp;
use sep_net::read_body;
use serde_json::Value;

use super::{Adapter, Provider};

const TOLERANCE_SECONDS: u64 = 300;

pub(super) fn routes() -> Router<Arc<Adapter>> {
    Router::new().route("/stripe/webhook", post(receive))
}

async fn receive(State(adapter): State<Arc<Adapter>>, headers: HeaderMap, body: Body) -> StatusCode {
    let Provider::Card(card) = &adapter.provider else { return StatusCode::NOT_FOUND };
    let Ok(body) = read_body(body).await else { return StatusCode::BAD_REQUEST };
    let signature =
        headers.get("Stripe-Signature").and_then(|header| header.to_str().ok()).unwrap_or_default();
    if !card.webhook_secrets.iter().any(|secret| is_signed(secret, signature, &body, Timestamp::now())) {
        return StatusCode::BAD_REQUEST;
    }
    let event: Value = serde_json::from_slice(&body).unwrap_or_default();
    let tag = |name: &str| event.pointer("/data/object/metadata")?.get(name)?.as_str();
    let payment = || Some((tag("sep_chain_id")?.parse().ok()?, tag("sep_edge_id")?.parse().ok()?));
    match payment() {
        // An error status makes Stripe send the event again.
        Some((chain, edge)) if adapter.reconcile(&chain, &edge).await.is_err() => {
            StatusCode::SERVICE_UNAVAILABLE
        }
        _ => StatusCode::OK,
    }
}

/// Verifies the `Stripe-Signature` header, which is `t=SECONDS,v1=HEX` with a `v1` for each secret in use.
fn is_signed(secret: &str, header: &str, body: &[u8], now: Timestamp) -> bool {
    let values =
        |name: &'static str| header.split(',').filter_map(move |part| part.trim().strip_prefix(name));
    let is_recent = |time: &&str| {
        time.parse::<i64>().is_ok_and(|time| time.abs_diff(now.unix_seconds()) <= TOLERANCE_SECONDS)
    };
    let Some(time) = values("t=").next().filter(is_recent) else { return false };
    let (key, text) =
        (hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), [time.as_bytes(), b".", body].concat());
    values("v1=")
        .take(8)
        .filter_map(|tag| hex::decode(tag).ok())
        .any(|tag| hmac::verify(&key, &text, &tag).is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_recent_signature_over_the_same_body_passes() {
        let tag = hex::encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, b"whsec"), b"1000.{}"));
        let (header, at) =
            (format!("t=1000,v1=00,v1={tag}"), |seconds| Timestamp::from_unix_seconds(seconds).unwrap());
        assert!(is_signed("whsec", &header, b"{}", at(1300)));

        assert!(!is_signed("whsec", &header, b"{}", at(1301)));
        assert!(!is_signed("whsec", &header, b"{ }", at(1000)));
        assert!(!is_signed("other", &header, b"{}", at(1000)));
        assert!(!is_signed("whsec", &header.replace("v1", "v0"), b"{}", at(1000)));
    }
}
