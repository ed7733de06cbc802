//! The few pages that an adapter shows to a person.

use axum::http::StatusCode;
use axum::http::header::REFERRER_POLICY;
use axum::response::{Html, IntoResponse, Redirect, Response};
use maud::{DOCTYPE, Markup, html};
use sep_events::id::OperationId;

use crate::job::Stop;

pub(super) struct Page(pub StatusCode, pub Markup);

impl Page {
    pub(super) fn saying(status: StatusCode, sentence: &str) -> Self {
        Self(status, html! { p { (sentence) } })
    }

    pub(super) fn unknown() -> Self {
        Self::saying(StatusCode::NOT_FOUND, "This link is not for any payment.")
    }

    pub(super) fn over() -> Self {
        Self::saying(
            StatusCode::OK,
            "This payment needs nothing more from you. You can go back to the console.",
        )
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let document = html! {
            (DOCTYPE)
            html lang="en" {
                head { meta charset="utf-8"; meta name="viewport" content="width=device-width, initial-scale=1"; title { "Payments" } }
                body { main { (self.1) } }
            }
        };
        (self.0, [(REFERRER_POLICY, "no-referrer")], Html(document.into_string())).into_response()
    }
}

impl From<Stop> for Page {
    fn from(stop: Stop) -> Self {
        tracing::warn!(?stop, "a person's visit failed");
        match stop {
            Stop::Declined(reason, _) => {
                Self::saying(StatusCode::BAD_REQUEST, &format!("That did not work: {reason}."))
            }
            Stop::Unknown(_) => Self::saying(
                StatusCode::SERVICE_UNAVAILABLE,
                "That could not be completed just now. Please use your link again.",
            ),
        }
    }
}

/// Sends the person on. The link that they came by holds a secret, so the next site is not told of it.
pub(super) fn send_to(url: &str) -> Response {
    ([(REFERRER_POLICY, "no-referrer")], Redirect::to(url)).into_response()
}

/// Splits the last part of a payer's link into its operation and its secret.
pub(super) fn read_state(state: &str) -> Result<(OperationId, &str), Page> {
    state
        .split_once('.')
        .and_then(|(operation, secret)| Some((operation.parse().ok()?, secret)))
        .ok_or_else(Page::unknown)
}
