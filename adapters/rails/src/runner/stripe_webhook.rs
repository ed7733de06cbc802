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

use super::Adapter;
use crate::card::{Card, OWNER, PLATFORM};
use crate::job::Stop;
use crate::provider::Provider;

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
    match follow(&adapter, card, &event).await {
        // An error status makes Stripe send the event again.
        Err(Stop::Unknown(_)) => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::OK,
    }
}

async fn follow(adapter: &Adapter, card: &Card, event: &Value) -> Result<(), Stop> {
    let text = |pointer: &str| event.pointer(pointer)?.as_str();
    let own_tag = |name: &str| text(&format!("/data/object/metadata/{name}"));
    if let Some(owner) = own_tag(OWNER).and_then(|id| id.parse().ok()) {
        return adapter.check_account(&owner).await;
    }
    // A dispute, and a refund that the payee made, lead to their payment only through its intent.
    let intent = match text("/data/object/payment_intent").filter(|_| own_tag("sep_chain_id").is_none()) {
        Some(id) => card.find_intent(text("/account").unwrap_or(PLATFORM), id).await?,
        None => None,
    };
    let tag = |name| intent.as_ref().map_or(own_tag(name), |intent| intent.tag(name));
    let payment = || Some((tag("sep_chain_id")?.parse().ok()?, tag("sep_edge_id")?.parse().ok()?));
    match payment() {
        Some((chain, edge)) => adapter.reconcile(&chain, &edge).await,
        None => Ok(()),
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
