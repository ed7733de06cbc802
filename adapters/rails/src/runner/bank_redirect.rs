//! The routes that redirect the payer to their bank, and receive them back.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use axum::response::{Html, IntoResponse, Redirect};
use axum::routing::get;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use sep_events::crypto::Digest;
use sep_events::id::OperationId;
use sep_net::{read_body, read_form};
use serde::Deserialize;

use super::{Adapter, Provider};
use crate::job::Stop;
use crate::open_banking::{Attempt, Bank, attempt_entry, token_entry};

/// The bank answers in the URL's fragment, which only the browser sees, so this script posts it to the
/// adapter.
const SCRIPT: &str = "const form = document.forms[0]; \
    for (const [name, value] of new URLSearchParams(location.hash.slice(1))) \
    form.append(Object.assign(document.createElement('input'), {type: 'hidden', name, value})); \
    history.replaceState(null, '', location.pathname); HTMLFormElement.prototype.submit.call(form);";

type Page = (StatusCode, &'static str);

const UNKNOWN: Page = (StatusCode::NOT_FOUND, "This link is not for any payment.");
const UNREADABLE: Page =
    (StatusCode::BAD_REQUEST, "Your bank's answer did not arrive whole. Please use your link again.");
const TRY_AGAIN: Page = (
    StatusCode::SERVICE_UNAVAILABLE,
    "The payment could not be completed just now. Please use your link again.",
);

impl From<Stop> for Page {
    fn from(stop: Stop) -> Self {
        tracing::warn!(?stop, "a payer's visit failed");
        TRY_AGAIN
    }
}

pub(super) fn routes() -> Router<Arc<Adapter>> {
    Router::new()
        .route("/open-banking/approve/{state}", get(leave))
        .route("/open-banking/callback", get(forward).post(payer_returned))
}

async fn leave(
    State(adapter): State<Arc<Adapter>>,
    Path(state): Path<String>,
) -> Result<impl IntoResponse, Page> {
    let (_, attempt, bank) = find(&adapter, &state).await?;
    let url = bank.approval_url(&attempt.consent_id, &state, &attempt.nonce)?;
    Ok(([(REFERRER_POLICY, "no-referrer")], Redirect::to(url.as_str())))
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

async fn payer_returned(State(adapter): State<Arc<Adapter>>, body: Body) -> Result<&'static str, Page> {
    let back: Return = read_body(body).await.and_then(|form| read_form(&form)).map_err(|_| UNREADABLE)?;
    let (operation, attempt, bank) = find(&adapter, &back.state).await?;
    let approval = back.code.zip(back.id_token);
    if let Some((code, id_token)) = &approval {
        if !bank.vouches_for(id_token, code, &attempt.consent_id, &attempt.nonce).await? {
            return Err((
                StatusCode::BAD_REQUEST,
                "This answer is not from your bank, or not for this payment.",
            ));
        }
        adapter
            .journal
            .write(&token_entry(operation), &bank.payers_token(code).await?)
            .await
            .map_err(Stop::from)?;
    }
    // The approval is in the journal, so if this fails, the exchange's next request continues from there.
    let _ = adapter.attend(&attempt.chain_id, &attempt.edge_id).await;
    Ok(if approval.is_some() {
        "Your bank has your approval. The exchange will show the payment's outcome."
    } else {
        "The payment was not approved."
    })
}

async fn find<'a>(adapter: &'a Adapter, state: &str) -> Result<(OperationId, Attempt, &'a Bank), Page> {
    let (Provider::OpenBanking(banks), Some((operation, secret))) =
        (&adapter.provider, state.split_once('.'))
    else {
        return Err(UNKNOWN);
    };
    let operation = operation.parse().map_err(|_| UNKNOWN)?;
    let attempt: Attempt =
        adapter.journal.read(&attempt_entry(operation)).await.map_err(Stop::from)?.ok_or(UNKNOWN)?;
    aws_lc_rs::constant_time::verify_slices_are_equal(secret.as_bytes(), attempt.secret.as_bytes())
        .map_err(|_| UNKNOWN)?;
    let bank = banks.bank(&attempt.bank)?;
    Ok((operation, attempt, bank))
}
