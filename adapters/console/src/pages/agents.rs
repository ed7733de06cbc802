//! Managing a participant's agents, and the kill switch.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use sep_engine::Suspect;
use sep_events::authority::{Bridge, Scope};
use sep_events::enrolment::{Agent, NewAgent};
use sep_events::id::{AgentId, ParticipantId};
use sep_events::json::{self, typed};
use sep_events::refusal::{Code, Refusal};
use sep_events::text::Text;
use sep_gateway::{Enrolled, Gateway, Mode, NewCredentials};
use sep_http::Service;
use sep_http::extract::{HttpCall, Id};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{consents, people, spending};
use crate::frame::{Console, Done, Tab};
use crate::page::{Page, PageError};
use crate::session::PersonForm;
use crate::words::{badge, meaning, plain, table};

#[derive(Deserialize)]
struct ParticipantQuery {
    participant: Option<ParticipantId>,
}

pub(super) fn require_manager(console: &Console, participant: &ParticipantId) -> Result<(), Refusal> {
    if console.acts_for(participant, Scope::Admin) {
        Ok(())
    } else {
        console.viewer().require(Scope::Operate)
    }
}

fn state(console: &Console, agent: &Agent) -> Markup {
    badge(if console.state.registry().is_suspended(&agent.agent_id) { "suspended" } else { "active" })
}

fn scopes(agent: &Agent) -> Markup {
    html! { @for scope in &agent.scopes { span.tag { (scope.bare()) @if agent.provisional_scopes.contains(scope) { " (provisional)" } } " " } }
}

pub(crate) async fn list(console: Console) -> Result<Page, PageError> {
    let (ParticipantQuery { participant }, viewer, registry) =
        (console.query()?, console.viewer(), console.state.registry());
    if participant.is_none() && viewer.has(Scope::Operate) {
        return Ok(participants(&console));
    }
    let participant = participant.unwrap_or_else(|| viewer.participant().clone());
    require_manager(&console, &participant)?;
    let agents: BTreeMap<_, _> =
        registry.agents_of(&participant).map(|agent| (&agent.agent_id, agent)).collect();
    let row = |(id, agent): (&AgentId, &Arc<Agent>)| {
        [html! { a href={ "/console/agents/" (id) } { (id.name()) } }, scopes(agent), state(&console, agent)]
    };
    let grantable = Scope::ALL
        .iter()
        .filter(|scope| viewer.has(Scope::Operate) || viewer.has(**scope) && **scope != Scope::Approve);

    let content = html! {
        h1 { "Agents of " bdi { (console.name(&participant)) } }
        section.card.list { (table(["Agent", "Scopes", "State"], agents.clone().into_iter().map(row), "It has no agent yet.")) }
        (consents::card(&console, agents.into_keys()))
        @if participant != ParticipantId::exchange() { (people::form(&console, Some(&participant), None)) }
        div.columns.even {
            section.card {
                h2 { "Enrol an agent" }
                form method="post" action="/console/agents" {
                    (console.person.csrf_field())
                    input type="hidden" name="participant" value=(participant);
                    label { "Name" input name="name" autocapitalize="none" required; }
                    label { "Its public key, from " code { "sep key new" } input name="public_key" placeholder="ed25519:…" required; }
                    fieldset { legend { "It may" } @for scope in grantable { label.check { input type="checkbox" name=(scope); span { (meaning(*scope)) } } } }
                    label { "Most chains at once" input type="number" name="max_concurrent_chains" min="0" placeholder="The default"; }
                    @if !console.state.rules().is_first() { (spending::fields()) }
                    button.primary { "Enrol" }
                }
            }
            @if participant != ParticipantId::exchange() { (kill_switch(&console, participant.as_str(), "Suspend every agent")) }
        }
    };
    Ok(console.page(Tab::Agents, "Agents", &content))
}

