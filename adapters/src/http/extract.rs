//! Reading a request, with errors in our own form.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use sep_events::authority::Authority;
use sep_events::json::{Document, typed};
use sep_events::refusal::{Code, Refusal};
use serde::de::DeserializeOwned;

use super::body::read_body;
use crate::gateway::{Call, Mode, Peer, Reply};
use crate::identity::tokens::Principal;

pub(crate) fn read_form<T: DeserializeOwned>(form: &[u8]) -> Result<T, Refusal> {
    let fields = serde_urlencoded::Deserializer::new(url::form_urlencoded::parse(form));
    serde_path_to_error::deserialize(fields).map_err(|error| Code::InvalidFormat.because(error))
}

/// A header that is repeated is joined, which no credential survives.
fn header(parts: &Parts, name: &str) -> Option<String> {
    let values = parts
        .headers
        .get_all(name)
        .iter()
        .map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    values.reduce(|all, next| format!("{all},{next}"))
}

impl<S: Sync> FromRequestParts<S> for Call {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let peer = parts.extensions.get::<Peer>().copied().unwrap_or_default();
        let target = parts.uri.path_and_query().map_or("/", |target| target.as_str());
        Ok(Self::new(peer, parts.method.as_str(), target, |name| header(parts, name)))
    }
}

/// Whoever the route's guard has admitted.
pub(super) struct Caller(pub Arc<Authority>);

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Reply;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Reply> {
        let principal = parts
            .extensions
            .get::<Principal>()
            .ok_or_else(|| Code::InvalidToken.because("nobody was admitted"))?;
        Ok(Self(Arc::clone(&principal.authority)))
    }
}

impl<S: Sync> FromRequestParts<S> for Mode {
    type Rejection = Reply;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Reply> {
        Ok(Self::from_header(header(parts, Self::HEADER).as_deref().map(str::as_bytes))?)
    }
}

/// A form for one of OAuth's endpoints, with errors in OAuth's words.
pub(super) struct Posted<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Posted<T> {
    type Rejection = Reply;

    async fn from_request(request: Request, _: &S) -> Result<Self, Reply> {
        let form = read_body(request.into_body()).await.and_then(|body| read_form(&body));
        form.map(Self).map_err(|refusal| Reply::error(400, "invalid_request", refusal))
    }
}

/// A JSON body, read as strictly as a message.
pub(super) struct Fields<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Fields<T> {
    type Rejection = Reply;

    async fn from_request(request: Request, _: &S) -> Result<Self, Reply> {
        let body = read_body(request.into_body()).await?;
        Ok(Self(Document::parse(&body).and_then(|document| typed(&document.fields)).map_err(Refusal::from)?))
    }
}

/// The query string.
pub(super) struct Options<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Options<T> {
    type Rejection = Reply;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Reply> {
        let Query(options) = Query::try_from_uri(&parts.uri)
            .map_err(|error| Code::InvalidFormat.because(error.body_text()))?;
        Ok(Self(options))
    }
}

/// The id in the path. One that is malformed names nothing, so it is not found.
pub(super) struct Id<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Id<T> {
    type Rejection = Reply;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Reply> {
        let Path(id) = Path::from_request_parts(parts, state)
            .await
            .map_err(|error| Code::NotFound.because(error.body_text()))?;
        Ok(Self(id))
    }
}
