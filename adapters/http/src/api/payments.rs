//! Routes for payments, and for the private accounts and notes that participants share with payment adapters.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use sep_engine::PaymentAction;
use sep_events::id::{ChainId, EdgeId, ParticipantId, Rail};
use sep_events::json::Raw;
use sep_events::payment::PaymentStatus;
use sep_gateway::policy::payments::Author;
use sep_gateway::{Payments, PrivateDocument, Slot};
use sep_projections::views::{PaymentDetails, PaymentView};
use sep_projections::{Page, Paging};

use super::chains::StatusQuery;
use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id, Options};
use crate::response::ApiResult;

type NotePath = Id<(ChainId, EdgeId, Author)>;
type AccountPath = Id<(ParticipantId, Rail)>;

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

pub(super) async fn act(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id((chain, edge, action)): Id<(ChainId, EdgeId, PaymentAction)>,
) -> ApiResult<Json<PaymentDetails>> {
    payments.act(&caller, (&chain, &edge), action, mode).await?;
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
    payments.write_private(&caller, &Slot::Note(chain, edge, author), Some(note), mode).await?;
    Ok(NoContent)
}

pub(super) async fn account(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    Id((owner, rail)): AccountPath,
) -> ApiResult<Json<Raw<PrivateDocument>>> {
    Ok(Json(payments.read_private(&caller, &Slot::Account(owner, rail)).await?))
}

pub(super) async fn put_account(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id((owner, rail)): AccountPath,
    Fields(account): Fields<PrivateDocument>,
) -> ApiResult<NoContent> {
    payments.write_private(&caller, &Slot::Account(owner, rail), Some(account), mode).await?;
    Ok(NoContent)
}

pub(super) async fn delete_account(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id((owner, rail)): AccountPath,
) -> ApiResult<NoContent> {
    payments.write_private(&caller, &Slot::Account(owner, rail), None, mode).await?;
    Ok(NoContent)
}
