//! The HTML document around every page, and the error page.

use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{IntoResponse, Redirect, Response};
use maud::{DOCTYPE, Markup, html};
use sep_engine::writer::Failure;
use sep_events::refusal::Refusal;
use sep_identity::Denial;

pub(crate) struct Page {
    pub status: StatusCode,
    pub title: String,
    pub body: Markup,
    /// Another origin that a form on this page may redirect to. It is added to the CSP's `form-action`.
    pub leads_to: Option<String>,
}

impl Page {
    /// Builds a page that is one narrow card, for a single task such as logging in.
    pub(crate) fn card(title: &str, content: &Markup) -> Self {
        let body = html! {
            main.narrow {
                p.brand { "sep" }
                section.card { h1 { (title) } (content) }
            }
        };
        Self { status: StatusCode::OK, title: title.to_owned(), body, leads_to: None }
    }

    /// Gives the page the HTTP status of `refusal`, if there is one.
    pub(crate) fn after(self, refusal: Option<&Refusal>) -> Self {
        Self { status: refusal.map_or(self.status, status_of), ..self }
    }
}

/// Returns the refusal's HTTP status, with 403 in place of 401. A 401 needs a `WWW-Authenticate` challenge,
/// which a login form does not have.
fn status_of(refusal: &Refusal) -> StatusCode {
    match StatusCode::from_u16(refusal.code.wire().http_status) {
        Ok(StatusCode::UNAUTHORIZED) | Err(_) => StatusCode::FORBIDDEN,
        Ok(status) => status,
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let policy = format!(
            "default-src 'none'; style-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'; form-action 'self' {}",
            self.leads_to.unwrap_or_default()
        );
        let document = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) " · sep" }
                    link rel="icon" href="data:,";
                    link rel="stylesheet" href="/style.css";
                }
                body { (self.body) }
            }
        };
        let headers =
            [(CONTENT_TYPE, "text/html; charset=utf-8"), (CONTENT_SECURITY_POLICY, policy.trim_end())];
        (self.status, headers, document.into_string()).into_response()
    }
}

/// An error page or a redirect, sent in place of the requested page.
pub(crate) enum PageError {
    Problem(StatusCode, String),
    To(String),
}

impl IntoResponse for PageError {
    fn into_response(self) -> Response {
        match self {
            Self::Problem(status, reason) => {
                let page = Page::card(
                    "That did not work",
                    &html! { p.notice.bad role="alert" { (reason) } a href="/console" { "Go to the console" } },
                );
                Page { status, ..page }.into_response()
            }
            Self::To(place) => Redirect::to(&place).into_response(),
        }
    }
}

impl<T: Into<Denial>> From<T> for PageError {
    fn from(denial: T) -> Self {
        match denial.into() {
            Denial::OAuth(_, description) => Self::Problem(StatusCode::BAD_REQUEST, description),
            Denial::Failed(Failure::Refused(refusal)) => Self::Problem(status_of(&refusal), refusal.reason),
            Denial::Failed(Failure::Unavailable(cause)) => {
                Self::Problem(StatusCode::SERVICE_UNAVAILABLE, format!("Try again in a moment: {cause}."))
            }
        }
    }
}
