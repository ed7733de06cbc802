//! The routes of the A2A and MCP bridges.

use std::sync::Arc;

use axum::Extension;
use axum::body::Body;
use axum::extract::{RawQuery, Request, State};
use axum::http::HeaderMap;
use axum::http::header::{ORIGIN, WWW_AUTHENTICATE};
use axum::response::{IntoResponse as _, Response};
use sep_bridges::a2a::card::{Card, SepCard, SignedCard};
use sep_bridges::{BridgeRequest, a2a, mcp};
use sep_events::authority::{Authority, Bridge, Scope};
use sep_events::id::ParticipantId;
use sep_events::refusal::Code;
use sep_gateway::{AnonymousMeter, Call, Gateway, Principal};
use sep_net::{Origins, read_body};

use crate::app::{App, Service};
use crate::extract::{HttpCall, Id};
use crate::response::{ApiError, ApiResult, Cached};

fn bridged(app: &App, call: Call, principal: Principal, bridge: Bridge) -> BridgeRequest {
    BridgeRequest {
        gateway: Arc::clone(&app.gateway),
        webhooks: Arc::clone(&app.webhooks),
        federation: app.federation.clone(),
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
    RawQuery(query): RawQuery,
    body: Body,
) -> ApiResult<Response> {
    let in_query = query.iter().flat_map(|query| query.split('&')).find_map(|pair| {
        pair.split_once('=')
            .filter(|(name, _)| name.eq_ignore_ascii_case(a2a::VERSION_HEADER))
            .map(|(_, value)| value)
    });
    let version = headers.get(a2a::VERSION_HEADER).and_then(|version| version.to_str().ok()).or(in_query);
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
    let body = read_body(body).await?;
    if let Some(scope) = mcp::missing_scope(&body, &principal.authority) {
        return Ok(ask_for_scope(&app.gateway, &principal.authority, scope));
    }
    let request = Request::from_parts(parts, body.into());
    Ok(mcp::answer(bridged(&app, call, principal, Bridge::Mcp), request).await)
}

/// Makes the challenge of RFC 6750. It names the token's own scopes too, so that a new token loses none of them.
fn ask_for_scope(gateway: &Gateway, token: &Authority, missing: Scope) -> Response {
    let scopes = Scope::ALL.iter().filter(|scope| **scope == missing || token.has(**scope));
    let challenge = format!(
        r#"Bearer error="insufficient_scope", scope="{}", resource_metadata="{}""#,
        scopes.map(|scope| scope.as_str()).collect::<Vec<_>>().join(" "),
        gateway.url.join("/.well-known/oauth-protected-resource/mcp")
    );
    let refusal = Code::InsufficientScope.because(format_args!("this tool needs the scope {missing}"));
    ([(WWW_AUTHENTICATE, challenge)], ApiError::from(refusal)).into_response()
}

async fn card<'a>(gateway: &'a Gateway, call: &Call, of: Option<ParticipantId>) -> ApiResult<Card<'a>> {
    gateway.throttle.spend_anonymously(AnonymousMeter::Cards(call.peer.network()))?;
    gateway.exchange.catch_up().await?;
    Ok(Card::of(gateway, of).await?)
}

pub(super) async fn own_card(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    headers: HeaderMap,
) -> ApiResult<Cached<SignedCard>> {
    Ok(Cached::unless_known(card(&gateway, &call, None).await?.in_a2a_form(), &headers))
}

pub(super) async fn own_sep_card(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    headers: HeaderMap,
) -> ApiResult<Cached<SepCard>> {
    Ok(Cached::unless_known(card(&gateway, &call, None).await?.in_sep_form(), &headers))
}

pub(super) async fn card_of(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    headers: HeaderMap,
    Id(id): Id<ParticipantId>,
) -> ApiResult<Cached<SignedCard>> {
    Ok(Cached::unless_known(card(&gateway, &call, Some(id)).await?.in_a2a_form(), &headers))
}

pub(super) async fn sep_card_of(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    headers: HeaderMap,
    Id(id): Id<ParticipantId>,
) -> ApiResult<Cached<SepCard>> {
    Ok(Cached::unless_known(card(&gateway, &call, Some(id)).await?.in_sep_form(), &headers))
}
