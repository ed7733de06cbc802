//! Dynamic client registration (RFC 7591).

use axum::extract::State;
use schemars::JsonSchema;
use sep_engine::rules::records_consents;
use sep_gateway::Exchange;
use sep_identity::Denial;
use sep_identity::self_described::Description;
use serde::Serialize;

use crate::app::Service;
use crate::extract::OAuthFields;
use crate::response::{ApiResult, Created};

/// The application as it was registered, which may differ from what it asked for.
#[derive(Serialize, JsonSchema)]
pub(crate) struct RegisteredClient {
    client_id: String,
    #[serde(flatten)]
    description: Description,
    token_endpoint_auth_method: &'static str,
    grant_types: &'static [&'static str],
    response_types: &'static [&'static str],
}

pub(crate) async fn register(
    State(exchange): Service<Exchange>,
    OAuthFields(description): OAuthFields<Description>,
) -> ApiResult<Created<RegisteredClient>> {
    if !exchange.inspect(records_consents) {
        let cause =
            "until the operator runs `sep rules adopt`, only the operator can register an application";
        return Err(Denial::new("invalid_client_metadata", cause).into());
    }
    let (client_id, description) = description.register()?;
    Ok(Created(RegisteredClient {
        client_id,
        description,
        token_endpoint_auth_method: "none",
        grant_types: &["authorization_code", "refresh_token"],
        response_types: &["code"],
    }))
}
