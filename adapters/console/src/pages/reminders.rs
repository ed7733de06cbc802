//! Stopping reminders by the link in one, which needs no login. A mail program may post to it too (RFC 8058).

use axum::extract::State;
use maud::html;
use sep_events::id::AgentId;
use sep_gateway::are_equal;
use sep_http::App;
use sep_http::extract::Options;
use sep_mail::stop_ticket;
use serde::Deserialize;

use crate::page::{Page, PageError};

#[derive(Deserialize)]
pub(crate) struct Link {
    agent: AgentId,
    ticket: String,
}

/// Only asks, because mail scanners open every link.
pub(crate) async fn ask(Options(_): Options<Link>) -> Page {
    let content = html! {
        p { "Nobody will then tell you when a deadline is near." }
        form method="post" { button.primary { "Stop the reminders" } }
    };
    Page::card("Stop the reminders?", &content)
}

pub(crate) async fn stop(
    State(app): State<App>,
    Options(Link { agent, ticket }): Options<Link>,
) -> Result<Page, PageError> {
    let people = &app.identity.people;
    app.gateway.exchange.catch_up().await?;
    let is_theirs =
        |address: String| are_equal(stop_ticket(app.gateway.exchange.key(), &agent, &address), &ticket);
    if !people.preferences(&agent).await?.address.is_some_and(is_theirs) {
        let content = html! { p { "If reminders still come, use the link in the latest one." } };
        return Ok(Page::card("This link has been used, or is out of date", &content));
    }
    people.prefer(&agent, |chosen| chosen.address = None).await?;
    let content = html! { p { "To start them again, give your address under " a href="/console/settings" { "Settings" } "." } };
    Ok(Page::card("The reminders have stopped", &content))
}
