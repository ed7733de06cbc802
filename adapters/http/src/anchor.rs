//! The routes of a trust anchor, which is a server of its own.

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::{Json, Router};
use sep_events::sadar::Urn;
use sep_federation::anchor::{Anchor, TokenRequest};
use sep_net::Transport;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::api::{self, Published};
use crate::extract::{Fields, Id, OAuthForm};
use crate::response::ApiResult;

type Held = State<Arc<Anchor>>;

pub async fn serve_anchor(
    listener: TcpListener,
    anchor: Anchor,
    transport: Transport,
    closing: CancellationToken,
) {
    let router = Router::new()
        .route("/health", get(api::live))
        .route("/.well-known/openid-configuration", get(async |State(anchor): Held| Json(anchor.metadata())))
        .route("/jwks.json", get(async |State(anchor): Held| Json(anchor.jwks())))
        .route("/registries", post(register))
        .route("/registries/{urn}", get(manifest))
        .route("/token", post(token));
    sep_net::serve(listener, router.with_state(Arc::new(anchor)), transport, closing).await;
}

async fn register(
    State(anchor): Held,
    Fields(Published { manifest }): Fields<Published>,
) -> ApiResult<Json<Value>> {
    Ok(Json(json!({"version": anchor.register(Arc::unwrap_or_clone(manifest)).await?})))
}

async fn manifest(State(anchor): Held, Id(urn): Id<Urn>) -> ApiResult<Json<Published>> {
    Ok(Json(Published { manifest: Arc::new(anchor.manifest(&urn).await?) }))
}

async fn token(State(anchor): Held, OAuthForm(request): OAuthForm<TokenRequest>) -> ApiResult<Json<Value>> {
    Ok(Json(anchor.token(&request).await?))
}
