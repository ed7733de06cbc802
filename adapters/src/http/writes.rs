//! Routes that add to the log.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use sep_engine::Request;
use sep_events::enrolment::{Application, Participant};
use sep_events::id::ApplicationId;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};

use super::Node;
use super::body::read_body;
use super::extract::{Caller, Fields, Id};
use crate::gateway::{Call, Mode, Reply};
use crate::identity::redirect;

pub(super) async fn message(State(gateway): Node, call: Call, body: Body) -> Reply {
    gateway.take_message(&call, read_body(body).await).await
}

pub(super) async fn participant(
    State(gateway): Node,
    Caller(operator): Caller,
    mode: Mode,
    Fields(participant): Fields<Participant>,
) -> Result<impl IntoResponse, Reply> {
    gateway.request(operator, Request::EnrolParticipant(participant.clone()), mode).await?;
    Ok((StatusCode::CREATED, Json(participant)))
}

pub(super) async fn application(
    State(gateway): Node,
    Caller(operator): Caller,
    mode: Mode,
    Fields(application): Fields<Application>,
) -> Result<impl IntoResponse, Reply> {
    redirect::check_registration(&application)?;
    gateway.request(operator, Request::RegisterApplication(application.clone()), mode).await?;
    Ok((StatusCode::CREATED, Json(application)))
}

pub(super) async fn remove_application(
    State(gateway): Node,
    Caller(operator): Caller,
    mode: Mode,
    Id(id): Id<ApplicationId>,
) -> Result<StatusCode, Reply> {
    gateway.request(operator, Request::RemoveApplication(id), mode).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(super) struct Clock {
    now: Timestamp,
}

pub(super) async fn clock(
    State(gateway): Node,
    Caller(operator): Caller,
    mode: Mode,
    Fields(Clock { now }): Fields<Clock>,
) -> Result<Json<Clock>, Reply> {
    let reached = gateway.request_and_settle(operator, Request::MoveClock(now), mode).await?.time;
    Ok(Json(Clock { now: reached.max(now) }))
}
