//! The OAuth endpoints that programs call. Those for people are in `pages`.

mod metadata;
mod token;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use sep_events::authority::Scopes;
use serde::Deserialize;
use serde_json::{Value, json};

pub(super) use self::metadata::{jwks, mcp_metadata, resource_metadata, server_metadata};
pub(super) use self::token::token;
use super::Node;
use super::extract::Posted;
use crate::gateway::{Call, Denial, Mode, Reply, narrowed};
use crate::identity::grants::DEVICE_LIFETIME;

const POLL_SECONDS: u32 = 5;

pub(super) fn read_scopes(names: &str) -> Result<Scopes, Denial> {
    let scopes: Result<Scopes, _> = names.split_whitespace().map(str::parse).collect();
    scopes.map_err(|problem| Denial::new("invalid_scope", format_args!("scope: {problem}")))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Revocation {
    token: String,
}

pub(super) async fn revoke(
    State(gateway): Node,
    call: Call,
    Posted(form): Posted<Revocation>,
) -> Result<StatusCode, Reply> {
    gateway.revoke(&call, &form.token).await?;
    Ok(StatusCode::OK)
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct DeviceRequest {
    client_id: String,
    #[serde(default)]
    scope: String,
}

pub(super) async fn device_authorization(
    State(gateway): Node,
    call: Call,
    mode: Mode,
    Posted(form): Posted<DeviceRequest>,
) -> Result<Json<Value>, Reply> {
    let application = gateway.application(&form.client_id).await?;
    let scopes = narrowed(&application, read_scopes(&form.scope)?)?;
    if mode == Mode::DryRun {
        return Ok(Json(json!({"dry_run": true})));
    }
    let (user_code, device_code) = gateway.start_device(&call, &application.client_id, scopes).await?;
    let page = gateway.url.join("/oauth/device");
    Ok(Json(json!({
        "device_code": device_code,
        "user_code": user_code.to_string(),
        "verification_uri": page,
        "verification_uri_complete": format!("{page}?user_code={user_code}"),
        "expires_in": DEVICE_LIFETIME.num_seconds(),
        "interval": POLL_SECONDS,
    })))
}