fn participants(console: &Console) -> Page {
    let all: BTreeMap<_, _> = console
        .state
        .registry()
        .participants()
        .map(|participant| (&participant.id, participant.trust_tier))
        .collect();
    let row = |(id, tier): (&ParticipantId, _)| {
        [
            html! { a href={ "/console/agents?participant=" (id) } { bdi { (console.name(id)) } } },
            html! { code { (id) } },
            html! { (plain(tier)) },
        ]
    };
    let content = html! { h1 { "Agents, by participant" } section.card.list { (table(["Participant", "Id", "Tier"], all.into_iter().map(row), "")) }
    (people::form(console, None, None)) };
    console.page(Tab::Agents, "Agents", &content)
}

pub(crate) async fn show(console: Console, Id(id): Id<AgentId>) -> Result<Page, PageError> {
    require_manager(&console, id.participant())?;
    let registry = console.state.registry();
    let (agent, rotations) = (
        registry.agent(&id).ok_or_else(|| Code::NotFound.because("There is no such agent."))?,
        registry.rotations(&id),
    );
    let limits = json::to_value(&agent.delegation_limits);
    let signs_for_assistants = rotations.bridges.contains(&Bridge::Mcp);
    let content = html! {
        h1 { (id) " " (state(&console, agent)) }
        section.card { dl.facts {
            div { dt { "Scopes" } dd { (scopes(agent)) } }
            @if let Some(purpose) = agent.manifest.as_ref().and_then(|manifest| manifest.get("purpose")?.as_str()) { div { dt { "Purpose" } dd { bdi { (purpose) } } } }
            @for (limit, value) in limits.as_object().into_iter().flatten().filter(|(name, _)| *name != "spending") { div { dt { @if limit == "require_human_approval" { "Approval above this many parties" } @else { (plain(limit)) } } dd { bdi { (value) } } } }
            @if let Some(limits) = &agent.delegation_limits.spending { (spending::facts(limits)) }
            div { dt { "A person's login" } dd { @if rotations.login_id.is_some() { "Yes" } @else { "None" } } }
            div { dt { "The exchange signs for its assistants" } dd { @if signs_for_assistants { "Yes" } @else { "No" } } }
            div { dt { "Last rotated" } dd { @match rotations.last_at { Some(at) => (console.time(at)), None => "Never" } } }
            @if let Some(key) = agent.public_key { div { dt { "Key" } dd { code { (key) } } } }
        } }
        @if !registry.is_suspended(&id) {
            @if agent.scopes.contains(&Scope::Confirm) && !console.state.rules().is_first() { (spending::form(&console, agent, None)) }
            div.columns.even {
                section.card {
                    h2 { "Credentials" }
                    p { "Each of these ends the agent's tokens and sessions, and what it has waiting can no longer be approved." }
                    form.choices method="post" action={ "/console/agents/" (id) } {
                        (console.person.csrf_field())
                        @if id == console.viewer().agent_id {
                            label.check { input type="checkbox" name="sure" required; span { "I know that this is my own login, and that I will be logged out" } }
                        }
                        button name="replace" value="tokens" { "End its tokens" }
                        button name="replace" value="secret" { "Replace its secret" }
                        button name="replace" value="login" { "Invite a person" }
                        @if signs_for_assistants {
                            button name="replace" value="no_signing" { "Stop signing for its assistants" }
                        } @else {
                            button name="replace" value="signing" { "Sign for its assistants" }
                        }
                    }
                }
                @if *id.participant() != ParticipantId::exchange() { (kill_switch(&console, &id.to_string(), "Suspend this agent")) }
            }
        }
    };
    Ok(console.page(Tab::Agents, &id.to_string(), &content))
}

fn kill_switch(console: &Console, suspect: &str, label: &str) -> Markup {
    html! { section.card.danger {
        h2 { "Kill switch" }
        p { "It stops at once and for good, and counterparties are told. What was signed stands." }
        form method="post" action="/console/suspend" {
            (console.person.csrf_field())
            input type="hidden" name="suspect" value=(suspect);
            label { "Why, for the log" input name="reason" maxlength="1000" required; }
            label.check { input type="checkbox" name="sure" required; span { "I know that this cannot be undone" } }
            button.danger { (label) }
        }
    } }
}

