//! Routes for the applications that people may allow to act for them.

use axum::extract::State;
use axum::response::NoContent;
use sep_engine::Request;
use sep_events::enrolment::Application;
use sep_events::id::ApplicationId;
use sep_gateway::Exchange;
use sep_identity::redirect;

use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id};
use crate::response::{ApiResult, Created};

pub(super) async fn register(
    State(exchange): Service<Exchange>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Fields(application): Fields<Application>,
) -> ApiResult<Created<Application>> {
    redirect::check_registration(&application)?;
    exchange.request(operator, Request::RegisterApplication(application.clone()), mode).await?;
    Ok(Created(application))
}

pub(super) async fn remove(
    State(exchange): Service<Exchange>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Id(id): Id<ApplicationId>,
) -> ApiResult<NoContent> {
    exchange.request(operator, Request::RemoveApplication(id), mode).await?;
    Ok(NoContent)
}
