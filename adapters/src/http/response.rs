//! Replies as HTTP responses.

use axum::http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use sep_projections::StoreError;

use crate::gateway::{Reply, failure};

/// Leaves any that the response has.
pub(super) fn add_headers(response: &mut Response, headers: impl Iterator<Item = (&'static str, u64)>) {
    for (name, value) in headers {
        if let Ok(name) = HeaderName::try_from(name) {
            response.headers_mut().entry(name).or_insert(value.into());
        }
    }
}

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let headers = self.headers();
        let mut response =
            (status, [(CONTENT_TYPE, HeaderValue::from_static("application/json"))], self.body)
                .into_response();
        add_headers(&mut response, headers);
        if status == StatusCode::UNAUTHORIZED {
            let challenges = HeaderValue::from_static(r#"Bearer realm="sep", DPoP realm="sep""#);
            response.headers_mut().insert(WWW_AUTHENTICATE, challenges);
        }
        if let Some(refusal) = self.refusal {
            response.extensions_mut().insert(refusal);
        }
        response
    }
}

impl From<StoreError> for Reply {
    fn from(error: StoreError) -> Self {
        failure(error).into()
    }
}
