//! Routes for the operator: the version of the rules, chains on which they have failed, and the clock.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use schemars::JsonSchema;
use sep_events::id::ChainId;
use sep_events::time::{Date, Timestamp};
use sep_events::version::RulesVersion;
use sep_gateway::{Operations, Rules};
use serde::{Deserialize, Serialize};

use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id};
use crate::response::ApiResult;

pub(super) async fn show(State(operations): Service<Operations>) -> ApiResult<Json<Rules>> {
    Ok(Json(operations.rules().await?))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Adoption {
    version: RulesVersion,
}

pub(super) async fn adopt(
    State(operations): Service<Operations>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Fields(Adoption { version }): Fields<Adoption>,
) -> ApiResult<Json<Rules>> {
    Ok(Json(operations.adopt_rules(operator, version, mode).await?))
}

pub(super) async fn resume_chain(
    State(operations): Service<Operations>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<ChainId>,
) -> ApiResult<NoContent> {
    operations.resume_chain(operator, id, mode).await?;
    Ok(NoContent)
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(super) struct Clock {
    now: Timestamp,
}

pub(super) async fn move_clock(
    State(operations): Service<Operations>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Fields(Clock { now }): Fields<Clock>,
) -> ApiResult<Json<Clock>> {
    Ok(Json(Clock { now: operations.move_clock(operator, now, mode).await? }))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Calendar {
    /// Today's date. The request is refused if the node's clock disagrees.
    today: Date,
}

pub(super) async fn set_clock_back(
    State(operations): Service<Operations>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Fields(Calendar { today }): Fields<Calendar>,
) -> ApiResult<Json<Clock>> {
    Ok(Json(Clock { now: operations.set_clock_back(operator, today, mode).await? }))
}
