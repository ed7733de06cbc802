//! The routes that redirect the payer to their bank, and receive them back.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_SECURITY_POLICY;
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use sep_events::crypto::Digest;
use sep_events::id::OperationId;
use sep_net::{read_body, read_form};
use serde::Deserialize;

use super::Adapter;
use super::page::{Page, read_state, send_to};
use crate::job::Stop;
use crate::open_banking::{Attempt, Bank, attempt_entry, renew_consent, token_entry};
use crate::provider::Provider;
use sep_gateway::are_equal;

/// The bank answers in the URL's fragment, which only the browser sees, so this script posts it to the
/// adapter.
const SCRIPT: &str = "const form = document.forms[0]; \
    for (const [name, value] of new URLSearchParams(location.hash.slice(1))) \
    form.append(Object.assign(document.createElement('input'), {type: 'hidden', name, value})); \
    history.replaceState(null, '', location.pathname); HTMLFormElement.prototype.submit.call(form);";

pub(super) fn routes() -> Router<Arc<Adapter>> {
    Router::new()
        .route("/open-banking/approve/{state}", get(leave))
        .route("/open-banking/callback", get(forward).post(payer_returned))
}

async fn leave(State(adapter): State<Arc<Adapter>>, Path(state): Path<String>) -> Result<Response, Page> {
    let (operation, Attempt { chain_id, edge_id, nonce, .. }, bank) = find(&adapter, &state).await?;
    let consent = {
        let _turn = adapter.turn(&chain_id, &edge_id).await;
        let job = adapter.wanted(&chain_id, &edge_id, operation).await?.ok_or_else(Page::over)?;
        renew_consent(bank, &job, find(&adapter, &state).await?.1).await
    };
    if let Err(Stop::Declined(..)) = consent {
        // The refusal is in the journal, so if this fails, the exchange's next request learns of it.
        let _ = adapter.attend(&chain_id, &edge_id).await;
    }
    Ok(send_to(bank.approval_url(&consent?.ok_or_else(Page::over)?, &state, &nonce)?.as_str()))
}

async fn forward() -> impl IntoResponse {
    let policy = format!(
        "default-src 'none'; form-action 'self'; script-src 'sha256-{}'",
        BASE64_STANDARD.encode(Digest::of(SCRIPT).as_bytes())
    );
    let page = format!(
        "<!doctype html><title>Returning from your bank</title><form method=post></form><script>{SCRIPT}</script>"
    );
    ([(CONTENT_SECURITY_POLICY, policy)], Html(page))
}

#[derive(Deserialize)]
struct Return {
    state: String,
    code: Option<String>,
    id_token: Option<String>,
}

async fn payer_returned(State(adapter): State<Arc<Adapter>>, body: Body) -> Result<Page, Page> {
    let unreadable = |_| {
        Page::saying(
            StatusCode::BAD_REQUEST,
            "Your bank's answer did not arrive whole. Please use your link again.",
        )
    };
    let back: Return = read_body(body).await.and_then(|form| read_form(&form)).map_err(unreadable)?;
    let (operation, Attempt { chain_id, edge_id, .. }, bank) = find(&adapter, &back.state).await?;
    let approval = back.code.zip(back.id_token);
    if let Some((code, id_token)) = &approval {
        // The consent must not be replaced between this check and the token's arrival.
        let _turn = adapter.turn(&chain_id, &edge_id).await;
        let (_, attempt, _) = find(&adapter, &back.state).await?;
        if !bank.vouches_for(id_token, code, &attempt.consent_id.unwrap_or_default(), &attempt.nonce).await? {
            return Err(Page::saying(
                StatusCode::BAD_REQUEST,
                "This answer is not from your bank, or not for your latest visit. Please use your link again.",
            ));
        }
        adapter
            .journal
            .write(&token_entry(operation), &bank.payers_token(code).await?)
            .await
            .map_err(Stop::from)?;
        adapter.watch(&chain_id, &edge_id).await.map_err(Stop::from)?;
    }
    // The approval is in the journal, so if this fails, the exchange's next request continues from there.
    let _ = adapter.attend(&chain_id, &edge_id).await;
    let outcome = if approval.is_some() {
        "Your bank has your approval. The console will show the payment's outcome."
    } else {
        "The payment was not approved."
    };
    Ok(Page::saying(StatusCode::OK, outcome))
}

async fn find<'a>(adapter: &'a Adapter, state: &str) -> Result<(OperationId, Attempt, &'a Bank), Page> {
    let (Provider::OpenBanking(banks), (operation, secret)) = (&adapter.provider, read_state(state)?) else {
        return Err(Page::unknown());
    };
    let attempt = adapter.journal.read::<Attempt>(&attempt_entry(operation)).await.map_err(Stop::from)?;
    let attempt = attempt.filter(|attempt| are_equal(secret, &attempt.secret)).ok_or_else(Page::unknown)?;
    let bank = banks.bank(&attempt.bank)?;
    Ok((operation, attempt, bank))
}
