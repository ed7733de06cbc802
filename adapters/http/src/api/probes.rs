//! Health checks and metrics.

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use sep_events::authority::Scope;
use sep_gateway::metrics::METRICS;
use sep_gateway::{Authenticate as _, Health, Operations};
use serde::Serialize;

use crate::app::{App, Service};
use crate::extract::HttpCall;
use crate::response::{ApiResult, OpenMetrics};

#[derive(Serialize, JsonSchema)]
pub(crate) struct Liveness {
    /// Always `ok`.
    status: &'static str,
}

pub(crate) async fn live() -> Json<Liveness> {
    Json(Liveness { status: "ok" })
}

pub(super) async fn ready(State(operations): Service<Operations>) -> ApiResult<Json<Health>> {
    Ok(Json(operations.health().await?))
}

/// Returns the metrics. They reveal how busy the exchange is, so callers on other machines need a token.
pub(super) async fn metrics(State(app): State<App>, HttpCall(call): HttpCall) -> ApiResult<OpenMetrics> {
    if !call.peer.is_local {
        let caller = app.identity.authenticator.authenticate(&call, &[]).await?;
        caller.authority.require_any(&[Scope::Audit, Scope::Operate])?;
    }
    Ok(OpenMetrics(METRICS.render(app.gateway.operations.gauges().await)))
}
