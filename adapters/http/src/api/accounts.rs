//! Routes for rails, and for the private accounts that participants have on them.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use schemars::JsonSchema;
use sep_engine::Account;
use sep_events::id::{ParticipantId, Rail};
use sep_events::json::Raw;
use sep_events::rail::{AccountCheck, AccountUse, AccountVerdict, RailTerms, SetupTicket};
use sep_gateway::{Payments, PrivateDocument, RailView, Slot, UncheckedAccount};
use sep_projections::Page;
use serde::{Deserialize, Serialize};

use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id};
use crate::response::ApiResult;

type AccountPath = Id<(ParticipantId, Rail)>;

pub(super) async fn rails(State(payments): Service<Payments>) -> ApiResult<Json<Page<RailView>>> {
    Ok(Json(Page { items: payments.rails().await?, next: None }))
}

pub(super) async fn declare_rail(
    State(payments): Service<Payments>,
    Caller(adapter): Caller,
    HttpMode(mode): HttpMode,
    Id(rail): Id<Rail>,
    Fields(terms): Fields<RailTerms>,
) -> ApiResult<NoContent> {
    payments.declare_rail(adapter, rail, terms, mode).await?;
    Ok(NoContent)
}

pub(super) async fn unchecked(
    State(payments): Service<Payments>,
    Caller(adapter): Caller,
    Id(rail): Id<Rail>,
) -> ApiResult<Json<Page<UncheckedAccount>>> {
    Ok(Json(Page { items: payments.unchecked_accounts(&adapter, &rail).await?, next: None }))
}

pub(super) async fn show(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    Id((owner, rail)): AccountPath,
) -> ApiResult<Json<Raw<PrivateDocument>>> {
    Ok(Json(payments.read_private(&caller, &Slot::Account(owner, rail)).await?))
}

pub(super) async fn register(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id((owner, rail)): AccountPath,
    Fields(account): Fields<PrivateDocument>,
) -> ApiResult<NoContent> {
    payments.register_account(&caller, (&owner, &rail), Some(account), mode).await?;
    Ok(NoContent)
}

pub(super) async fn remove(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id((owner, rail)): AccountPath,
) -> ApiResult<NoContent> {
    payments.register_account(&caller, (&owner, &rail), None, mode).await?;
    Ok(NoContent)
}

pub(super) async fn standing(
    State(payments): Service<Payments>,
    Caller(caller): Caller,
    Id((owner, rail)): AccountPath,
) -> ApiResult<Json<Account>> {
    Ok(Json(payments.account_standing(&caller, &owner, &rail).await?))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Finding {
    /// The revision that was checked. Read it before you read the account.
    revision: u64,
    verdict: AccountVerdict,
}

pub(super) async fn record_check(
    State(payments): Service<Payments>,
    Caller(adapter): Caller,
    HttpMode(mode): HttpMode,
    Id((participant_id, rail)): AccountPath,
    Fields(Finding { revision, verdict }): Fields<Finding>,
) -> ApiResult<NoContent> {
    payments.record_check(adapter, AccountCheck { participant_id, rail, revision, verdict }, mode).await?;
    Ok(NoContent)
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Setup {
    #[serde(rename = "for")]
    purpose: AccountUse,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct SetupLink {
    /// A page for a person to open within an hour. Whoever has it can set the account up.
    url: String,
}

pub(super) async fn begin_setup(
    State(payments): Service<Payments>,
    Caller(admin): Caller,
    HttpMode(mode): HttpMode,
    Id((owner, rail)): AccountPath,
    Fields(Setup { purpose }): Fields<Setup>,
) -> ApiResult<Json<SetupLink>> {
    Ok(Json(SetupLink { url: payments.begin_setup(&admin, (&owner, &rail), purpose, mode).await? }))
}

pub(super) async fn ticket(
    State(payments): Service<Payments>,
    Caller(adapter): Caller,
    Id((owner, rail)): AccountPath,
) -> ApiResult<Json<SetupTicket>> {
    Ok(Json(payments.ticket(&adapter, &owner, &rail).await?))
}
