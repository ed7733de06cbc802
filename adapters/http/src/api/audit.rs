//! Routes for checking, searching and exporting the logs.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use schemars::JsonSchema;
use sep_events::event::Recorded;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::json::Raw;
use sep_gateway::security::{self, SecurityLog};
use sep_gateway::{Audit, MerkleProof};
use sep_gateway::{WitnessStatus, Witnessing};
use sep_projections::views::{Book, StatementForm};
use sep_projections::{EventFilter, Found, Page, Paging, Period};
use sep_verifier::Bundle;
use sep_verifier::SignedCheckpoint;
use serde::Deserialize;

use crate::app::Service;
use crate::extract::{Caller, Id, Options};
use crate::response::{ApiResult, EventLines, LedgerCsv};

pub(super) async fn checkpoint(State(audit): Service<Audit>) -> ApiResult<String> {
    Ok(audit.checkpoint().await?.to_string())
}

pub(super) async fn witnessed(State(witnessing): Service<Witnessing>) -> ApiResult<Json<WitnessStatus>> {
    Ok(Json(witnessing.status().await?))
}

pub(super) async fn witnessed_history(
    State(witnessing): Service<Witnessing>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<SignedCheckpoint>>> {
    Ok(Json(witnessing.history(paging).await?))
}

pub(super) async fn keys(State(audit): Service<Audit>) -> ApiResult<Json<Page<Raw<Recorded>>>> {
    Ok(Json(audit.keys().await?))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct InclusionQuery {
    sequence: u64,
    size: u64,
}

pub(super) async fn inclusion(
    State(audit): Service<Audit>,
    Options(InclusionQuery { sequence, size }): Options<InclusionQuery>,
) -> ApiResult<Json<MerkleProof>> {
    Ok(Json(audit.inclusion(sequence, size).await?))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct ConsistencyQuery {
    from: u64,
    to: u64,
}

pub(super) async fn consistency(
    State(audit): Service<Audit>,
    Options(ConsistencyQuery { from, to }): Options<ConsistencyQuery>,
) -> ApiResult<Json<MerkleProof>> {
    Ok(Json(audit.consistency(from, to).await?))
}

pub(super) async fn search(
    State(audit): Service<Audit>,
    Caller(auditor): Caller,
    Options(filter): Options<EventFilter>,
    Options(period): Options<Period>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<Found>>> {
    Ok(Json(audit.search(&auditor, &filter, period, paging).await?))
}

pub(super) async fn bundle(
    State(audit): Service<Audit>,
    Caller(viewer): Caller,
    Id(id): Id<ChainId>,
) -> ApiResult<Json<Bundle>> {
    Ok(Json(audit.bundle(&viewer, &id).await?))
}

pub(super) async fn events(
    State(audit): Service<Audit>,
    Caller(auditor): Caller,
    Options(paging): Options<Paging>,
) -> ApiResult<EventLines> {
    Ok(EventLines(Body::from_stream(audit.export_events(auditor, paging).await?)))
}

pub(super) async fn ledger(
    State(audit): Service<Audit>,
    Caller(viewer): Caller,
    Options(period): Options<Period>,
) -> ApiResult<LedgerCsv> {
    Ok(LedgerCsv("ledger", Body::from_stream(audit.export_book(viewer, Book::Ledger, period).await?)))
}

pub(super) async fn deliveries(
    State(audit): Service<Audit>,
    Caller(viewer): Caller,
    Options(period): Options<Period>,
) -> ApiResult<LedgerCsv> {
    Ok(LedgerCsv("deliveries", Body::from_stream(audit.export_book(viewer, Book::Deliveries, period).await?)))
}

pub(super) async fn statement(
    State(audit): Service<Audit>,
    Caller(viewer): Caller,
    Id(owner): Id<ParticipantId>,
    Options(form): Options<StatementForm>,
    Options(period): Options<Period>,
) -> ApiResult<LedgerCsv> {
    Ok(LedgerCsv("statement", Body::from_stream(audit.export_statement(viewer, owner, form, period).await?)))
}

pub(super) async fn security_log(
    State(log): Service<SecurityLog>,
    Caller(viewer): Caller,
    Options(filter): Options<security::Filter>,
    Options(paging): Options<Paging>,
) -> ApiResult<Json<Page<security::Item>>> {
    Ok(Json(log.search(&viewer, filter, paging).await?))
}
