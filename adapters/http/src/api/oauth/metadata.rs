//! OAuth discovery: the metadata of the server (RFC 8414) and of its resources (RFC 9728).

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use sep_bridges::a2a::card;
use sep_events::authority::Scope;
use sep_gateway::{Gateway, MCP_PATH, PublicUrl};
use sep_jose::{ALGORITHMS, Jwk, JwkSet};
use serde::Serialize;

use super::token::DEVICE_GRANT;
use crate::app::{App, Service};

#[derive(Serialize, JsonSchema)]
pub(crate) struct ServerMetadata {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    revocation_endpoint: String,
    device_authorization_endpoint: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    registration_endpoint: Option<String>,
    client_id_metadata_document_supported: bool,
    jwks_uri: String,
    scopes_supported: &'static [Scope],
    response_types_supported: &'static [&'static str],
    response_modes_supported: &'static [&'static str],
    grant_types_supported: &'static [&'static str],
    code_challenge_methods_supported: &'static [&'static str],
    token_endpoint_auth_methods_supported: &'static [&'static str],
    token_endpoint_auth_signing_alg_values_supported: &'static [&'static str],
    revocation_endpoint_auth_methods_supported: &'static [&'static str],
    dpop_signing_alg_values_supported: &'static [&'static str],
    tls_client_certificate_bound_access_tokens: bool,
    authorization_response_iss_parameter_supported: bool,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct ResourceMetadata {
    resource: String,
    authorization_servers: [String; 1],
    scopes_supported: &'static [Scope],
    bearer_methods_supported: &'static [&'static str],
    dpop_signing_alg_values_supported: &'static [&'static str],
}

pub(crate) async fn jwks(State(app): State<App>) -> Json<JwkSet> {
    let keys = [app.identity.tokens.public_key(), card::key(app.gateway.exchange.key()).public_key()];
    Json(JwkSet { keys: keys.iter().map(Jwk::ed25519).collect() })
}

pub(crate) async fn server_metadata(State(gateway): Service<Gateway>) -> Json<ServerMetadata> {
    let (url, is_open) = (&gateway.url, gateway.exchange.inspect(sep_engine::rules::records_consents));
    Json(ServerMetadata {
        issuer: url.to_string(),
        authorization_endpoint: url.join("/oauth/authorize"),
        token_endpoint: url.join("/oauth/token"),
        revocation_endpoint: url.join("/oauth/revoke"),
        device_authorization_endpoint: url.join("/oauth/device_authorization"),
        registration_endpoint: is_open.then(|| url.join("/oauth/register")),
        client_id_metadata_document_supported: is_open,
        jwks_uri: url.join("/.well-known/jwks.json"),
        scopes_supported: Scope::ALL,
        response_types_supported: &["code"],
        response_modes_supported: &["query"],
        grant_types_supported: &["client_credentials", "authorization_code", "refresh_token", DEVICE_GRANT],
        code_challenge_methods_supported: &["S256"],
        token_endpoint_auth_methods_supported: &[
            "client_secret_basic",
            "client_secret_post",
            "private_key_jwt",
            "tls_client_auth",
            "none",
        ],
        token_endpoint_auth_signing_alg_values_supported: &["EdDSA", "Ed25519"],
        revocation_endpoint_auth_methods_supported: &["none"],
        dpop_signing_alg_values_supported: &ALGORITHMS,
        tls_client_certificate_bound_access_tokens: true,
        authorization_response_iss_parameter_supported: true,
    })
}

pub(crate) async fn resource_metadata(State(gateway): Service<Gateway>) -> Json<ResourceMetadata> {
    Json(ResourceMetadata::new(&gateway.url, "", Scope::ALL))
}

/// Returns the MCP server's metadata. An MCP client requests every scope that is listed, so this lists only
/// those that finding and confirming a chain needs. A tool that needs another asks for it.
pub(crate) async fn mcp_metadata(State(gateway): Service<Gateway>) -> Json<ResourceMetadata> {
    Json(ResourceMetadata::new(&gateway.url, MCP_PATH, &[Scope::Discover, Scope::Confirm]))
}

impl ResourceMetadata {
    fn new(url: &PublicUrl, path: &str, scopes_supported: &'static [Scope]) -> Self {
        Self {
            resource: url.join(path),
            authorization_servers: [url.to_string()],
            scopes_supported,
            bearer_methods_supported: &["header"],
            dpop_signing_alg_values_supported: &ALGORITHMS,
        }
    }
}
