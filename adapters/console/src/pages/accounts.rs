//! A participant's accounts on each rail, and the way to the provider's own pages for setting one up.

use axum::extract::State;
use maud::{Markup, html};
use sep_events::authority::Scope;
use sep_events::id::Rail;
use sep_events::rail::{AccountUse, AccountVerdict};
use sep_gateway::{Gateway, Mode, RailView};
use sep_http::Service;
use sep_http::extract::HttpCall;
use serde::Deserialize;

use crate::frame::{Console, Tab};
use crate::page::{Page, PageError};
use crate::session::PersonForm;
use crate::words::plain;

pub(crate) async fn list(console: Console) -> Result<Page, PageError> {
    console.viewer().require(Scope::Admin)?;
    let (payments, viewer, mut cards) = (&console.gateway.payments, console.viewer(), Vec::new());
    for rail in payments.rails().await? {
        let standing = payments.account_standing(viewer, viewer.participant(), &rail.rail).await?;
        cards.push(card(&console, &rail, standing.revision > 0, standing.verdict.as_ref()));
    }
    let content = html! {
        h1 { "Accounts" }
        p { "A chain with a payment starts once its payer and its payee have accounts on that rail. Card and bank logins are entered only at the provider." }
        @if cards.is_empty() { p.card.empty { "The operator has set up no way to pay." } }
        @for card in cards { (card) }
    };
    Ok(console.page(Tab::Accounts, "Accounts", &content))
}

fn card(
    console: &Console,
    RailView { rail, terms, .. }: &RailView,
    is_registered: bool,
    verdict: Option<&AccountVerdict>,
) -> Markup {
    let uses = [
        (AccountUse::Paying, "pay", "Set up paying"),
        (AccountUse::Receiving, "be paid", "Set up being paid"),
    ];
    html! { section.card {
        h2 { (plain(rail)) }
        @if !terms.checks_accounts {
            p { "This rail does not check accounts. If it needs one, register it with " code { "sep account" } "." }
        } @else if is_registered && verdict.is_none() {
            p { "Your account is being checked. " a href="/console/accounts" { "Look again" } }
        } @else {
            ul.plain { @for (purpose, verb, _) in uses {
                li { @if verdict.is_some_and(|verdict| verdict.allows(purpose)) { "You can " (verb) "." } @else { "You cannot " (verb) " yet." } }
            } }
            @if let Some(reason) = verdict.and_then(|verdict| verdict.reason.as_ref()).filter(|_| is_registered) { p.notice.bad { bdi { (reason.as_str()) } } }
        }
        @if terms.setup_url.is_some() {
            form method="post" action="/console/accounts" {
                (console.person.csrf_field())
                input type="hidden" name="rail" value=(rail);
                div.choices { @for (purpose, _, label) in uses { button name="purpose" value=(purpose) { (label) } } }
            }
        }
    } }
}

#[derive(Deserialize)]
pub(crate) struct Setup {
    rail: Rail,
    purpose: AccountUse,
}

/// Answers with a link and not a redirect, since the CSP lets no form lead to another site.
pub(crate) async fn begin_setup(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    PersonForm(person, Setup { rail, purpose }): PersonForm<Setup>,
) -> Result<Page, PageError> {
    let console = Console::of(&gateway, person);
    let viewer = console.viewer();
    let url = gateway.payments.begin_setup(viewer, (viewer.participant(), &rail), purpose, Mode::Live).await;
    let content = html! { section.card {
        h1 { "Continue at the provider" }
        p { "You leave the console for a moment, and come back when it is done. The link is yours alone, and works for an hour." }
        a.button.primary href=(console.logged(&call, url)?) rel="noreferrer" { "Continue" }
    } };
    Ok(console.page(Tab::Accounts, "Set up an account", &content))
}
