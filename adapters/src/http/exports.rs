//! Downloads of any length, streamed. An error breaks the connection, so one that is cut short cannot
//! pass for a whole one.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{StreamExt as _, stream};
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_projections::views::LEDGER_HEADER;
use sep_projections::{Paging, Period, Store, StoreError};

use super::Node;
use super::extract::{Caller, Options};
use crate::gateway::{Gateway, Reply, failure};

const EVENTS_PER_CHUNK: u32 = 1000;

/// Without a limit it streams the whole log: an export that ended early in silence would verify.
pub(super) async fn events(
    State(gateway): Node,
    Caller(auditor): Caller,
    Options(paging): Options<Paging>,
) -> Result<impl IntoResponse, Reply> {
    auditor.require(Scope::Audit)?;
    let (store, head) = gateway.read().await?;
    let last = paging.limit.map_or(head, |limit| head.min(paging.after.saturating_add(limit.into())));
    let start = (store.clone(), paging.after);
    let chunks = futures_util::stream::try_unfold(start, move |(store, after)| {
        let is_allowed = gateway.require_current(&auditor);
        async move {
            is_allowed?;
            Ok::<_, axum::BoxError>(
                lines(&store, after, last).await?.map(|(lines, reached)| (lines, (store, reached))),
            )
        }
    });
    Ok(([(CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(chunks)))
}

/// Some of the events after `after` and up to `last`, with the sequence of the last of them.
async fn lines(store: &Store, after: u64, last: u64) -> Result<Option<(Bytes, u64)>, StoreError> {
    let limit = u32::try_from(last.saturating_sub(after)).unwrap_or(u32::MAX).min(EVENTS_PER_CHUNK);
    if limit == 0 {
        return Ok(None);
    }
    let events = store.events(Paging { after, limit: Some(limit) }).await?;
    let (reached, _) = events.last().ok_or(StoreError::Behind)?;
    let lines: Vec<&[u8]> = events.iter().flat_map(|(_, body)| [&body[..], b"\n"]).collect();
    Ok(Some((lines.concat().into(), *reached)))
}

pub(super) async fn ledger(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(period): Options<Period>,
) -> Result<Response, Reply> {
    Ok(ledger_of(gateway, viewer, period).await?)
}

pub(super) async fn ledger_of(
    gateway: Arc<Gateway>,
    viewer: Arc<Authority>,
    period: Period,
) -> Result<Response, Failure> {
    let (store, head) = gateway.read().await?;
    let (store, (first, last)) = (store.clone(), store.span(period, head).await.map_err(failure)?);
    let lines = stream::try_unfold(Some(first), move |after| {
        let (store, viewer, is_allowed) =
            (store.clone(), Arc::clone(&viewer), gateway.require_current(&viewer));
        async move {
            is_allowed?;
            let Some(after) = after else { return Ok::<_, axum::BoxError>(None) };
            let page = store.ledger(&viewer, Paging { after, limit: Some(EVENTS_PER_CHUNK) }, last).await?;
            Ok(Some((page.items.into_iter().flat_map(|(_, line)| line).collect::<Bytes>(), page.next)))
        }
    });
    let body = Body::from_stream(stream::iter([Ok(Bytes::from(LEDGER_HEADER))]).chain(lines));
    Ok((
        [
            (CONTENT_TYPE, "text/csv; charset=utf-8"),
            (CONTENT_DISPOSITION, r#"attachment; filename="ledger.csv""#),
        ],
        body,
    )
        .into_response())
}
