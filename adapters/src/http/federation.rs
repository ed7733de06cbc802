//! Routes for the exchange as a registry: those for its own agents, then those for other registries.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use schemars::JsonSchema;
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::json::{Document, typed};
use sep_events::sadar::SignedManifest;
use sep_events::text::Uri;
use sep_events::time::{Date, Timestamp};
use sep_projections::Paging;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Node;
use super::body::read_body;
use super::extract::{Caller, Fields, Options};
use crate::federation::{Pulled, REGISTRY_HEADER, Results, Session, Usage};
use crate::gateway::{Call, Gateway, Mode, Reply};

#[derive(Serialize, Deserialize, JsonSchema)]
pub(super) struct Published {
    /// A JWS, signed with ES256.
    pub manifest: Arc<SignedManifest>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Service {
    /// The service's `oidc_issuer`.
    audience: Uri,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Identity {
    assertion: String,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Month {
    /// Any day of the month, if not today.
    day: Option<Date>,
}

pub(super) async fn metadata(State(gateway): Node) -> Result<Json<Value>, Reply> {
    Ok(Json(gateway.as_registry()?.metadata()))
}

pub(super) async fn jwks(State(gateway): Node) -> Result<Json<Value>, Reply> {
    Ok(Json(gateway.as_registry()?.jwks()))
}

pub(super) async fn publish(
    State(gateway): Node,
    Caller(admin): Caller,
    mode: Mode,
    Fields(new): Fields<Published>,
) -> Result<Json<Published>, Reply> {
    gateway.as_registry()?.publish_manifest(admin, Arc::clone(&new.manifest), mode).await?;
    Ok(Json(new))
}

pub(super) async fn search(
    State(gateway): Node,
    Caller(caller): Caller,
    Options(search): Options<Search>,
) -> Result<Json<Results>, Reply> {
    Ok(Json(gateway.as_registry()?.search(&caller, search).await?))
}

pub(super) async fn identity(
    State(gateway): Node,
    Caller(caller): Caller,
    Fields(service): Fields<Service>,
) -> Result<Json<Identity>, Reply> {
    Ok(Json(Identity { assertion: gateway.as_registry()?.identity(&caller, &service.audience)? }))
}

pub(super) async fn usage(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(month): Options<Month>,
) -> Result<Json<Usage>, Reply> {
    Ok(Json(
        gateway.as_registry()?.usage(&viewer, month.day.unwrap_or_else(|| Timestamp::now().date())).await?,
    ))
}

fn claimed(headers: &HeaderMap) -> Option<&str> {
    headers.get(REGISTRY_HEADER)?.to_str().ok()
}

fn recorded<T>(
    gateway: &Gateway,
    call: &Call,
    headers: &HeaderMap,
    outcome: Result<T, Failure>,
) -> Result<Json<T>, Reply> {
    if let Err(Failure::Refused(refusal)) = &outcome {
        let registry = claimed(headers).map(|urn| sep_events::text::shorten(urn, 300).into_owned());
        gateway.record_refusal(
            call,
            None,
            refusal,
            Map::from_iter([("registry".to_owned(), registry.into())]),
        );
    }
    Ok(Json(outcome?))
}

pub(super) async fn session(
    State(gateway): Node,
    call: Call,
    headers: HeaderMap,
) -> Result<Json<Session>, Reply> {
    let outcome = gateway.as_registry()?.open_session(&call, claimed(&headers)).await;
    recorded(&gateway, &call, &headers, outcome)
}

pub(super) async fn pull(
    State(gateway): Node,
    call: Call,
    headers: HeaderMap,
    Options(paging): Options<Paging>,
) -> Result<Json<Pulled>, Reply> {
    let outcome = gateway.as_registry()?.serve_pull(&call, claimed(&headers), paging.after).await;
    recorded(&gateway, &call, &headers, outcome)
}

pub(super) async fn query(
    State(gateway): Node,
    call: Call,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Results>, Reply> {
    let body = read_body(body).await;
    let query = async { Ok(typed(&Document::parse(&body?)?.fields)?) };
    let outcome = gateway.as_registry()?.serve_query(&call, claimed(&headers), query).await;
    recorded(&gateway, &call, &headers, outcome)
}
