//! The middleware that authenticates, rate-limits and logs the calls to a protected route.

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::WWW_AUTHENTICATE;
use axum::middleware::Next;
use axum::response::{IntoResponse as _, Response};
use bytes::Bytes;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::refusal::{Allowance, Code, Refusal};
use sep_gateway::{Authenticate as _, Call, Gateway, Limits, MCP_PATH, Meter, Principal};
use sep_net::read_body;
use serde_json::Map;

use crate::app::App;
use crate::extract::HttpCall;
use crate::response::{ApiError, add_headers};

/// Which rate limit a route uses, and whether its successes are logged. Every guard records refusals in the
/// security log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Guard {
    Read,
    /// Uses the tighter rate limit for discovery.
    Discovery,
    /// Records successes in the security log too.
    Logged,
    /// Like `Logged`, but with a rate limit of its own, so that other calls cannot block the kill switch.
    Emergency,
}

pub(crate) async fn admit(
    State((app, guard)): State<(App, Guard)>,
    HttpCall(call): HttpCall,
    mut request: Request,
    next: Next,
) -> Response {
    let gateway = &app.gateway;
    let (principal, mut response) = match identify(&app, &call, &mut request).await {
        Err(failure) => (None, ApiError::from(failure).into_response()),
        Ok(principal) => {
            let response = match guard.check(gateway, &principal) {
                Err(refusal) => ApiError::from(refusal).into_response(),
                Ok(left) => {
                    request.extensions_mut().insert(principal.clone());
                    let mut response = next.run(request).await;
                    add_headers(&mut response, Limits::of(Some(left)).headers());
                    response
                }
            };
            (Some(principal.authority), response)
        }
    };
    match (response.extensions_mut().remove::<Box<Refusal>>(), principal.as_deref()) {
        (Some(refusal), Some(caller))
            if refusal.code == Code::NotFound && is_routine_lookup(&call, caller) => {}
        (Some(refusal), caller) => gateway.security.record_refusal(&call, caller, &refusal, Map::new()),
        (None, Some(caller))
            if matches!(guard, Guard::Logged | Guard::Emergency) && response.status().is_success() =>
        {
            gateway.security.record_allowed(&call, caller);
        }
        _ => {}
    }
    if response.status() == StatusCode::UNAUTHORIZED && call.path() == MCP_PATH {
        let metadata = gateway.url.join("/.well-known/oauth-protected-resource/mcp");
        let challenge = format!(r#"Bearer realm="sep", resource_metadata="{metadata}""#);
        if let Ok(challenge) = challenge.parse() {
            response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
        }
    }
    response
}

/// Payment adapters routinely look for notes and accounts that do not exist, which is not worth logging.
fn is_routine_lookup(call: &Call, caller: &Authority) -> bool {
    caller.has(Scope::Settle)
        && call.method == "GET"
        && ["/notes/", "/accounts/"].iter().any(|part| call.path().contains(part))
}

async fn identify(app: &App, call: &Call, request: &mut Request) -> Result<Principal, Failure> {
    let mut body = Bytes::new();
    if call.credentials("AgentSig").is_some() {
        body = read_body(std::mem::take(request.body_mut())).await?;
        *request.body_mut() = Body::from(body.clone());
    }
    let principal = app.identity.authenticator.authenticate(call, &body).await?;
    // Another node may have just suspended the caller.
    app.gateway.exchange.catch_up().await?;
    app.gateway.exchange.require_current(&principal.authority)?;
    Ok(principal)
}

impl Guard {
    fn check(self, gateway: &Gateway, Principal { authority, .. }: &Principal) -> Result<Allowance, Refusal> {
        let meter = match self {
            Self::Emergency => Meter::Suspensions,
            Self::Discovery => Meter::Discovery,
            Self::Read | Self::Logged => Meter::Requests,
        };
        gateway.throttle.spend(meter, authority)
    }
}
