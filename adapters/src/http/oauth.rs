//! The token endpoint: the client-credentials grant of RFC 6749.

use axum::Json;
use axum::extract::rejection::FormRejection;
use axum::extract::{Form, State};
use axum::http::HeaderMap;
use axum::http::header::{CACHE_CONTROL, WWW_AUTHENTICATE};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine as _};
use percent_encoding::percent_decode_str;
use sep_events::authority::Scopes;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Node;
use super::extract::authorization;
use crate::gateway::{Gateway, LoginError, Reply};
use crate::identity::{ClientSecret, TOKEN_LIFETIME};

#[derive(Deserialize)]
pub(super) struct TokenRequest {
    grant_type: String,
    client_id: Option<String>,
    client_secret: Option<ClientSecret>,
    #[serde(default)]
    scope: String,
}

pub(super) async fn token(
    State(gateway): Node,
    headers: HeaderMap,
    form: Result<Form<TokenRequest>, FormRejection>,
) -> Response {
    let no_store = [(CACHE_CONTROL, "no-store")];
    match grant(&gateway, authorization(&headers), form).await {
        Ok(token) => (no_store, Json(token)).into_response(),
        Err(error) if error.status == 401 => {
            (no_store, [(WWW_AUTHENTICATE, r#"Basic realm="sep""#)], error).into_response()
        }
        Err(error) => (no_store, error).into_response(),
    }
}

pub(super) async fn jwks(State(gateway): Node) -> Json<Value> {
    Json(gateway.tokens.jwks().clone())
}

async fn grant(
    gateway: &Gateway,
    header: Option<&str>,
    form: Result<Form<TokenRequest>, FormRejection>,
) -> Result<Value, Reply> {
    let invalid_client = || Reply::error(401, "invalid_client", "the client_id or client_secret is wrong");
    let Form(request) = form.map_err(|error| Reply::error(400, "invalid_request", error.body_text()))?;
    if request.grant_type != "client_credentials" {
        return Err(Reply::error(400, "unsupported_grant_type", "grant_type: expected client_credentials"));
    }
    let (id, secret) = match (header.and_then(basic), request.client_secret) {
        (Some(_), Some(_)) => {
            return Err(Reply::error(
                400,
                "invalid_request",
                "send the secret in the form or by Basic, not both",
            ));
        }
        (Some(credentials), None) => credentials,
        (None, secret) => request.client_id.zip(secret).ok_or_else(invalid_client)?,
    };
    let wanted: Result<Scopes, _> = request.scope.split_whitespace().map(str::parse).collect();
    let wanted =
        wanted.map_err(|problem| Reply::error(400, "invalid_scope", format_args!("scope: {problem}")))?;

    let login = gateway.log_in(&id.parse().map_err(|_| invalid_client())?, &secret, wanted).await;
    let (token, scopes) = login.map_err(|error| match error {
        LoginError::InvalidClient => invalid_client(),
        LoginError::NotGranted(scope) => {
            Reply::error(400, "invalid_scope", format_args!("scope: {scope} was not granted to this client"))
        }
        LoginError::Failed(failure) => failure.into(),
    })?;
    let scope = scopes.iter().map(|scope| scope.as_str()).collect::<Vec<_>>().join(" ");
    Ok(
        json!({"access_token": token, "token_type": "Bearer", "expires_in": TOKEN_LIFETIME.num_seconds(), "scope": scope}),
    )
}

/// RFC 6749 has clients percent-encode the colon in an agent's id, and most do not. A secret has
/// no colon, so splitting at the last one reads both.
fn basic(header: &str) -> Option<(String, ClientSecret)> {
    let (_, encoded) = header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
    let pair = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
    let (id, secret) = pair.rsplit_once(':')?;
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    Some((decoded(id), decoded(secret).into()))
}
