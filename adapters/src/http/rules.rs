//! The version of the rules, and chains on which they have failed.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use sep_engine::Request;
use sep_events::id::ChainId;
use sep_events::version::RulesVersion;
use serde::Deserialize;

use super::Node;
use super::extract::{Caller, Fields, Id};
use crate::gateway::{Mode, Reply, Rules};

pub(super) async fn show(State(gateway): Node) -> Result<Json<Rules>, Reply> {
    Ok(Json(gateway.rules().await?))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Adoption {
    version: RulesVersion,
}

pub(super) async fn adopt(
    State(gateway): Node,
    Caller(operator): Caller,
    mode: Mode,
    Fields(Adoption { version }): Fields<Adoption>,
) -> Result<Json<Rules>, Reply> {
    Ok(Json(gateway.adopt_rules(operator, version, mode).await?))
}

pub(super) async fn resume_chain(
    State(gateway): Node,
    Caller(operator): Caller,
    mode: Mode,
    Id(id): Id<ChainId>,
) -> Result<StatusCode, Reply> {
    gateway.request_and_settle(operator, Request::ResumeChain(id), mode).await?;
    Ok(StatusCode::NO_CONTENT)
}
