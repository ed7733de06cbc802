//! Routes that enrol agents, rotate their credentials, and stop them.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use sep_engine::writer::Failure;
use sep_engine::{Request, Suspect};
use sep_events::authority::Authority;
use sep_events::enrolment::NewAgent;
use sep_events::id::{AgentId, ParticipantId};
use sep_events::text::Text;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::Node;
use super::extract::{Caller, Fields, Id};
use crate::gateway::{Call, Gateway, Mode, NewCredentials, Reply};

pub(super) async fn enrol(
    State(gateway): Node,
    Caller(manager): Caller,
    mode: Mode,
    Id(participant): Id<ParticipantId>,
    Fields(new): Fields<NewAgent>,
) -> Result<impl IntoResponse, Reply> {
    let (id, secret) = gateway.enrol_agent(manager, participant, new, mode).await?;
    Ok((StatusCode::CREATED, Json(json!({"client_id": id, "client_secret": secret}))))
}

pub(super) async fn handshake(
    State(gateway): Node,
    call: Call,
    mode: Mode,
    Fields(hello): Fields<Map<String, Value>>,
) -> Result<impl IntoResponse, Reply> {
    let outcome = gateway.handshake(&call, &hello, mode).await;
    if let Err(Failure::Refused(refusal)) = &outcome {
        gateway.record_refusal(&call, None, refusal, Map::new());
    }
    Ok(Json(outcome?))
}

pub(super) async fn rotate(
    State(gateway): Node,
    Caller(manager): Caller,
    mode: Mode,
    Id(id): Id<AgentId>,
    Fields(new): Fields<NewCredentials>,
) -> Result<impl IntoResponse, Reply> {
    Ok(Json(gateway.rotate(manager, id, new, mode).await?))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Suspension {
    reason: Text<1000>,
}

pub(super) async fn suspend_agent(
    State(gateway): Node,
    Caller(manager): Caller,
    mode: Mode,
    Id(id): Id<AgentId>,
    Fields(suspension): Fields<Suspension>,
) -> Result<Json<Value>, Reply> {
    suspension.carry_out(&gateway, manager, Suspect::Agent(id), mode).await
}

pub(super) async fn suspend_participant(
    State(gateway): Node,
    Caller(manager): Caller,
    mode: Mode,
    Id(id): Id<ParticipantId>,
    Fields(suspension): Fields<Suspension>,
) -> Result<Json<Value>, Reply> {
    suspension.carry_out(&gateway, manager, Suspect::Participant(id), mode).await
}

impl Suspension {
    async fn carry_out(
        self,
        gateway: &Gateway,
        manager: Arc<Authority>,
        suspect: Suspect,
        mode: Mode,
    ) -> Result<Json<Value>, Reply> {
        let answer = json!({"id": suspect.to_string(), "suspended": true});
        gateway.request_and_settle(manager, Request::Suspend { suspect, reason: self.reason }, mode).await?;
        Ok(Json(answer))
    }
}
