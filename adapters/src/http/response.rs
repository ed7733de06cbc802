//! Replies as HTTP responses.

use axum::extract::Request;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_projections::StoreError;

use crate::gateway::{Mode, Reply};

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let retry_after = self.retry_after_seconds();
        let mut response =
            (status, [(CONTENT_TYPE, HeaderValue::from_static("application/json"))], self.body)
                .into_response();
        let headers = response.headers_mut();
        if let Some(seconds) = retry_after {
            headers.insert(RETRY_AFTER, seconds.into());
        }
        if status == StatusCode::UNAUTHORIZED {
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static(r#"Bearer realm="sep""#));
        }
        response
    }
}

impl From<StoreError> for Reply {
    fn from(error: StoreError) -> Self {
        tracing::warn!(%error, "a query failed");
        Failure::from(Unreachable::from(error)).into()
    }
}

/// Says in the answer that a dry run was one, and never that it created anything.
pub(super) async fn mark_dry_run(request: Request, next: Next) -> Response {
    let is_dry_run = super::extract::mode(request.headers()) == Ok(Mode::DryRun);
    let mut response = next.run(request).await;
    if is_dry_run {
        response.headers_mut().insert(Mode::HEADER, HeaderValue::from_static(Mode::DRY_RUN));
        if response.status() == StatusCode::CREATED {
            *response.status_mut() = StatusCode::OK;
        }
    }
    response
}
