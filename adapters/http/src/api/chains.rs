//! Routes that send a message, and that read chains and approvals.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use sep_engine::chain::ChainStatus;
use sep_events::action::{Action, Milestone};
use sep_events::id::{ChainId, MessageId};
use sep_events::message::Message;
use sep_gateway::{Actions, Chains, OpenActions};
use sep_projections::views::{ApprovalStatus, ApprovalView, ChainView};
use sep_projections::{AsOf, Page, Paging};
use sep_sagas::steps::SagaView;
use serde::Deserialize;

use crate::app::{App, Service};
use crate::extract::{Caller, HttpCall, Id, Options, Unread};
use crate::response::{Acknowledged, ApiResult};

#[derive(Deserialize, JsonSchema)]
pub(super) struct StatusQuery<T> {
    pub status: Option<T>,
}

#[derive(Debug, Deserialize, JsonSchema)]
pub struct AsOfQuery {
    /// Show the chain just after the event with this sequence, or at this RFC 3339 time.
    pub as_of: Option<AsOf>,
}

pub(super) async fn send(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    body: Unread<Message>,
) -> Acknowledged {
    Acknowledged(app.gateway.messages.take(&*app.identity.authenticator, &call, body.bytes().await).await)
}

pub(super) async fn list(
    State(chains): Service<Chains>,
    Caller(viewer): Caller,
    Options(filter): Options<StatusQuery<ChainStatus>>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<ChainView>>> {
    Ok(Json(chains.list(&viewer, filter.status, paging).await?))
}

pub(super) async fn show(
    State(chains): Service<Chains>,
    Caller(viewer): Caller,
    Id(id): Id<ChainId>,
    Options(AsOfQuery { as_of }): Options<AsOfQuery>,
) -> ApiResult<Json<ChainView>> {
    Ok(Json(chains.show(&viewer, &id, as_of).await?.view))
}

pub(super) async fn saga(
    State(chains): Service<Chains>,
    Caller(viewer): Caller,
    Id(id): Id<ChainId>,
    Options(AsOfQuery { as_of }): Options<AsOfQuery>,
) -> ApiResult<Json<SagaView>> {
    Ok(Json(chains.saga(&viewer, &id, as_of).await?))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Patience {
    /// Answer only once the chain has reached this, or has ended.
    until: Option<Milestone>,
    /// How long to wait for that. The default and the most is 30.
    seconds: Option<u64>,
}

pub(super) async fn actions(
    State(actions): Service<Actions>,
    Caller(caller): Caller,
    Id(id): Id<ChainId>,
    Options(Patience { until, seconds }): Options<Patience>,
) -> ApiResult<Json<OpenActions>> {
    Ok(Json(match until {
        Some(milestone) => {
            actions.wait(&caller, &id, milestone, seconds.map_or(Duration::MAX, Duration::from_secs)).await?
        }
        None => actions.open(&caller, &id).await?,
    }))
}

pub(super) async fn todo(
    State(actions): Service<Actions>,
    Caller(caller): Caller,
) -> ApiResult<Json<Page<Action>>> {
    Ok(Json(Page { items: actions.awaited(&caller).await?, next: None }))
}

pub(super) async fn approvals(
    State(chains): Service<Chains>,
    Caller(viewer): Caller,
    Options(filter): Options<StatusQuery<ApprovalStatus>>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<ApprovalView>>> {
    Ok(Json(chains.approvals(&viewer, filter.status.unwrap_or(ApprovalStatus::Pending), paging).await?))
}

pub(super) async fn approval(
    State(chains): Service<Chains>,
    Caller(viewer): Caller,
    Id(id): Id<MessageId>,
) -> ApiResult<Json<ApprovalView>> {
    Ok(Json(chains.approval(&viewer, id).await?))
}
