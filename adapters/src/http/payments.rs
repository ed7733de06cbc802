//! Routes for one payment, and for what its payer and its adapter keep between themselves.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use sep_engine::{PaymentAction, Request};
use sep_events::id::{ChainId, EdgeId, ParticipantId, Rail};
use serde_json::{Map, Value};

use super::Node;
use super::extract::{Caller, Fields, Id};
use crate::gateway::{Author, Mode, Reply, Slot};

type NotePath = Id<(ChainId, EdgeId, Author)>;
type AccountPath = Id<(ParticipantId, Rail)>;
type Document = Fields<Map<String, Value>>;

pub(super) async fn show(
    State(gateway): Node,
    Caller(viewer): Caller,
    Id((chain, edge)): Id<(ChainId, EdgeId)>,
) -> Result<impl IntoResponse, Reply> {
    Ok(Json(gateway.payment(&viewer, &chain, &edge).await?))
}

pub(super) async fn act(
    State(gateway): Node,
    Caller(caller): Caller,
    mode: Mode,
    Id((chain, edge, action)): Id<(ChainId, EdgeId, PaymentAction)>,
) -> Result<impl IntoResponse, Reply> {
    gateway
        .request(
            caller.clone(),
            Request::Payment { chain_id: chain.clone(), edge_id: edge.clone(), action },
            mode,
        )
        .await?;
    Ok(Json(gateway.payment(&caller, &chain, &edge).await?))
}

pub(super) async fn note(
    node: Node,
    caller: Caller,
    Id((chain, edge, author)): NotePath,
) -> Result<impl IntoResponse, Reply> {
    read(node, caller, Slot::Note(chain, edge, author)).await
}

pub(super) async fn put_note(
    node: Node,
    caller: Caller,
    mode: Mode,
    Id((chain, edge, author)): NotePath,
    Fields(note): Document,
) -> Result<StatusCode, Reply> {
    write(node, caller, mode, Slot::Note(chain, edge, author), Some(note)).await
}

pub(super) async fn account(
    node: Node,
    caller: Caller,
    Id((participant, rail)): AccountPath,
) -> Result<impl IntoResponse, Reply> {
    read(node, caller, Slot::Account(participant, rail)).await
}

pub(super) async fn put_account(
    node: Node,
    caller: Caller,
    mode: Mode,
    Id((participant, rail)): AccountPath,
    Fields(account): Document,
) -> Result<StatusCode, Reply> {
    write(node, caller, mode, Slot::Account(participant, rail), Some(account)).await
}

pub(super) async fn delete_account(
    node: Node,
    caller: Caller,
    mode: Mode,
    Id((participant, rail)): AccountPath,
) -> Result<StatusCode, Reply> {
    write(node, caller, mode, Slot::Account(participant, rail), None).await
}

async fn read(State(gateway): Node, Caller(caller): Caller, slot: Slot) -> Result<impl IntoResponse, Reply> {
    Ok(([(CONTENT_TYPE, "application/json")], gateway.read_private(&caller, &slot).await?))
}

async fn write(
    State(gateway): Node,
    Caller(caller): Caller,
    mode: Mode,
    slot: Slot,
    document: Option<Map<String, Value>>,
) -> Result<StatusCode, Reply> {
    gateway.write_private(caller, slot, document, mode).await?;
    Ok(StatusCode::NO_CONTENT)
}
