//! Routes that read the inbox, in pages or as server-sent events.

use std::convert::Infallible;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::{Extension, Json};
use futures_util::{StreamExt as _, stream};
use sep_gateway::{Inbox, InboxItem, Peer, Principal, Reply};
use sep_projections::{Page, Paging};

use crate::app::Service;
use crate::extract::{Caller, Options};
use crate::response::{ApiResult, InboxStream};

pub(super) async fn page(
    State(inbox): Service<Inbox>,
    Caller(viewer): Caller,
    Extension(peer): Extension<Peer>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<InboxItem>>> {
    Ok(Json(inbox.page(peer, &viewer, paging).await?))
}

/// Streams the inbox. If the caller's token expires or is revoked, the stream ends with a `SIGTERM` event.
pub(super) async fn stream(
    State(inbox): Service<Inbox>,
    Extension(principal): Extension<Principal>,
    Extension(peer): Extension<Peer>,
    Options(paging): Options<Paging>,
    headers: HeaderMap,
) -> ApiResult<InboxStream> {
    let resumed = headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok());
    let events = inbox.follow(peer, principal, resumed.unwrap_or(paging.after))?.flat_map(|next| {
        stream::iter(match next {
            Ok(items) => items
                .into_iter()
                .map(|item| Event::default().id(item.sequence.to_string()).data(item.message.as_str()))
                .collect(),
            Err(reason) => vec![Event::default().event("SIGTERM").data(Reply::from(reason).body)],
        })
    });
    Ok(InboxStream(
        Sse::new(events.map(Ok::<_, Infallible>)).keep_alive(KeepAlive::default()).into_response(),
    ))
}
