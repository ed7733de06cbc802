//! Routes for the exchange as a registry: those for its own agents, then those for other registries.

use sep_events::refusal::{Code, Refusal};
use sep_gateway::Mode;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use schemars::JsonSchema;
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::json::{Document, typed};
use sep_events::sadar::SignedManifest;
use sep_events::text::Uri;
use sep_events::time::{Date, Timestamp};
use sep_federation::{Pulled, Query, REGISTRY_HEADER, RegistryMetadata, Results, Session, Usage};
use sep_gateway::{Call, Gateway};
use sep_jose::JwkSet;
use sep_projections::Paging;
use serde::{Deserialize, Serialize};
use serde_json::Map;

use crate::app::App;
use crate::extract::{Caller, Fields, HttpCall, HttpMode, Options, Unread};
use crate::response::ApiResult;

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Published {
    /// The manifest, as a JWS signed with ES256.
    pub manifest: Arc<SignedManifest>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct IdentityRequest {
    /// The `oidc_issuer` of the service that the identity will be shown to.
    audience: Uri,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Identity {
    assertion: String,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Month {
    /// Any day in the month to report on. The default is today.
    day: Option<Date>,
}

pub(super) async fn metadata(State(app): State<App>) -> ApiResult<Json<RegistryMetadata>> {
    Ok(Json(app.federation()?.metadata()))
}

pub(super) async fn jwks(State(app): State<App>) -> ApiResult<Json<JwkSet>> {
    Ok(Json(app.federation()?.key_set()))
}

pub(super) async fn publish(
    State(app): State<App>,
    Caller(admin): Caller,
    HttpMode(mode): HttpMode,
    Fields(new): Fields<Published>,
) -> ApiResult<Json<Published>> {
    app.federation()?.publish_manifest(admin, Arc::clone(&new.manifest), mode).await?;
    Ok(Json(new))
}

pub(super) async fn search(
    State(app): State<App>,
    Caller(caller): Caller,
    Options(search): Options<Search>,
) -> ApiResult<Json<Results>> {
    Ok(Json(app.federation()?.search(&caller, search).await?))
}

pub(super) async fn identity(
    State(app): State<App>,
    Caller(caller): Caller,
    Fields(service): Fields<IdentityRequest>,
) -> ApiResult<Json<Identity>> {
    Ok(Json(Identity { assertion: app.federation()?.identity(&caller, &service.audience)? }))
}

pub(super) async fn usage(
    State(app): State<App>,
    Caller(viewer): Caller,
    Options(month): Options<Month>,
) -> ApiResult<Json<Usage>> {
    Ok(Json(app.federation()?.usage(&viewer, month.day.unwrap_or_else(|| Timestamp::now().date())).await?))
}

fn claimed(headers: &HeaderMap) -> Option<&str> {
    headers.get(REGISTRY_HEADER)?.to_str().ok()
}

fn recorded<T>(
    gateway: &Gateway,
    call: &Call,
    headers: &HeaderMap,
    outcome: Result<T, Failure>,
) -> ApiResult<Json<T>> {
    if let Err(Failure::Refused(refusal)) = &outcome {
        let registry = claimed(headers).map(|urn| sep_events::text::shorten(urn, 300).into_owned());
        gateway.security.record_refusal(
            call,
            None,
            refusal,
            Map::from_iter([("registry".to_owned(), registry.into())]),
        );
    }
    Ok(Json(outcome?))
}

/// A peer's call uses up a token or counts toward its usage, so it must not pass for a dry run.
fn require_live(call: &Call) -> Result<(), Refusal> {
    match call.mode.clone()? {
        Mode::Live => Ok(()),
        Mode::DryRun => {
            Err(Code::InvalidFormat.because("X-USP-Execution-Mode: a registry's call has no dry run"))
        }
    }
}

pub(super) async fn session(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    headers: HeaderMap,
) -> ApiResult<Json<Session>> {
    require_live(&call)?;
    let outcome = app.federation()?.open_session(&call, claimed(&headers)).await;
    recorded(&app.gateway, &call, &headers, outcome)
}

pub(super) async fn pull(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    headers: HeaderMap,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Pulled>> {
    let outcome = app.federation()?.serve_pull(&call, claimed(&headers), paging.after).await;
    recorded(&app.gateway, &call, &headers, outcome)
}

pub(super) async fn query(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    headers: HeaderMap,
    body: Unread<Query>,
) -> ApiResult<Json<Results>> {
    let body = body.bytes().await;
    require_live(&call)?;
    let query = async { Ok(typed(&Document::parse(&body?)?.fields)?) };
    let outcome = app.federation()?.serve_query(&call, claimed(&headers), query).await;
    recorded(&app.gateway, &call, &headers, outcome)
}
