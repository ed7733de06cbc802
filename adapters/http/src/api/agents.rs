//! Routes that enrol agents, rotate their credentials, and stop them.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use schemars::JsonSchema;
use sep_engine::Suspect;
use sep_engine::writer::Failure;
use sep_events::enrolment::{GrantChange, NewAgent};
use sep_events::id::{AgentId, ParticipantId};
use sep_events::text::Text;
use sep_gateway::{Enrolled, Enrolment, Gateway, Handshake, NewCredentials, Rotated, Suspended};
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::app::Service;
use crate::extract::{Caller, Fields, HttpCall, HttpMode, Id};
use crate::response::{ApiResult, Created};

pub(super) async fn enrol(
    State(enrolment): Service<Enrolment>,
    Caller(manager): Caller,
    HttpMode(mode): HttpMode,
    Id(participant): Id<ParticipantId>,
    Fields(new): Fields<NewAgent>,
) -> ApiResult<Created<Enrolled>> {
    Ok(Created(enrolment.enrol_agent(manager, participant, new, mode).await?))
}

pub(super) async fn handshake(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    HttpMode(mode): HttpMode,
    Fields(hello): Fields<Map<String, Value>>,
) -> ApiResult<Json<Handshake>> {
    let outcome = gateway.enrolment.handshake(&call, &hello, mode).await;
    if let Err(Failure::Refused(refusal)) = &outcome {
        gateway.security.record_refusal(&call, None, refusal, Map::new());
    }
    Ok(Json(outcome?))
}

pub(super) async fn regrant(
    State(enrolment): Service<Enrolment>,
    Caller(manager): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<AgentId>,
    Fields(change): Fields<GrantChange>,
) -> ApiResult<NoContent> {
    enrolment.regrant(manager, id, change, mode).await?;
    Ok(NoContent)
}

pub(super) async fn rotate(
    State(enrolment): Service<Enrolment>,
    Caller(manager): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<AgentId>,
    Fields(new): Fields<NewCredentials>,
) -> ApiResult<Json<Rotated>> {
    Ok(Json(enrolment.rotate(manager, id, new, mode).await?))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Suspension {
    reason: Text<1000>,
}

pub(super) async fn suspend_agent(
    State(enrolment): Service<Enrolment>,
    Caller(manager): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<AgentId>,
    Fields(suspension): Fields<Suspension>,
) -> ApiResult<Json<Suspended>> {
    Ok(Json(enrolment.suspend(manager, Suspect::Agent(id), suspension.reason, mode).await?))
}

pub(super) async fn suspend_participant(
    State(enrolment): Service<Enrolment>,
    Caller(manager): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<ParticipantId>,
    Fields(suspension): Fields<Suspension>,
) -> ApiResult<Json<Suspended>> {
    Ok(Json(enrolment.suspend(manager, Suspect::Participant(id), suspension.reason, mode).await?))
}
