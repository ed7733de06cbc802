//! Routes that read. Each sees every write that was acknowledged before it.

use axum::Json;
use axum::extract::State;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use sep_engine::chain::ChainStatus;
use sep_events::id::{ChainId, MessageId, ParticipantId};
use sep_events::payment::PaymentStatus;
use sep_events::refusal::Code;
use sep_projections::views::ApprovalStatus;
use sep_projections::{AsOf, Paging};
use serde::Deserialize;

use super::Node;
use super::extract::{Caller, Id, Options};
use crate::gateway::{Reply, unknown_chain};
use crate::security;

#[derive(Deserialize, JsonSchema)]
pub(super) struct Filter<T> {
    status: Option<T>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Moment {
    pub as_of: Option<AsOf>,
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
    Options(Moment { as_of }): Options<Moment>,
) -> Result<impl IntoResponse, Reply> {
    let (store, _) = gateway.read().await?;
    Ok(Json(store.snapshot(&viewer, &id, as_of).await?.ok_or_else(|| unknown_chain(&id))?.view))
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
    Ok(Json(gateway.participants(&viewer, paging).await?))
}

pub(super) async fn participant(
    State(gateway): Node,
    Caller(viewer): Caller,
    Id(id): Id<ParticipantId>,
) -> Result<impl IntoResponse, Reply> {
    Ok(Json(gateway.participant(&viewer, &id).await?))
}

pub(super) async fn security_log(
    State(gateway): Node,
    Caller(viewer): Caller,
    Options(filter): Options<security::Filter>,
    Options(paging): Options<Paging>,
) -> Result<impl IntoResponse, Reply> {
    Ok(Json(gateway.security_log(&viewer, filter, paging).await?))
}
