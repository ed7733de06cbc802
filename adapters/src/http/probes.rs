//! What an orchestrator and a monitor ask of a node, and the counting behind it.

use axum::Json;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sep_engine::trace;
use sep_events::authority::Scope;
use sep_events::time::Timestamp;
use sep_events::trace::Trace;
use serde_json::json;
use tokio::time::Instant;

use super::Node;
use crate::gateway::{Call, Reply};
use crate::metrics::{self, METRICS};

pub(super) async fn live() -> impl IntoResponse {
    Json(json!({"status": "ok"}))
}

pub(super) async fn ready(State(gateway): Node) -> Result<impl IntoResponse, Reply> {
    gateway.check_ready().await?;
    let (now, rules, sandbox) = gateway.engine.inspect(|state| {
        (state.now(Timestamp::now()), state.rules(), state.genesis().is_some_and(|genesis| genesis.sandbox))
    });
    let (key, is_writer) = (gateway.key.public_key(), gateway.cluster.is_writer());
    Ok(Json(
        json!({"status": "ok", "now": now, "sandbox": sandbox, "public_key": key, "writer": is_writer, "rules": rules}),
    ))
}

/// They tell how busy the exchange is, so only its own machine needs no token.
pub(super) async fn metrics(State(gateway): Node, call: Call) -> Result<impl IntoResponse, Reply> {
    if !call.peer.is_local {
        gateway.authenticate(&call, &[]).await?.authority.require_any(&[Scope::Audit, Scope::Operate])?;
    }
    Ok(([(CONTENT_TYPE, metrics::CONTENT_TYPE)], METRICS.render(gateway.gauges().await)))
}

/// Counts each request, and handles it within the trace that it names.
pub(super) async fn observe(request: Request, next: Next) -> Response {
    let (began, route) = (Instant::now(), request.extensions().get::<MatchedPath>().cloned());
    let trace = Trace::continuing(|name| request.headers().get(name)?.to_str().ok());
    let response = trace::within(trace, next.run(request)).await;
    METRICS.count_request(
        route.as_ref().map_or("unknown", MatchedPath::as_str),
        response.status().as_u16(),
        began.elapsed(),
    );
    response
}
