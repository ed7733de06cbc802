//! Routes that add to the log.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::header::CACHE_CONTROL;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use sep_engine::{Request, Suspect};
use sep_events::enrolment::{NewAgent, Participant};
use sep_events::id::{AgentId, ParticipantId};
use sep_events::text::Text;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Node;
use super::extract::{Caller, Fields, Id, authorization, mode, read_body};
use crate::gateway::{Mode, Reply};

pub(super) async fn message(State(gateway): Node, headers: HeaderMap, body: Body) -> Reply {
    gateway.take_message(authorization(&headers), read_body(body).await, mode(&headers)).await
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

pub(super) async fn agent(
    State(gateway): Node,
    Caller(manager): Caller,
    mode: Mode,
    Id(participant): Id<ParticipantId>,
    Fields(new): Fields<NewAgent>,
) -> Result<impl IntoResponse, Reply> {
    let (id, secret) = gateway.enrol_agent(manager, participant, new, mode).await?;
    Ok((
        StatusCode::CREATED,
        [(CACHE_CONTROL, "no-store")],
        Json(json!({"client_id": id, "client_secret": secret})),
    ))
}

#[derive(Deserialize)]
pub(super) struct Suspension {
    reason: Text<1000>,
}

pub(super) async fn suspend_agent(
    State(gateway): Node,
    Caller(manager): Caller,
    mode: Mode,
    Id(id): Id<AgentId>,
    Fields(Suspension { reason }): Fields<Suspension>,
) -> Result<impl IntoResponse, Reply> {
    gateway
        .request_and_settle(manager, Request::Suspend { suspect: Suspect::Agent(id.clone()), reason }, mode)
        .await?;
    Ok(Json(json!({"id": id, "suspended": true})))
}

pub(super) async fn suspend_participant(
    State(gateway): Node,
    Caller(manager): Caller,
    mode: Mode,
    Id(id): Id<ParticipantId>,
    Fields(Suspension { reason }): Fields<Suspension>,
) -> Result<impl IntoResponse, Reply> {
    gateway
        .request_and_settle(
            manager,
            Request::Suspend { suspect: Suspect::Participant(id.clone()), reason },
            mode,
        )
        .await?;
    Ok(Json(json!({"id": id, "suspended": true})))
}

#[derive(Serialize, Deserialize)]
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