fn shown_once(console: &Console, id: &AgentId, label: &str, secret: &str) -> Page {
    let content = html! {
        h1 { (id) }
        section.card {
            p.notice { "Copy this now. It cannot be shown again." }
            label { (label) input value=(secret) readonly; }
            a.button href={ "/console/agents/" (id) } { "Done" }
        }
    };
    console.page(Tab::Agents, label, &content)
}

#[derive(Deserialize)]
pub(crate) struct EnrolmentForm {
    participant: ParticipantId,
    name: String,
    public_key: String,
    #[serde(default)]
    max_concurrent_chains: String,
    #[serde(flatten)]
    spending: spending::Typed,
    #[serde(flatten)]
    ticked: BTreeMap<String, String>,
}

pub(crate) async fn enrol(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    PersonForm(person, form): PersonForm<EnrolmentForm>,
) -> Result<Page, PageError> {
    let scopes: Vec<Scope> = form.ticked.keys().filter_map(|name| name.parse().ok()).collect();
    let most = Some(form.max_concurrent_chains.trim()).filter(|typed| !typed.is_empty());
    let limits: Map<_, _> = most
        .map(|typed| {
            (
                "max_concurrent_chains".to_owned(),
                typed.parse::<u32>().map_or_else(|_| typed.into(), Value::from),
            )
        })
        .into_iter()
        .chain(form.spending.limits()?.map(|limits| ("spending".to_owned(), limits)))
        .collect();
    let fields = json!({"name": form.name.trim(), "public_key": form.public_key.trim(), "scopes": scopes, "delegation_limits": limits});
    let new: NewAgent = typed(&fields.as_object().cloned().unwrap_or_default()).map_err(Refusal::from)?;

    let outcome =
        gateway.enrolment.enrol_agent(Arc::clone(&person.authority), form.participant, new, Mode::Live).await;
    let console = Console::of(&gateway, person);
    let Enrolled { client_id: id, client_secret: secret } = console.logged(&call, outcome)?;
    Ok(shown_once(&console, &id, "Its secret", secret.as_ref().map_or("", |secret| secret.reveal())))
}

#[derive(Deserialize)]
pub(crate) struct Replacement {
    replace: String,
}

pub(crate) async fn rotate(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    Id(id): Id<AgentId>,
    PersonForm(person, form): PersonForm<Replacement>,
) -> Result<Response, PageError> {
    let mut bridges = gateway.exchange.registry(|registry| registry.rotations(&id).bridges);
    let changes_signing = match &*form.replace {
        "signing" => bridges.insert(Bridge::Mcp),
        "no_signing" => bridges.remove(&Bridge::Mcp),
        _ => false,
    };
    let new = NewCredentials {
        bridges: changes_signing.then_some(bridges),
        secret: form.replace == "secret",
        login: form.replace == "login",
        ..NewCredentials::default()
    };
    let outcome = gateway.enrolment.rotate(Arc::clone(&person.authority), id.clone(), new, Mode::Live).await;
    let console = Console::of(&gateway, person);
    let rotated = console.logged(&call, outcome)?;
    Ok(match (rotated.client_secret, rotated.invitation_url) {
        (Some(secret), _) => shown_once(&console, &id, "Its new secret", secret.reveal()).into_response(),
        (_, Some(link)) => {
            shown_once(&console, &id, "The invitation, good once within 24 hours", &link).into_response()
        }
        (None, None) => Done::Recorded.at(&format!("/console/agents/{id}")).into_response(),
    })
}

#[derive(Deserialize)]
pub(crate) struct Suspension {
    suspect: String,
    reason: Text<1000>,
}

pub(crate) async fn suspend(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    PersonForm(person, form): PersonForm<Suspension>,
) -> Result<Redirect, PageError> {
    let suspect =
        form.suspect.parse().map(Suspect::Agent).or_else(|_| form.suspect.parse().map(Suspect::Participant));
    let suspect = suspect.map_err(|problem| Code::InvalidFormat.because(problem))?;
    let back = format!("/console/agents?participant={}", suspect.participant());
    let outcome =
        gateway.enrolment.suspend(Arc::clone(&person.authority), suspect, form.reason, Mode::Live).await;
    Console::of(&gateway, person).logged(&call, outcome)?;
    Ok(Done::Suspended.at(&back))
}
