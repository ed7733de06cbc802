//! The token endpoint.

use axum::Json;
use axum::extract::State;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use sep_events::time::Timestamp;
use sep_gateway::{Call, ClientSecret, Limits, MCP_PATH, Reply};
use sep_identity::{ClientProof, Denial, Identity, Issued, Redemption, assertion};
use sep_jose::Jwt;
use serde::{Deserialize, Serialize};

use super::read_scopes;
use crate::app::App;
use crate::extract::{HttpCall, OAuthForm};
use crate::response::{ApiError, ApiResult, OrDryRun, WithLimits};

pub(super) const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

#[derive(Deserialize, JsonSchema)]
pub(crate) struct TokenRequest {
    grant_type: String,
    client_id: Option<String>,
    #[schemars(with = "Option<String>")]
    client_secret: Option<ClientSecret>,
    client_assertion: Option<String>,
    client_assertion_type: Option<String>,
    #[serde(default)]
    scope: String,
    code: Option<String>,
    code_verifier: Option<String>,
    redirect_uri: Option<String>,
    refresh_token: Option<String>,
    device_code: Option<String>,
    /// The resource that the token is for (RFC 8707): the URL of the exchange, or of its MCP server.
    resource: Option<String>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct AccessToken {
    access_token: String,
    token_type: &'static str,
    expires_in: u64,
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
}

pub(crate) async fn token(
    State(app): State<App>,
    HttpCall(mut call): HttpCall,
    OAuthForm(request): OAuthForm<TokenRequest>,
) -> ApiResult<WithLimits<Json<OrDryRun<AccessToken>>>> {
    let gateway = &app.gateway;
    let names = |path| request.resource.as_deref().map(|resource| gateway.url.is_named_by(resource, path));
    call.wants_mcp_token = names(MCP_PATH) == Some(true);
    // Refuse any other resource. Otherwise another server could trick its clients into sending it a token
    // that works here.
    if !call.wants_mcp_token && names("/") == Some(false) {
        return Err(
            Reply::error(400, "invalid_target", format_args!("resource: this is {}", gateway.url)).into()
        );
    }
    let granted = grant(&app.identity, &call, request).await;
    let issued = granted.map_err(|denial| ApiError::from(denial).with_challenge(r#"Basic realm="sep""#))?;
    let limits = Limits::of(issued.as_ref().map(|issued| issued.allowance));
    Ok(WithLimits(
        limits,
        Json(issued.map_or(OrDryRun::DRY_RUN, |issued| OrDryRun::Live(access_token(issued)))),
    ))
}

fn access_token(Issued { principal, access_token, refresh_token, .. }: Issued) -> AccessToken {
    AccessToken {
        access_token,
        token_type: if principal.binding.key.is_some() { "DPoP" } else { "Bearer" },
        expires_in: principal
            .expires
            .since(Timestamp::now())
            .num_milliseconds()
            .unsigned_abs()
            .div_ceil(1000),
        scope: principal.authority.scopes.iter().map(|scope| scope.as_str()).collect::<Vec<_>>().join(" "),
        refresh_token,
    }
}

async fn grant(identity: &Identity, call: &Call, request: TokenRequest) -> Result<Option<Issued>, Denial> {
    let required = |name, value: Option<String>| {
        value.ok_or_else(|| Denial::new("invalid_request", format_args!("{name}: it is missing")))
    };
    let (basic, wanted) = (call.credentials("Basic").and_then(basic), read_scopes(&request.scope));
    let redemption = match request.grant_type.as_str() {
        "client_credentials" => {
            let (wanted, (id, proof)) = (wanted?, client(basic, request)?);
            return identity.tokens.log_in(call, &id, proof, wanted).await.map(Some);
        }
        "authorization_code" => Redemption::Code {
            code: required("code", request.code)?,
            verifier: required("code_verifier", request.code_verifier)?,
            redirect_uri: request.redirect_uri,
        },
        "refresh_token" => {
            Redemption::Refresh { token: required("refresh_token", request.refresh_token)?, wanted: wanted? }
        }
        DEVICE_GRANT => Redemption::Device { device_code: required("device_code", request.device_code)? },
        _ => {
            let expected = format!(
                "grant_type: expected client_credentials, authorization_code, refresh_token or {DEVICE_GRANT}"
            );
            return Err(Denial::new("unsupported_grant_type", expected));
        }
    };
    identity
        .consents
        .redeem(call, &required("client_id", request.client_id.or(basic.map(|(id, _)| id)))?, redemption)
        .await
}

fn client(
    basic: Option<(String, ClientSecret)>,
    request: TokenRequest,
) -> Result<(String, ClientProof), Denial> {
    let (id, proof) = match (basic, request.client_secret, request.client_assertion) {
        (Some((id, secret)), None, None) => (Some(id), ClientProof::Secret(secret)),
        (None, Some(secret), None) => (request.client_id, ClientProof::Secret(secret)),
        (None, None, None) => (request.client_id, ClientProof::Certificate),
        (None, None, Some(_)) if request.client_assertion_type.as_deref() != Some(assertion::TYPE) => {
            return Err(Denial::new(
                "invalid_request",
                format_args!("client_assertion_type: expected {}", assertion::TYPE),
            ));
        }
        (None, None, Some(text)) => {
            let named = || Some(Jwt::parse(&text).ok()?.claim("sub")?.to_owned());
            (request.client_id.or_else(named), ClientProof::Assertion(text))
        }
        _ => {
            return Err(Denial::new(
                "invalid_request",
                "send one credential, in the form or by Basic, not both",
            ));
        }
    };
    Ok((id.unwrap_or_default(), proof))
}

/// Decodes Basic credentials. RFC 6749 tells clients to percent-encode the colon in an agent's id, but most
/// do not. A secret has no colon, so splitting at the last colon handles both.
fn basic(encoded: &str) -> Option<(String, ClientSecret)> {
    let pair = String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()?;
    let (id, secret) = pair.rsplit_once(':')?;
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    Some((decoded(id), decoded(secret).into()))
}
