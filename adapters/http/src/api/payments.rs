//! Routes for payments, and for the private notes that participants share with payment adapters.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use schemars::JsonSchema;
use sep_engine::PaymentAction;
use sep_events::id::{ChainId, EdgeId};
use sep_events::json::Raw;
use sep_events::payment::{PaymentStatus, Statement};
use sep_gateway::policy::payments::Author;
use sep_gateway::{Payments, PrivateDocument, Slot};
use sep_projections::views::{PaymentDetails, PaymentView};
use sep_projections::{Page, Paging};
use serde::Deserialize;

use super::chains::StatusQuery;
use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id, OptionalFields, Options};
use crate::response::ApiResult;

type NotePath = Id<(ChainId, EdgeId, Author)>;

pub(super) async fn list(
    State(payments): Service<Payments>,
    Caller(viewer): Caller,
    Options(filter): Options<StatusQuery<PaymentStatus>>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<Raw<PaymentView>>>> {
    Ok(Json(payments.list(&viewer, filter.status, paging).await?))
}

pub(super) async fn show(
    State(payments): Service<Payments>,
    Caller(viewer): Caller,
    Id((chain, edge)): Id<(ChainId, EdgeId)>,
) -> ApiResult<Json<PaymentDetails>> {
    Ok(Json(payments.show(&viewer, &chain, &edge).await?))
}

#[derive(Default, Deserialize, JsonSchema)]
pub(super) struct Grounds {
    /// With `dismiss` or `mark-paid`: how the payment was settled. It goes into the log.
    statement: Option<Statement>,
}

pub(super) async fn act(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id((chain, edge, action)): Id<(ChainId, EdgeId, PaymentAction)>,
    OptionalFields(Grounds { statement }): OptionalFields<Grounds>,
) -> ApiResult<Json<PaymentDetails>> {
    payments.act(&caller, (&chain, &edge), action, statement, mode).await?;
    Ok(Json(payments.show(&caller, &chain, &edge).await?))
}

pub(super) async fn note(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    Id((chain, edge, author)): NotePath,
) -> ApiResult<Json<Raw<PrivateDocument>>> {
    Ok(Json(payments.read_private(&caller, &Slot::Note(chain, edge, author)).await?))
}

pub(super) async fn put_note(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id((chain, edge, author)): NotePath,
    Fields(note): Fields<PrivateDocument>,
) -> ApiResult<NoContent> {
    payments.leave_note(&caller, (chain, edge, author), note, mode).await?;
    Ok(NoContent)
}
