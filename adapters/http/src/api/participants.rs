//! Routes for the directory of participants.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use sep_engine::Request;
use sep_events::enrolment::{Participant, ParticipantChange};
use sep_events::id::ParticipantId;
use sep_gateway::{Catalogue, Enrolment, Exchange};
use sep_projections::views::Profile;
use sep_projections::{Page, Paging};

use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id, Options};
use crate::response::{ApiResult, Created};

pub(super) async fn list(
    State(catalogue): Service<Catalogue>,
    Caller(viewer): Caller,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<Profile>>> {
    Ok(Json(catalogue.participants(&viewer, paging).await?))
}

pub(super) async fn show(
    State(catalogue): Service<Catalogue>,
    Caller(viewer): Caller,
    Id(id): Id<ParticipantId>,
) -> ApiResult<Json<Profile>> {
    Ok(Json(catalogue.participant(&viewer, &id).await?))
}

pub(super) async fn enrol(
    State(exchange): Service<Exchange>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Fields(participant): Fields<Participant>,
) -> ApiResult<Created<Participant>> {
    exchange.request(operator, Request::EnrolParticipant(participant.clone()), mode).await?;
    Ok(Created(participant))
}

pub(super) async fn change(
    State(enrolment): Service<Enrolment>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<ParticipantId>,
    Fields(change): Fields<ParticipantChange>,
) -> ApiResult<NoContent> {
    enrolment.change_participant(operator, id, change, mode).await?;
    Ok(NoContent)
}
