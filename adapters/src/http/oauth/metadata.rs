//! What a client can discover (RFC 8414 and RFC 9728).

use axum::Json;
use axum::extract::State;
use sep_events::authority::Scope;
use sep_jose::ALGORITHMS;
use serde_json::{Value, json};

use super::token::DEVICE_GRANT;
use crate::http::Node;
use crate::{Gateway, mcp};

pub(in crate::http) async fn jwks(State(gateway): Node) -> Json<Value> {
    Json(gateway.tokens.jwks().clone())
}

pub(in crate::http) async fn server_metadata(State(gateway): Node) -> Json<Value> {
    let url = &gateway.url;
    Json(json!({
        "issuer": url.to_string(),
        "authorization_endpoint": url.join("/oauth/authorize"),
        "token_endpoint": url.join("/oauth/token"),
        "revocation_endpoint": url.join("/oauth/revoke"),
        "device_authorization_endpoint": url.join("/oauth/device_authorization"),
        "jwks_uri": url.join("/.well-known/jwks.json"),
        "scopes_supported": Scope::ALL,
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["client_credentials", "authorization_code", "refresh_token", DEVICE_GRANT],
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": ["client_secret_basic", "client_secret_post", "private_key_jwt", "tls_client_auth", "none"],
        "token_endpoint_auth_signing_alg_values_supported": ["EdDSA", "Ed25519"],
        "revocation_endpoint_auth_methods_supported": ["none"],
        "dpop_signing_alg_values_supported": ALGORITHMS,
        "tls_client_certificate_bound_access_tokens": true,
        "authorization_response_iss_parameter_supported": true,
    }))
}

pub(in crate::http) async fn resource_metadata(State(gateway): Node) -> Json<Value> {
    protected(&gateway, "", Scope::ALL)
}

/// A client asks for every scope that is listed, so these are only the ones that its tools use.
pub(in crate::http) async fn mcp_metadata(State(gateway): Node) -> Json<Value> {
    protected(&gateway, mcp::PATH, &[Scope::Discover, Scope::Confirm])
}

fn protected(gateway: &Gateway, path: &str, scopes: &[Scope]) -> Json<Value> {
    Json(json!({
        "resource": gateway.url.join(path),
        "authorization_servers": [gateway.url.to_string()],
        "scopes_supported": scopes,
        "bearer_methods_supported": ["header"],
        "dpop_signing_alg_values_supported": ALGORITHMS,
    }))
}
