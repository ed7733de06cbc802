//! What a handler can return. Each type fixes a status and a media type, so that the reference can be
//! made from a handler's signature.

use axum::Json;
use axum::body::Body;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_TYPE, ETAG, IF_NONE_MATCH, WWW_AUTHENTICATE,
};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use sep_events::crypto::Digest;
use sep_gateway::{Limits, Reply};
use serde::Serialize;

const CHALLENGES: &str = r#"Bearer realm="sep", DPoP realm="sep""#;

pub(crate) type ApiResult<T> = Result<T, ApiError>;

/// A refusal or an outage. Its body is a [`sep_gateway::Problem`].
#[derive(Debug)]
pub struct ApiError {
    reply: Reply,
    /// The `WWW-Authenticate` header of a 401.
    challenge: &'static str,
}

impl ApiError {
    pub(crate) fn with_challenge(self, challenge: &'static str) -> Self {
        Self { challenge, ..self }
    }
}

impl<T: Into<Reply>> From<T> for ApiError {
    fn from(reply: T) -> Self {
        Self { reply: reply.into(), challenge: CHALLENGES }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        send(self.reply, self.challenge)
    }
}

/// A public document that a client may keep for five minutes, and then ask about by its `ETag`.
pub(crate) struct Cached<T> {
    document: T,
    known_tags: String,
}

impl<T> Cached<T> {
    pub(crate) fn unless_known(document: T, request: &HeaderMap) -> Self {
        let known_tags =
            request.get(IF_NONE_MATCH).and_then(|tags| tags.to_str().ok()).unwrap_or_default().to_owned();
        Self { document, known_tags }
    }
}

impl<T: Serialize> IntoResponse for Cached<T> {
    fn into_response(self) -> Response {
        let Ok(text) = serde_json::to_string(&self.document) else {
            return StatusCode::INTERNAL_SERVER_ERROR.into_response();
        };
        let tag = format!(r#""{}""#, Digest::of(&text));
        let headers = [(CACHE_CONTROL, "public, max-age=300"), (ETAG, &tag)];
        if self.known_tags.contains(&tag) {
            return (StatusCode::NOT_MODIFIED, headers).into_response();
        }
        (headers, [(CONTENT_TYPE, "application/json")], text).into_response()
    }
}

/// The answer to a message: a signed acknowledgment, whether the message was accepted or refused.
pub(crate) struct Acknowledged(pub Reply);

impl IntoResponse for Acknowledged {
    fn into_response(self) -> Response {
        send(self.0, CHALLENGES)
    }
}

fn send(reply: Reply, challenge: &'static str) -> Response {
    let status = StatusCode::from_u16(reply.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let headers = reply.headers();
    let mut response =
        (status, [(CONTENT_TYPE, HeaderValue::from_static("application/json"))], reply.body).into_response();
    add_headers(&mut response, headers);
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
    }
    // The guard puts the refusal in the security log.
    if let Some(refusal) = reply.refusal {
        response.extensions_mut().insert(refusal);
    }
    response
}

/// Adds those of `headers` that the response does not have yet.
pub(crate) fn add_headers(response: &mut Response, headers: impl Iterator<Item = (&'static str, u64)>) {
    for (name, value) in headers {
        if let Ok(name) = HeaderName::try_from(name) {
            response.headers_mut().entry(name).or_insert(value.into());
        }
    }
}

/// JSON with the status 201, or 200 in a dry run.
pub(crate) struct Created<T>(pub T);

impl<T: Serialize> IntoResponse for Created<T> {
    fn into_response(self) -> Response {
        (StatusCode::CREATED, Json(self.0)).into_response()
    }
}

/// The status 200 with no body, which RFC 7009 asks for.
pub(crate) struct EmptyOk;

impl IntoResponse for EmptyOk {
    fn into_response(self) -> Response {
        StatusCode::OK.into_response()
    }
}

/// A response with rate-limit headers, for a route that applies its own limit instead of a guard's.
pub(crate) struct WithLimits<T>(pub Limits, pub T);

impl<T: IntoResponse> IntoResponse for WithLimits<T> {
    fn into_response(self) -> Response {
        let mut response = self.1.into_response();
        add_headers(&mut response, self.0.headers());
        response
    }
}

/// The answer, or only `dry_run: true` in a dry run, which never issues a working credential.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "{T}OrDryRun")]
pub(crate) enum OrDryRun<T> {
    Live(T),
    DryRun { dry_run: bool },
}

impl<T> OrDryRun<T> {
    pub(crate) const DRY_RUN: Self = Self::DryRun { dry_run: true };
}

/// Metrics in the text format of OpenMetrics.
pub(crate) struct OpenMetrics(pub String);

impl IntoResponse for OpenMetrics {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, sep_gateway::metrics::CONTENT_TYPE)], self.0).into_response()
    }
}

/// Stored events, one a line.
pub(crate) struct EventLines(pub Body);

impl IntoResponse for EventLines {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, "application/x-ndjson")], self.0).into_response()
    }
}

/// The ledger, as a file to download.
#[derive(Debug)]
/// A file of CSV to download, with its name.
pub struct LedgerCsv(pub &'static str, pub Body);

impl IntoResponse for LedgerCsv {
    fn into_response(self) -> Response {
        let headers = [
            (CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
            (CONTENT_DISPOSITION, format!(r#"attachment; filename="{}.csv""#, self.0)),
        ];
        (headers, self.1).into_response()
    }
}

/// Server-sent events, each of which is a message from an inbox.
pub(crate) struct InboxStream(pub Response);

impl IntoResponse for InboxStream {
    fn into_response(self) -> Response {
        self.0
    }
}
