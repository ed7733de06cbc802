//! The routes that send a payer to its bank for 3-D Secure, and receive it back.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse as _, Response};
use axum::routing::get;
use maud::html;
use sep_events::id::{ChainId, EdgeId, OperationId};
use sep_gateway::are_equal;

use super::Adapter;
use super::page::{Page, read_state, send_to};
use crate::card::{Attempt, Card, attempt_entry};
use crate::job::Stop;
use crate::provider::Provider;

pub(super) fn routes() -> Router<Arc<Adapter>> {
    Router::new()
        .route("/stripe/confirm/{state}", get(leave))
        .route("/stripe/return/{state}", get(payer_returned))
}

struct Visit<'a> {
    card: &'a Card,
    operation: OperationId,
    attempt: Attempt,
    payment: (ChainId, EdgeId),
}

async fn find<'a>(adapter: &'a Adapter, state: &str) -> Result<Visit<'a>, Page> {
    let (Provider::Card(card), (operation, secret)) = (&adapter.provider, read_state(state)?) else {
        return Err(Page::unknown());
    };
    let attempt = adapter.journal.read::<Attempt>(&attempt_entry(operation)).await.map_err(Stop::from)?;
    let attempt = attempt.filter(|attempt| are_equal(secret, &attempt.secret)).ok_or_else(Page::unknown)?;
    Ok(Visit { card, operation, payment: attempt.payment().ok_or_else(Page::unknown)?, attempt })
}

async fn leave(State(adapter): State<Arc<Adapter>>, Path(state): Path<String>) -> Result<Response, Page> {
    let Visit { card, operation, attempt, payment: (chain, edge) } = find(&adapter, &state).await?;
    let banks_page = {
        let _turn = adapter.turn(&chain, &edge).await;
        let job = adapter.wanted(&chain, &edge, operation).await?.ok_or_else(Page::over)?;
        card.challenge(&job, &attempt).await?
    };
    Ok(match banks_page {
        Some(url) => send_to(url.as_str()),
        None => payer_returned(State(adapter), Path(state)).await.into_response(),
    })
}

async fn payer_returned(
    State(adapter): State<Arc<Adapter>>,
    Path(state): Path<String>,
) -> Result<Page, Page> {
    let Visit { operation, payment: (chain, edge), .. } = find(&adapter, &state).await?;
    if adapter.wanted(&chain, &edge, operation).await?.is_some() {
        adapter.attend(&chain, &edge).await.map_err(Stop::from)?;
    }
    let payment = adapter.exchange.payment(chain.as_str(), edge.as_str()).await.map_err(Stop::from)?;
    Ok(match payment.get("status").and_then(|status| status.as_str()) {
        Some("requires_action") => Page(
            StatusCode::OK,
            html! {
                p { "Your bank has not approved the payment." }
                p { a href={ "../confirm/" (state) } { "Try again" } }
            },
        ),
        Some("authorized") => Page::saying(
            StatusCode::OK,
            "The money is reserved on your card. You can go back to the console.",
        ),
        Some("declined") => Page::saying(StatusCode::OK, "Your card was declined."),
        _ => Page::over(),
    })
}
