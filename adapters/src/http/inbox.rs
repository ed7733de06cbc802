//! The inbox, by the page or as server-sent events.

use std::convert::Infallible;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::{Extension, Json};
use futures_util::{StreamExt as _, stream};
use sep_projections::Paging;

use super::Node;
use super::extract::{Caller, Options};
use crate::gateway::{Peer, Reply};
use crate::identity::tokens::Principal;

pub(super) async fn page(
    State(gateway): Node,
    Caller(viewer): Caller,
    Extension(peer): Extension<Peer>,
    Options(paging): Options<Paging>,
) -> Result<impl IntoResponse, Reply> {
    Ok(Json(gateway.inbox(peer, &viewer, paging).await?))
}

/// Ends with the event `SIGTERM` if the caller's token does.
pub(super) async fn stream(
    State(gateway): Node,
    Extension(principal): Extension<Principal>,
    Extension(peer): Extension<Peer>,
    Options(paging): Options<Paging>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Reply> {
    let resumed = headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok());
    let events = gateway.follow_inbox(peer, principal, resumed.unwrap_or(paging.after))?.flat_map(|next| {
        stream::iter(match next {
            Ok(items) => items
                .into_iter()
                .map(|item| Event::default().id(item.sequence.to_string()).data(item.message.as_str()))
                .collect(),
            Err(reason) => vec![Event::default().event("SIGTERM").data(Reply::from(reason).body)],
        })
    });
    Ok(Sse::new(events.map(Ok::<_, Infallible>)).keep_alive(KeepAlive::default()))
}
