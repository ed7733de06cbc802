//! The device flow's page (RFC 8628): a person types the code that a device shows.

use axum::extract::State;
use maud::html;
use sep_engine::writer::Failure;
use sep_events::refusal::Refusal;
use serde::Deserialize;

use super::consent::question;
use super::page::{Detour, Page, notice};
use super::session::{Person, Signed};
use crate::gateway::{Call, Denial};
use crate::http::Node;
use crate::http::extract::Options;

#[derive(Deserialize)]
pub(in crate::http) struct Typed {
    #[serde(default)]
    user_code: String,
}

#[derive(Deserialize)]
pub(in crate::http) struct Answer {
    decision: String,
}

pub(in crate::http) async fn ask(
    State(gateway): Node,
    call: Call,
    person: Person,
    Options(typed): Options<Typed>,
) -> Result<Page, Detour> {
    if typed.user_code.is_empty() {
        return Ok(form(None));
    }
    let (user_code, device, _) =
        match gateway.waiting_device(&call, &person.authority, &typed.user_code).await {
            Err(Denial::Failed(Failure::Refused(refusal))) => return Ok(form(Some(&refusal))),
            waiting => waiting?,
        };
    let application = gateway.application(device.client_id.as_str()).await?;
    let warning = html! {
        p.notice { "Go on only if a device in front of you shows " strong { (user_code) } ". If someone sent you this code, deny it." }
    };
    Ok(question(
        &person,
        &application,
        &device.scopes,
        &format!("/oauth/device?user_code={user_code}"),
        &warning,
    ))
}

pub(in crate::http) async fn answer(
    State(gateway): Node,
    call: Call,
    Options(typed): Options<Typed>,
    Signed(person, answer): Signed<Answer>,
) -> Result<Page, Detour> {
    let is_allowed = answer.decision == "allow";
    gateway.answer_device(&call, &person.authority, &typed.user_code, is_allowed).await?;
    let title = if is_allowed { "The device is connected" } else { "The device was denied" };
    Ok(Page::card(title, &html! { p { "You can close this page." } }))
}

fn form(refusal: Option<&Refusal>) -> Page {
    let content = html! {
        (notice(refusal))
        form action="/oauth/device" {
            label { "The code that the device shows" input name="user_code" autocomplete="off" autocapitalize="characters" required autofocus; }
            button.primary { "Continue" }
        }
    };
    Page::card("Connect a device", &content).after(refusal)
}
