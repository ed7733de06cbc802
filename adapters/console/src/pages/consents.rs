//! The applications that people have allowed to act for them, and taking that back.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Redirect;
use maud::{Markup, html};
use sep_engine::rules::records_consents;
use sep_events::authority::Bridge;
use sep_events::enrolment::Consent;
use sep_events::id::{AgentId, TokenId};
use sep_events::time::Timestamp;
use sep_http::App;
use sep_http::extract::{HttpCall, Id};
use serde::Deserialize;

use crate::frame::{Console, Done};
use crate::page::PageError;
use crate::session::PersonForm;
use crate::words::table;

/// Lists the consents of `agents` that have not ended, newest first. The caller must be allowed to withdraw them.
pub(super) fn card<'a>(console: &'a Console, agents: impl IntoIterator<Item = &'a AgentId>) -> Markup {
    let (known, now) = (console.state.registry().consents(), Timestamp::now());
    let all =
        agents.into_iter().flat_map(|agent| known.of(agent).iter().map(move |consent| (agent, consent)));
    let mut live: Vec<_> = all.filter(|(_, consent)| now < consent.expires_at).collect();
    live.sort_by_key(|(_, consent)| std::cmp::Reverse(consent.at));
    let if_empty = if records_consents(&console.state) {
        "No application is connected."
    } else {
        "None can be listed until the operator adopts version 2 of the rules. Ending an agent's tokens ends its consents."
    };
    let rows = live.into_iter().map(|(agent, consent)| row(console, agent, consent));
    html! { section.card.list #consents {
        h2 { "Connected applications" }
        (table(["Application", "Acts as", "May", "Until", "Action"], rows, if_empty))
    } }
}

fn row(console: &Console, agent: &AgentId, consent: &Consent) -> [Markup; 5] {
    let name = consent.name.as_str();
    [
        html! {
            bdi { (name) }
            small {
                @if let Some(site) = &consent.site { "At " (site.as_str()) ". " }
                @if consent.client_id.is_self_described() { "It named itself." } @else { "The operator registered it." }
            }
            @if console.viewer().oversees() { code { (consent.client_id) } }
        },
        html! { (agent.name()) },
        html! {
            @for scope in &consent.scopes { span.tag { (scope.bare()) } " " }
            @if consent.may_sign || console.state.registry().rotations(agent).bridges.contains(&Bridge::Mcp) { span.badge.warn { "Signed for" } }
        },
        console.time(consent.expires_at),
        html! { form method="post" action={ "/console/agents/" (agent) "/consents" } {
            (console.person.csrf_field())
            input type="hidden" name="consent" value=(consent.token_id);
            button.small aria-label={ "Revoke " (name) } { "Revoke" }
        } },
    ]
}

#[derive(Deserialize)]
pub(crate) struct Withdrawal {
    consent: TokenId,
}

pub(crate) async fn withdraw(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    Id(agent): Id<AgentId>,
    PersonForm(person, form): PersonForm<Withdrawal>,
) -> Result<Redirect, PageError> {
    let back = if agent == person.authority.agent_id {
        "/console/settings".to_owned()
    } else {
        format!("/console/agents?participant={}", agent.participant())
    };
    let outcome = app.identity.consents.withdraw(Arc::clone(&person.authority), agent, form.consent).await;
    Console::of(&app.gateway, person).logged(&call, outcome)?;
    Ok(Done::Revoked.at(&back))
}
