//! The device flow's page (RFC 8628): a person types the code that a device shows.

use axum::extract::State;
use maud::html;
use sep_engine::writer::Failure;
use sep_events::authority::Scopes;
use sep_events::refusal::Refusal;
use sep_gateway::Gateway;
use sep_http::Service;
use sep_http::extract::{HttpCall, Options};
use sep_identity::{Consents, Denial};
use serde::Deserialize;

use super::question::{Question, Signing};
use crate::form::notice;
use crate::page::{Page, PageError};
use crate::session::{Person, PersonForm};

#[derive(Deserialize)]
pub(crate) struct UserCodeQuery {
    #[serde(default)]
    user_code: String,
}

#[derive(Deserialize)]
pub(crate) struct Decision {
    decision: String,
}

pub(crate) async fn ask(
    State(consents): Service<Consents>,
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    person: Person,
    Options(typed): Options<UserCodeQuery>,
) -> Result<Page, PageError> {
    if typed.user_code.is_empty() {
        return Ok(form(None));
    }
    let (user_code, device, _) =
        match consents.waiting_device(&call, &person.authority, &typed.user_code).await {
            Err(Denial::Failed(Failure::Refused(refusal))) => return Ok(form(Some(&refusal))),
            waiting => waiting?,
        };
    let application = consents.application(device.client_id.as_str()).await?;
    let warning = html! {
        p.notice { "Go on only if a device in front of you shows " strong { (user_code) } ". If someone sent you this code, deny it." }
    };
    // A code can be passed on, so the person may not be where the device is. It gets no signing of its own.
    let signing =
        Some(Signing::of(&gateway, &person, &application)).filter(|signing| *signing == Signing::Always);
    let question = Question {
        application: &application,
        asked: &device.scopes,
        offered: &Scopes::new(),
        signing: signing.unwrap_or(Signing::Never),
        note: warning,
    };
    Ok(question.page(&person, &format!("/oauth/device?user_code={user_code}")))
}

pub(crate) async fn answer(
    State(consents): Service<Consents>,
    HttpCall(call): HttpCall,
    Options(typed): Options<UserCodeQuery>,
    PersonForm(person, answer): PersonForm<Decision>,
) -> Result<Page, PageError> {
    let is_allowed = answer.decision == "allow";
    consents.answer_device(&call, &person.authority, &typed.user_code, is_allowed).await?;
    let title = if is_allowed { "The device is connected" } else { "The device was denied" };
    Ok(Page::card(title, &html! { p { "You can close this page." } }))
}

fn form(refusal: Option<&Refusal>) -> Page {
    let content = html! {
        (notice(refusal, []))
        form action="/oauth/device" {
            label { "The code that the device shows" input name="user_code" autocomplete="off" autocapitalize="characters" required autofocus; }
            button.primary { "Continue" }
        }
    };
    Page::card("Connect a device", &content).after(refusal)
}
