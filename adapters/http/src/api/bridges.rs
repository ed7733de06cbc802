//! The routes of the A2A and MCP bridges.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::HeaderMap;
use axum::http::header::ORIGIN;
use axum::response::Response;
use axum::{Extension, Json};
use sep_bridges::a2a::card::{Card, SepCard, SignedCard};
use sep_bridges::{BridgeRequest, a2a, mcp};
use sep_events::authority::Bridge;
use sep_events::id::ParticipantId;
use sep_events::refusal::Code;
use sep_gateway::{AnonymousMeter, Call, Gateway, Principal};
use sep_net::{Origins, read_body};

use crate::app::{App, Service};
use crate::extract::{HttpCall, Id};
use crate::response::ApiResult;

fn bridged(app: &App, call: Call, principal: Principal, bridge: Bridge) -> BridgeRequest {
    BridgeRequest {
        gateway: Arc::clone(&app.gateway),
        webhooks: Arc::clone(&app.webhooks),
        call: Arc::new(call),
        principal,
        bridge,
    }
}

pub(super) async fn a2a(
    State(app): State<App>,
    Extension(principal): Extension<Principal>,
    HttpCall(call): HttpCall,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Response> {
    let version = headers.get(a2a::VERSION_HEADER).and_then(|version| version.to_str().ok());
    let bridged = bridged(&app, call, principal, Bridge::A2a);
    Ok(a2a::answer(bridged, version, &read_body(body).await?).await)
}

pub(super) async fn mcp(
    State(app): State<App>,
    Extension(principal): Extension<Principal>,
    Extension(Origins(others)): Extension<Origins>,
    HttpCall(call): HttpCall,
    request: Request,
) -> ApiResult<Response> {
    let (parts, body) = request.into_parts();
    let is_allowed = |origin: &str| {
        others.iter().chain([&app.gateway.url]).any(|allowed| allowed.is_named_by(origin, "/"))
    };
    if !parts.headers.get_all(ORIGIN).iter().all(|origin| origin.to_str().is_ok_and(is_allowed)) {
        return Err(Code::InsufficientScope
            .because("Origin: this site's scripts may not call the exchange")
            .into());
    }
    let request = Request::from_parts(parts, read_body(body).await?.into());
    Ok(mcp::answer(bridged(&app, call, principal, Bridge::Mcp), request).await)
}

async fn card<'a>(gateway: &'a Gateway, call: &Call, of: Option<ParticipantId>) -> ApiResult<Card<'a>> {
    gateway.throttle.spend_anonymously(AnonymousMeter::Cards(call.peer.network()))?;
    gateway.exchange.catch_up().await?;
    Ok(Card::of(gateway, of)?)
}

pub(super) async fn own_card(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
) -> ApiResult<Json<SignedCard>> {
    Ok(Json(card(&gateway, &call, None).await?.in_a2a_form()))
}

pub(super) async fn own_sep_card(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
) -> ApiResult<Json<SepCard>> {
    Ok(Json(card(&gateway, &call, None).await?.in_sep_form()))
}

pub(super) async fn card_of(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    Id(id): Id<ParticipantId>,
) -> ApiResult<Json<SignedCard>> {
    Ok(Json(card(&gateway, &call, Some(id)).await?.in_a2a_form()))
}

pub(super) async fn sep_card_of(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    Id(id): Id<ParticipantId>,
) -> ApiResult<Json<SepCard>> {
    Ok(Json(card(&gateway, &call, Some(id)).await?.in_sep_form()))
}
