//! Extractors that read a request, and reject it in the API's own error format.

use std::marker::PhantomData;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use bytes::Bytes;
use sep_events::authority::Authority;
use sep_events::json::{Document, typed};
use sep_events::refusal::{Code, Refusal};
use sep_gateway::{Call, Mode, Peer, Principal, Reply};
use sep_net::{read_body, read_form};
use serde::de::DeserializeOwned;

use crate::response::ApiError;

/// Returns a header's value. Repeated headers are joined with commas, which makes any credential invalid.
fn header(parts: &Parts, name: &str) -> Option<String> {
    let values = parts
        .headers
        .get_all(name)
        .iter()
        .map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    values.reduce(|all, next| format!("{all},{next}"))
}

/// The parts of the request that prove who is calling.
#[derive(Debug)]
pub struct HttpCall(pub Call);

impl<S: Sync> FromRequestParts<S> for HttpCall {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let peer = parts.extensions.get::<Peer>().copied().unwrap_or_default();
        let target = parts.uri.path_and_query().map_or("/", |target| target.as_str());
        Ok(Self(Call::new(peer, parts.method.as_str(), target, |name| header(parts, name))))
    }
}

/// The caller that the route's guard has authenticated.
#[derive(Debug)]
pub struct Caller(pub Arc<Authority>);

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let principal = parts
            .extensions
            .get::<Principal>()
            .ok_or_else(|| Code::InvalidToken.because("nobody was admitted"))?;
        Ok(Self(Arc::clone(&principal.authority)))
    }
}

/// Whether the request is a dry run.
#[derive(Debug)]
pub struct HttpMode(pub Mode);

impl<S: Sync> FromRequestParts<S> for HttpMode {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        Ok(Self(Mode::from_header(header(parts, Mode::HEADER).as_deref().map(str::as_bytes))?))
    }
}

/// A form posted to an OAuth endpoint. A malformed one is rejected with OAuth's `invalid_request`.
#[derive(Debug)]
pub struct OAuthForm<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for OAuthForm<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> Result<Self, ApiError> {
        let form = read_body(request.into_body()).await.and_then(|body| read_form(&body));
        form.map(Self).map_err(|refusal| Reply::error(400, "invalid_request", refusal).into())
    }
}

/// A JSON body, read as strictly as a message.
#[derive(Debug)]
pub struct Fields<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Fields<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> Result<Self, ApiError> {
        let body = read_body(request.into_body()).await?;
        Ok(Self(Document::parse(&body).and_then(|document| typed(&document.fields)).map_err(Refusal::from)?))
    }
}

/// An application's description of itself. A malformed one is rejected with OAuth's `invalid_client_metadata`.
#[derive(Debug)]
pub struct OAuthFields<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for OAuthFields<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> Result<Self, ApiError> {
        let body = read_body(request.into_body()).await?;
        let fields = Document::parse(&body).and_then(|document| typed(&document.fields));
        fields.map(Self).map_err(|problem| Reply::error(400, "invalid_client_metadata", problem).into())
    }
}

/// A JSON body that may be left out.
#[derive(Debug)]
pub struct OptionalFields<T>(pub T);

impl<T: DeserializeOwned + Default, S: Sync> FromRequest<S> for OptionalFields<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> Result<Self, ApiError> {
        let body = read_body(request.into_body()).await?;
        if matches!(body.trim_ascii(), b"" | b"null") {
            return Ok(Self(T::default()));
        }
        Ok(Self(Document::parse(&body).and_then(|document| typed(&document.fields)).map_err(Refusal::from)?))
    }
}

/// A JSON body of type `T` that has not been parsed, for a handler that must authenticate the sender first.
#[derive(Debug)]
pub struct Unread<T>(Body, PhantomData<fn() -> T>);

impl<T> Unread<T> {
    pub(crate) async fn bytes(self) -> Result<Bytes, Refusal> {
        read_body(self.0).await
    }
}

impl<T, S: Sync> FromRequest<S> for Unread<T> {
    type Rejection = std::convert::Infallible;

    async fn from_request(request: Request, _: &S) -> Result<Self, Self::Rejection> {
        Ok(Self(request.into_body(), PhantomData))
    }
}

/// The query string.
#[derive(Debug)]
pub struct Options<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Options<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let Query(options) = Query::try_from_uri(&parts.uri)
            .map_err(|error| Code::InvalidFormat.because(error.body_text()))?;
        Ok(Self(options))
    }
}

/// The id in the path. A malformed id cannot name anything, so it is rejected as not found.
#[derive(Debug)]
pub struct Id<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Id<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let Path(id) = Path::from_request_parts(parts, state)
            .await
            .map_err(|error| Code::NotFound.because(error.body_text()))?;
        Ok(Self(id))
    }
}
