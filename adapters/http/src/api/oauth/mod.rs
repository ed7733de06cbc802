//! The OAuth endpoints that programs call. The console serves the ones that people use.

mod metadata;
mod register;
mod token;

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use sep_events::authority::Scopes;
use sep_gateway::Mode;
use sep_identity::grants::DEVICE_LIFETIME;
use sep_identity::{Consents, Denial, narrowed};
use serde::{Deserialize, Serialize};

pub(super) use self::metadata::{jwks, mcp_metadata, resource_metadata, server_metadata};
pub(super) use self::register::register;
pub(super) use self::token::token;
use crate::app::{App, Service};
use crate::extract::{HttpCall, HttpMode, OAuthForm};
use crate::response::{ApiResult, EmptyOk, OrDryRun};

const POLL_SECONDS: u32 = 5;

/// Reads OAuth's `scope` parameter.
pub fn read_scopes(names: &str) -> Result<Scopes, Denial> {
    let scopes: Result<Scopes, _> = names.split_whitespace().map(str::parse).collect();
    scopes.map_err(|problem| Denial::new("invalid_scope", format_args!("scope: {problem}")))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Revocation {
    token: String,
}

pub(super) async fn revoke(
    State(consents): Service<Consents>,
    HttpCall(call): HttpCall,
    OAuthForm(form): OAuthForm<Revocation>,
) -> ApiResult<EmptyOk> {
    consents.revoke(&call, &form.token).await?;
    Ok(EmptyOk)
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct DeviceRequest {
    client_id: String,
    #[serde(default)]
    scope: String,
}

/// The device authorization response, as in section 3.2 of RFC 8628.
#[derive(Serialize, JsonSchema)]
pub(super) struct DeviceAuthorization {
    device_code: String,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: String,
    expires_in: i64,
    interval: u32,
}

pub(super) async fn device_authorization(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    HttpMode(mode): HttpMode,
    OAuthForm(form): OAuthForm<DeviceRequest>,
) -> ApiResult<Json<OrDryRun<DeviceAuthorization>>> {
    let application = app.identity.consents.application(&form.client_id).await?;
    let scopes = narrowed(&application, read_scopes(&form.scope)?)?;
    if mode == Mode::DryRun {
        return Ok(Json(OrDryRun::DRY_RUN));
    }
    let (user_code, device_code) =
        app.identity.consents.start_device(&call, &application.client_id, scopes).await?;
    let page = app.gateway.url.join("/oauth/device");
    Ok(Json(OrDryRun::Live(DeviceAuthorization {
        device_code,
        user_code: user_code.to_string(),
        verification_uri_complete: format!("{page}?user_code={user_code}"),
        verification_uri: page,
        expires_in: DEVICE_LIFETIME.num_seconds(),
        interval: POLL_SECONDS,
    })))
}
