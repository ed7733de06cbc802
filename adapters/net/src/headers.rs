//! The headers that every response gets, and the CORS policy.

use std::time::Duration;

use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use sep_gateway::{Mode, PublicUrl};
use tower_http::cors::{AllowHeaders, CorsLayer};

/// The default security headers. A route may set its own value in place of any of them.
const DEFAULTS: [(&str, &str); 7] = [
    ("strict-transport-security", "max-age=63072000; includeSubDomains"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("x-xss-protection", "1; mode=block"),
    ("referrer-policy", "strict-origin-when-cross-origin"),
    ("content-security-policy", "default-src 'none'; frame-ancestors 'none'"),
    ("cache-control", "no-store"),
];

const READABLE_BY_SCRIPTS: [&str; 8] = [
    "retry-after",
    "www-authenticate",
    "x-ratelimit-limit",
    "x-ratelimit-remaining",
    "x-ratelimit-reset",
    "x-risk-budget-limit",
    "x-risk-budget-remaining",
    Mode::HEADER,
];

/// Adds the default headers. It also marks the response to a dry run as one, and turns its 201 into a 200,
/// since nothing was created.
pub(super) async fn add(request: Request, next: Next) -> Response {
    let mode = Mode::from_header(request.headers().get(Mode::HEADER).map(HeaderValue::as_bytes));
    let mut response = next.run(request).await;
    for (name, value) in DEFAULTS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    if mode == Ok(Mode::DryRun) {
        response.headers_mut().insert(Mode::HEADER, HeaderValue::from_static(Mode::DRY_RUN));
        if response.status() == StatusCode::CREATED {
            *response.status_mut() = StatusCode::OK;
        }
    }
    response
}

/// Builds the CORS policy for `origins`. Cookies are never allowed across origins: a script sends a token
/// like any other client.
pub(super) fn cors(origins: &[PublicUrl]) -> CorsLayer {
    CorsLayer::new()
        .allow_origin(
            origins.iter().filter_map(|origin| origin.to_string().parse().ok()).collect::<Vec<HeaderValue>>(),
        )
        .allow_methods([Method::GET, Method::POST, Method::PUT, Method::DELETE])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers(READABLE_BY_SCRIPTS.map(HeaderName::from_static))
        .max_age(Duration::from_mins(10))
}
