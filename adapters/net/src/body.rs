//! Reads request bodies within limits of size and time, and drains any part that a route leaves unread.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use futures_util::TryStreamExt as _;
use hyper::body::{Frame, Incoming, SizeHint};
use sep_events::message::MAX_MESSAGE_BYTES;
use sep_events::refusal::{Code, Refusal};
use serde::de::DeserializeOwned;
use tokio::runtime::Handle;
use tokio::time::{Instant, timeout, timeout_at};

const BODY_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_DISCARDED_BYTES: usize = 16 << 20;

pub async fn read_body(body: Body) -> Result<Bytes, Refusal> {
    let reading = async {
        let (mut chunks, mut kept) = (body.into_data_stream(), Vec::new());
        while let Some(chunk) =
            chunks.try_next().await.map_err(|_| Code::InvalidFormat.because("the body was cut short"))?
        {
            if kept.len() + chunk.len() > MAX_MESSAGE_BYTES {
                return Err(Refusal::too_large());
            }
            kept.extend_from_slice(&chunk);
        }
        Ok(kept.into())
    };
    let late = |_| {
        Code::InvalidFormat
            .because(format_args!("the body did not arrive within {} seconds", BODY_TIMEOUT.as_secs()))
    };
    timeout(BODY_TIMEOUT, reading).await.map_err(late)?
}

/// Reads a form or a query string. An error names the field.
pub fn read_form<T: DeserializeOwned>(form: &[u8]) -> Result<T, Refusal> {
    let fields = serde_urlencoded::Deserializer::new(url::form_urlencoded::parse(form));
    serde_path_to_error::deserialize(fields).map_err(|error| Code::InvalidFormat.because(error))
}

/// A request body whose unread part is read and discarded when the body is dropped.
///
/// A refusal can be ready before the body has arrived, and hyper would then close the connection without
/// warning. The client would lose that response, or the next request that it sends on the connection.
pub(super) struct Draining {
    rest: Body,
    deadline: Instant,
}

impl From<Incoming> for Draining {
    fn from(body: Incoming) -> Self {
        Self { rest: Body::new(body), deadline: Instant::now() + BODY_TIMEOUT }
    }
}

impl HttpBody for Draining {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(&mut self.rest).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.rest.size_hint()
    }
}

impl Drop for Draining {
    fn drop(&mut self) {
        if !self.is_end_stream()
            && let Ok(runtime) = Handle::try_current()
        {
            runtime.spawn(timeout_at(self.deadline, discard(std::mem::take(&mut self.rest))));
        }
    }
}

async fn discard(body: Body) {
    let (mut chunks, mut length) = (body.into_data_stream(), 0);
    while length <= MAX_DISCARDED_BYTES
        && let Ok(Some(chunk)) = chunks.try_next().await
    {
        length += chunk.len();
    }
}
