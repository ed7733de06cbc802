//! Routes for deliverables, and for those who check them.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use sep_events::acceptance::AwaitedCheck;
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId};
use sep_projections::Page;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Node;
use super::extract::{Caller, Fields, Id, Options};
use crate::gateway::{Mode, Reply};

#[derive(Serialize, JsonSchema)]
pub(super) struct Stored {
    /// For `sep:deliverable_hash` in the `ExecutionCompletion`.
    hash: Digest,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Ability {
    /// Whether the checker can run scripts.
    #[serde(default)]
    scripts: bool,
}

pub(super) async fn store(
    State(gateway): Node,
    Caller(caller): Caller,
    mode: Mode,
    Id((chain, edge)): Id<(ChainId, EdgeId)>,
    Fields(result): Fields<Map<String, Value>>,
) -> Result<(StatusCode, Json<Stored>), Reply> {
    Ok((
        StatusCode::CREATED,
        Json(Stored { hash: gateway.store_deliverable(&caller, (&chain, &edge), result, mode).await? }),
    ))
}

pub(super) async fn read(
    State(gateway): Node,
    Caller(caller): Caller,
    Id((chain, edge, hash)): Id<(ChainId, EdgeId, Digest)>,
) -> Result<impl IntoResponse, Reply> {
    Ok(([(CONTENT_TYPE, "application/json")], gateway.deliverable(&caller, (&chain, &edge), hash).await?))
}

pub(super) async fn awaited(
    State(gateway): Node,
    Caller(checker): Caller,
    Options(ability): Options<Ability>,
) -> Result<Json<Page<AwaitedCheck>>, Reply> {
    Ok(Json(Page { items: gateway.awaited_checks(&checker, ability.scripts)?, next: None }))
}
