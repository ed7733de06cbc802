//! Routes that read. Each sees every write that was acknowledged before it.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use bytes::Bytes;
use sep_engine::chain::ChainStatus;
use sep_engine::log::Log as _;
use sep_engine::writer::Failure;
use sep_events::authority::Scope;
use sep_events::id::{ChainId, MessageId, ParticipantId};
use sep_events::payment::PaymentStatus;
use sep_events::refusal::Code;
use sep_events::time::Timestamp;
use sep_projections::views::ApprovalStatus;
use sep_projections::{Paging, Store, StoreError};
use serde::Deserialize;
use serde_json::json;

use super::Node;
use super::extract::{Caller, Id, Options};
use crate::gateway::Reply;
use crate::security;

const DIRECTORY_SCOPES: [Scope; 3] = [Scope::Discover, Scope::Audit, Scope::Operate];
const EVENTS_PER_CHUNK: u32 = 1000;

#[derive(Deserialize)]
pub(super) struct Filter<T> {
    status: Option<T>,
}

pub(super) async fn health(State(gateway): Node) -> Result<impl IntoResponse, Reply> {
    gateway.log.last_sequence().await.map_err(Failure::from)?;
    let (now, sandbox) = gateway.engine.inspect(|state| {
        (state.now(Timestamp::now()), state.genesis().is_some_and(|genesis| genesis.sandbox))
    });
    Ok(Json(json!({"status": "ok", "now": now, "sandbox": sandbox, "public_key": gateway.key.public_key()})))
}

pub(super) async fn chains(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(filter): Options<Filter<ChainStatus>>,
    Options(paging): Options<Paging>,
) -> Result<impl IntoResponse, Reply> {
    let (store, _) = gateway.read().await?;
    Ok(Json(store.chains(&viewer, filter.status, paging).await?))
}

pub(super) async fn chain(
    State(gateway): Node,
    Caller(viewer): Caller,
    Id(id): Id<ChainId>,
) -> Result<impl IntoResponse, Reply> {
    let (store, _) = gateway.read().await?;
    let chain = store.chain(&viewer, &id).await?;
    Ok(Json(chain.ok_or_else(|| Code::InvalidChainId.because(format_args!("you are in no chain {id}")))?))
}

pub(super) async fn payments(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(filter): Options<Filter<PaymentStatus>>,
    Options(paging): Options<Paging>,
) -> Result<impl IntoResponse, Reply> {
    let (store, _) = gateway.read().await?;
    Ok(Json(store.payments(&viewer, filter.status, paging).await?))
}

pub(super) async fn approvals(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(filter): Options<Filter<ApprovalStatus>>,
    Options(paging): Options<Paging>,
) -> Result<impl IntoResponse, Reply> {
    let (store, _) = gateway.read().await?;
    Ok(Json(store.approvals(&viewer, filter.status.unwrap_or(ApprovalStatus::Pending), paging).await?))
}

pub(super) async fn approval(
    State(gateway): Node,
    Caller(viewer): Caller,
    Id(id): Id<MessageId>,
) -> Result<impl IntoResponse, Reply> {
    let (store, _) = gateway.read().await?;
    let approval = store.approval(&viewer, id).await?;
    Ok(Json(approval.ok_or_else(|| Code::NotFound.because(format_args!("you have no approval {id}")))?))
}

pub(super) async fn participants(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(paging): Options<Paging>,
) -> Result<impl IntoResponse, Reply> {
    viewer.require_any(&DIRECTORY_SCOPES)?;
    let (store, _) = gateway.read().await?;
    Ok(Json(store.participants(paging).await?))
}

pub(super) async fn participant(
    State(gateway): Node,
    Caller(viewer): Caller,
    Id(id): Id<ParticipantId>,
) -> Result<impl IntoResponse, Reply> {
    viewer.require_any(&DIRECTORY_SCOPES)?;
    let (store, _) = gateway.read().await?;
    let participant = store.participant(&id).await?;
    Ok(Json(
        participant.ok_or_else(|| Code::NotFound.because(format_args!("no participant {id} is enrolled")))?,
    ))
}

pub(super) async fn security_log(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(filter): Options<security::Filter>,
    Options(paging): Options<Paging>,
) -> Result<impl IntoResponse, Reply> {
    Ok(Json(gateway.security_log(&viewer, filter, paging).await?))
}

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
        // An error breaks the connection, so a stream that is cut short cannot pass for a whole one.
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
