//! Routes for checking the log. A checkpoint or a proof tells nothing of any event, so any agent may
//! have them.

use axum::Json;
use axum::extract::State;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use sep_events::authority::Scope;
use sep_events::id::ChainId;
use sep_events::refusal::Code;
use sep_projections::{EventFilter, Paging, Period};
use sep_verifier::Proof;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Node;
use super::extract::{Caller, Id, Options};
use crate::gateway::Reply;

pub(super) async fn checkpoint(State(gateway): Node) -> Result<String, Reply> {
    Ok(gateway.checkpoint().await?.to_string())
}

pub(super) async fn keys(State(gateway): Node) -> Result<impl IntoResponse, Reply> {
    let (store, _) = gateway.read().await?;
    Ok(Json(sep_projections::Page { items: store.key_events().await?, next: None }))
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Inclusion {
    sequence: u64,
    size: u64,
}

pub(super) async fn inclusion(
    State(gateway): Node,
    Options(Inclusion { sequence, size }): Options<Inclusion>,
) -> Result<Json<Value>, Reply> {
    let (store, head) = gateway.read().await?;
    proved(
        if size <= head { store.inclusion_proof(sequence, size).await? } else { None },
        "sequence",
        "size",
        head,
    )
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Consistency {
    from: u64,
    to: u64,
}

pub(super) async fn consistency(
    State(gateway): Node,
    Options(Consistency { from, to }): Options<Consistency>,
) -> Result<Json<Value>, Reply> {
    let (store, head) = gateway.read().await?;
    proved(if to <= head { store.consistency_proof(from, to).await? } else { None }, "from", "to", head)
}

fn proved(proof: Option<Proof>, lower: &str, upper: &str, head: u64) -> Result<Json<Value>, Reply> {
    let proof = proof.ok_or_else(|| {
        Code::InvalidFormat.because(format_args!("expected 1 <= {lower} <= {upper} <= {head}"))
    })?;
    Ok(Json(json!({"proof": proof})))
}

pub(super) async fn search(
    State(gateway): Node,
    Caller(auditor): Caller,
    Options(filter): Options<EventFilter>,
    Options(period): Options<Period>,
    Options(paging): Options<Paging>,
) -> Result<impl IntoResponse, Reply> {
    auditor.require(Scope::Audit)?;
    let (store, head) = gateway.read().await?;
    Ok(Json(store.search_events(&filter, period, paging, head).await?))
}

pub(super) async fn bundle(
    State(gateway): Node,
    Caller(viewer): Caller,
    Id(id): Id<ChainId>,
) -> Result<impl IntoResponse, Reply> {
    Ok(Json(gateway.bundle(&viewer, &id).await?))
}
