//! Routes for deliverables, and for those who check them.

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use sep_events::acceptance::AwaitedCheck;
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId};
use sep_events::json::Raw;
use sep_gateway::{Deliverable, Deliverables};
use sep_projections::Page;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id, Options};
use crate::response::{ApiResult, Created};

#[derive(Serialize, JsonSchema)]
pub(super) struct StoredDeliverable {
    /// The deliverable's hash. Send it as `sep:deliverable_hash` in the `ExecutionCompletion`.
    hash: Digest,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct CheckerQuery {
    /// Whether the checker can run scripts.
    #[serde(default)]
    scripts: bool,
}

pub(super) async fn store(
    State(deliverables): Service<Deliverables>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id((chain, edge)): Id<(ChainId, EdgeId)>,
    Fields(result): Fields<Map<String, Value>>,
) -> ApiResult<Created<StoredDeliverable>> {
    Ok(Created(StoredDeliverable { hash: deliverables.store(&caller, (&chain, &edge), result, mode).await? }))
}

pub(super) async fn read(
    State(deliverables): Service<Deliverables>,
    Caller(caller): Caller,
    Id((chain, edge, hash)): Id<(ChainId, EdgeId, Digest)>,
) -> ApiResult<Json<Raw<Deliverable>>> {
    Ok(Json(deliverables.read(&caller, (&chain, &edge), hash).await?))
}

pub(super) async fn awaited(
    State(deliverables): Service<Deliverables>,
    Caller(checker): Caller,
    Options(checker_can): Options<CheckerQuery>,
) -> ApiResult<Json<Page<AwaitedCheck>>> {
    Ok(Json(Page { items: deliverables.awaited_checks(&checker, checker_can.scripts)?, next: None }))
}
