//! The routes of the A2A and MCP bridges.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::HeaderMap;
use axum::http::header::ORIGIN;
use axum::response::Response;
use axum::{Extension, Json};
use sep_events::authority::Bridge;
use sep_events::id::ParticipantId;
use sep_events::refusal::Code;
use serde_json::Value;

use super::Node;
use super::body::read_body;
use super::extract::Id;
use super::server::Origins;
use crate::a2a::card::Card;
use crate::bridge::Visit;
use crate::gateway::{Call, Gateway, Reply};
use crate::identity::tokens::Principal;
use crate::{a2a, mcp};

pub(super) async fn a2a(
    State(gateway): Node,
    Extension(principal): Extension<Principal>,
    call: Call,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Reply> {
    let version = headers.get(a2a::VERSION_HEADER).and_then(|version| version.to_str().ok());
    let visit = Visit { gateway, call: Arc::new(call), principal, bridge: Bridge::A2a };
    Ok(a2a::answer(visit, version, &read_body(body).await?).await)
}

pub(super) async fn mcp(
    State(gateway): Node,
    Extension(principal): Extension<Principal>,
    Extension(Origins(others)): Extension<Origins>,
    call: Call,
    request: Request,
) -> Result<Response, Reply> {
    let (parts, body) = request.into_parts();
    let is_allowed =
        |origin: &str| others.iter().chain([&gateway.url]).any(|allowed| allowed.is_named_by(origin, "/"));
    if !parts.headers.get_all(ORIGIN).iter().all(|origin| origin.to_str().is_ok_and(is_allowed)) {
        return Err(Code::InsufficientScope
            .because("Origin: this site's scripts may not call the exchange")
            .into());
    }
    let request = Request::from_parts(parts, read_body(body).await?.into());
    Ok(mcp::answer(Visit { gateway, call: Arc::new(call), principal, bridge: Bridge::Mcp }, request).await)
}

async fn card<'a>(gateway: &'a Gateway, call: &Call, of: Option<ParticipantId>) -> Result<Card<'a>, Reply> {
    gateway.count_card(call)?;
    gateway.catch_up().await?;
    Ok(Card::of(gateway, of)?)
}

pub(super) async fn own_card(State(gateway): Node, call: Call) -> Result<Json<Value>, Reply> {
    Ok(Json(card(&gateway, &call, None).await?.signed()))
}

pub(super) async fn own_specified_card(State(gateway): Node, call: Call) -> Result<Json<Value>, Reply> {
    Ok(Json(card(&gateway, &call, None).await?.specified()))
}

pub(super) async fn card_of(
    State(gateway): Node,
    call: Call,
    Id(id): Id<ParticipantId>,
) -> Result<Json<Value>, Reply> {
    Ok(Json(card(&gateway, &call, Some(id)).await?.signed()))
}

pub(super) async fn specified_card_of(
    State(gateway): Node,
    call: Call,
    Id(id): Id<ParticipantId>,
) -> Result<Json<Value>, Reply> {
    Ok(Json(card(&gateway, &call, Some(id)).await?.specified()))
}
