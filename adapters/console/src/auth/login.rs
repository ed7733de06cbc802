//! Logging in and out.

use axum::extract::State;
use axum::http::header::SET_COOKIE;
use axum::response::{IntoResponse, Redirect, Response};
use maud::html;
use sep_engine::writer::Failure;
use sep_events::event::RevocationReason;
use sep_events::id::AgentId;
use sep_events::refusal::Refusal;
use sep_http::App;
use sep_http::extract::{HttpCall, Options};
use serde::Deserialize;

use crate::form::notice;
use crate::page::{Page, PageError};
use crate::session::{OpenForm, PersonForm, cookie};

const HOME: &str = "/console";

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Login {
    name: String,
    password: String,
    code: String,
    next: String,
}

pub(crate) async fn form(Options(Login { name, next, .. }): Options<Login>) -> Page {
    page(&name, &next, None)
}

pub(crate) async fn submit(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    OpenForm(login): OpenForm<Login>,
) -> Result<Response, PageError> {
    match app.identity.people.sign_in(&call, &login.name, login.password, &login.code).await {
        Ok(token) => {
            Ok(([(SET_COOKIE, cookie(&app.gateway, &token))], Redirect::to(local(&login.next)))
                .into_response())
        }
        Err(Failure::Refused(refusal)) => Ok(page(&login.name, &login.next, Some(&refusal)).into_response()),
        Err(unavailable) => Err(unavailable.into()),
    }
}

#[derive(Deserialize)]
pub(crate) struct Link {
    agent: AgentId,
    ticket: String,
}

pub(crate) async fn by_link(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    Options(link): Options<Link>,
) -> Result<impl IntoResponse, PageError> {
    let token = app.identity.people.sign_in_by_link(&call, &link.agent, &link.ticket).await?;
    Ok(([(SET_COOKIE, cookie(&app.gateway, &token))], Redirect::to(HOME)))
}

#[derive(Deserialize)]
pub(crate) struct Nothing {}

pub(crate) async fn leave(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    PersonForm(person, _): PersonForm<Nothing>,
) -> Result<impl IntoResponse, PageError> {
    app.identity.tokens.end_token(&call, person.authority, RevocationReason::Requested).await?;
    Ok(([(SET_COOKIE, cookie(&app.gateway, ""))], Redirect::to("/login")))
}

/// Returns `next` if it is a path on this site, and the console's home otherwise. The test is strict because
/// a browser reads `//host` and `/\host` as another site, and strips tabs before it parses a URL.
fn local(next: &str) -> &str {
    let is_path =
        next.strip_prefix('/').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_alphabetic()));
    if is_path && next.bytes().all(|byte| byte.is_ascii_graphic()) { next } else { HOME }
}

fn page(name: &str, next: &str, refusal: Option<&Refusal>) -> Page {
    let content = html! {
        (notice(refusal, []))
        form method="post" action="/login" {
            input type="hidden" name="next" value=(next);
            label { "Name" input name="name" value=(name) placeholder="name@participant" autocomplete="username" autocapitalize="none" required autofocus[name.is_empty()]; }
            label { "Password" input type="password" name="password" autocomplete="current-password" required autofocus[!name.is_empty()]; }
            label { "Code from your authenticator app" input name="code" inputmode="numeric" autocomplete="one-time-code" required; }
            button.primary { "Log in" }
        }
    };
    Page::card("Log in", &content).after(refusal)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_leads_to_no_other_site() {
        for next in
            ["https://evil.example", "//evil.example", "/\\evil.example", "/\t/evil.example", "/a\r\nb", ""]
        {
            assert_eq!(local(next), HOME, "{next:?}");
        }
        assert_eq!(local("/oauth/authorize?a=b"), "/oauth/authorize?a=b");
    }
}
