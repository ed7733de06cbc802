//! The token endpoint.

use axum::Json;
use axum::extract::State;
use axum::http::header::WWW_AUTHENTICATE;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine as _};
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use sep_events::time::Timestamp;
use sep_jose::Jwt;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::read_scopes;
use crate::gateway::{Call, ClientProof, Denial, Gateway, Issued, Limits, Redemption, Reply};
use crate::http::Node;
use crate::http::extract::Posted;
use crate::http::response::add_headers;
use crate::identity::{ClientSecret, assertion};
use crate::mcp;

pub(super) const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

#[derive(Deserialize, JsonSchema)]
pub(in crate::http) struct TokenRequest {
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
    /// RFC 8707: the exchange's URL, or that of its MCP server.
    resource: Option<String>,
}

#[derive(Serialize)]
struct Granted {
    access_token: String,
    token_type: &'static str,
    expires_in: u64,
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
}

pub(in crate::http) async fn token(
    State(gateway): Node,
    mut call: Call,
    Posted(request): Posted<TokenRequest>,
) -> Response {
    let names = |path| request.resource.as_deref().map(|resource| gateway.url.is_named_by(resource, path));
    call.wants_mcp_token = names(mcp::PATH) == Some(true);
    // Otherwise another server could have its clients fetch it a token that works here.
    if !call.wants_mcp_token && names("/") == Some(false) {
        return Reply::error(400, "invalid_target", format_args!("resource: this is {}", gateway.url))
            .into_response();
    }
    match grant(&gateway, &call, request).await.map_err(Reply::from) {
        Ok(Some(issued)) => granted(issued),
        Ok(None) => Json(json!({"dry_run": true})).into_response(),
        Err(error) if error.status == 401 => {
            ([(WWW_AUTHENTICATE, r#"Basic realm="sep""#)], error).into_response()
        }
        Err(error) => error.into_response(),
    }
}

fn granted(Issued { principal, access_token, refresh_token, allowance }: Issued) -> Response {
    let mut response = Json(Granted {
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
    })
    .into_response();
    add_headers(&mut response, Limits::of(Some(allowance)).headers());
    response
}

async fn grant(gateway: &Gateway, call: &Call, request: TokenRequest) -> Result<Option<Issued>, Denial> {
    let required = |name, value: Option<String>| {
        value.ok_or_else(|| Denial::new("invalid_request", format_args!("{name}: it is missing")))
    };
    let (basic, wanted) = (call.credentials("Basic").and_then(basic), read_scopes(&request.scope)?);
    let redemption = match request.grant_type.as_str() {
        "client_credentials" => {
            let (id, proof) = client(basic, request)?;
            return gateway.log_in(call, &id, proof, wanted).await.map(Some);
        }
        "authorization_code" => Redemption::Code {
            code: required("code", request.code)?,
            verifier: required("code_verifier", request.code_verifier)?,
            redirect_uri: request.redirect_uri,
        },
        "refresh_token" => {
            Redemption::Refresh { token: required("refresh_token", request.refresh_token)?, wanted }
        }
        DEVICE_GRANT => Redemption::Device { device_code: required("device_code", request.device_code)? },
        _ => {
            let expected = format!(
                "grant_type: expected client_credentials, authorization_code, refresh_token or {DEVICE_GRANT}"
            );
            return Err(Denial::new("unsupported_grant_type", expected));
        }
    };
    gateway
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

/// RFC 6749 has clients percent-encode the colon in an agent's id, and most do not. A secret has
/// no colon, so splitting at the last one reads both.
fn basic(encoded: &str) -> Option<(String, ClientSecret)> {
    let pair = String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()?;
    let (id, secret) = pair.rsplit_once(':')?;
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    Some((decoded(id), decoded(secret).into()))
}
