//! The page of one chain: its diagram beside its timeline, as it is or as it was at any earlier step.

use axum::extract::State;
use axum::response::{IntoResponse as _, Response};
use maud::{Markup, html};
use sep_engine::chain::{Chain, Edge};
use sep_engine::rules::waits;
use sep_events::action::Verb;
use sep_events::authority::Bridge;
use sep_events::id::ChainId;
use sep_events::refusal::Code;
use sep_gateway::{Gateway, Unsigned};
use sep_http::extract::{HttpCall, Id};
use sep_http::{AsOfQuery, Service};
use sep_projections::views::{DisputeDetails, Step};
use sep_projections::{AsOf, Snapshot};
use serde_json::{Value, json};

use super::actions::{self, Refused};
use super::attention::describe_wait;
use super::{approval, decisions, outlook, ring, saga};
use crate::form::Entered;
use crate::frame::{Console, Done, Tab};
use crate::page::{Page, PageError};
use crate::session::PersonForm;
use crate::words::{badge, chain_state, edge_state, money, plain, table};

pub(crate) async fn show(console: Console, Id(id): Id<ChainId>) -> Result<Page, PageError> {
    render(&console, &id, None).await
}

/// Sends the message for one of the page's forms. If it is refused, the page comes back with what was typed.
pub(crate) async fn act(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    Id(id): Id<ChainId>,
    PersonForm(person, entered): PersonForm<Entered>,
) -> Result<Response, PageError> {
    let verb: Verb = entered
        .get("action")
        .unwrap_or_default()
        .parse()
        .map_err(|problem| Code::InvalidFormat.because(problem))?;
    let viewer = &person.authority;
    let sending = async {
        let message = gateway.actions.message(viewer, &id, verb, actions::arguments(verb, &entered)?).await?;
        let once = gateway.messages.id_of(Bridge::Console, &json!([viewer.agent_id, id, entered.0]));
        gateway.messages.send_once(&call, viewer, Bridge::Console, &Unsigned { id: once, ..message }).await
    };
    let (outcome, console) = (sending.await, Console::of(&gateway, person));
    let done = match console.logged_or_refused(&call, outcome)? {
        Ok(Some(accepted)) if accepted.is_held => Done::Held,
        Ok(_) => Done::Recorded,
        Err(refusal) => {
            let refused = Refused { entered, refusal };
            let page = render(&console, &id, Some(&refused)).await?;
            return Ok(page.after(Some(&refused.refusal)).into_response());
        }
    };
    Ok(done.at(&format!("/console/chains/{id}")).into_response())
}

async fn render(console: &Console, id: &ChainId, refused: Option<&Refused>) -> Result<Page, PageError> {
    let (AsOfQuery { as_of }, chains) = (console.query()?, &console.gateway.chains);
    let Snapshot { chain, view } = chains.show(console.viewer(), id, as_of).await?;
    let steps = chains.timeline(console.viewer(), id).await?;
    let shown = steps.partition_point(|step| match as_of {
        Some(AsOf::Sequence(last)) => step.sequence <= last,
        Some(AsOf::Time(last)) => step.time <= last,
        None => true,
    });
    let (window, own) = (chain.terms.timing.execution_window, console.viewer().participant());
    let new_terms = chain.vote().and_then(|vote| vote.plan.terms.as_ref());
    let to_agree = new_terms
        .or(chain.status.is_negotiating().then_some(&chain.terms))
        .filter(|terms| terms.participants().contains(&own));

    let content = html! {
        div.heading {
            h1 { (id) " " (badge(chain_state(&chain))) }
            div.choices {
                @if as_of.is_none() { (super::composer::revision_link(console, &chain)) }
                a.button href={ "/console/chains/" (id) "/bundle" } { "Download evidence" }
            }
        }
        @if as_of.is_some() {
            p.notice role="status" { "This is the chain as it was after step " (shown) " of " (steps.len()) ". " a href={ "/console/chains/" (id) } { "Back to now" } }
        }
        div.columns {
            div {
                @if let Some(held) = chain.approvals.iter().find(|(held, _)| held.agent_id.participant() == own).filter(|_| as_of.is_none()) {
                    p.notice { "Your business's answer " a href={ "/console/approvals/" (held.0.approval_id) } { "waits for its approver" } "." }
                }
                @if let Some(terms) = to_agree {
                    section.card {
                        h2 { "You give" } (approval::side(console, terms, own, true))
                        h2 { "You get" } (approval::side(console, terms, own, false))
                        h2 { "Money and time" } (outlook::describe(console, &chain, terms))
                    }
                }
                (decisions::plan(console, &chain, as_of.is_none()))
                @if as_of.is_none() { (actions::card(console, &chain, refused)) }
                (remarks(console, steps.get(..shown).unwrap_or_default()))
                section.card {
                    h2 { @if new_terms.is_some() { "The terms that the plan would replace" } @else { "Who gives what" } }
                    (ring::draw(console, &chain))
                    dl.facts {
                        div { dt { "Broker" } dd { bdi { (console.name(&chain.broker_id)) } } }
                        div { dt { "Confirm by" } dd { (console.time(chain.terms.timing.confirmation_deadline)) } }
                        div { dt { "Window" } dd { (window.start) " to " (window.end) } }
                    }
                    @let waiting = waits(&chain);
                    @if !waiting.is_empty() { h3 { "Waiting for" } ul.plain { @for wait in &waiting { li { (describe_wait(console, wait)) } } } }
                    @if !chain.status.has_ended() && to_agree.or(new_terms).is_none() { h3 { "Money and time" } (outlook::describe(console, &chain, &chain.terms)) }
                    @if !view.conditions.is_empty() {
                        h3 { "Conditions" }
                        @for condition in view.conditions.iter() { blockquote { bdi { (condition.text.as_str()) } small { bdi { (console.name(&condition.participant_id)) } } } }
                    }
                }
                @if as_of.is_none() { (decisions::set_aside(console, &chain)) }
                @for (edge, details) in chain.edges.iter().zip(&view.edges) {
                    @if let Some(details) = &details.dispute_details { (dispute(console, &chain, edge, details, as_of.is_none())) }
                    @if as_of.is_none() { (super::payment_trouble::card(console, &chain, edge)) }
                }
                section.card.list { h2 { "Edges" } (edges(console, &chain)) }
                section.card.list #saga { h2 { "Steps" } (saga::steps(&chain)) }
            }
            section.card { h2 { "Timeline" } (timeline(console, &steps, shown)) }
        }
    };
    Ok(console.page(Tab::Chains, id.as_str(), &content))
}

/// Renders what people have written with their actions, newest first.
fn remarks(console: &Console, steps: &[Step]) -> Markup {
    let spoken: Vec<_> = steps.iter().rev().filter(|step| !step.words.is_empty()).collect();
    html! { @if !spoken.is_empty() { section.card #remarks {
        h2 { "What people have written" }
        @for step in spoken { blockquote {
            @for words in &step.words { div { @if let Some(edge) = &words.about { bdi { (edge) } ": " } bdi { (words.text) } } }
            small {
                @if let Some(agent) = &step.agent_id { bdi { (console.name(agent.participant())) } ", " }
                (crate::words::step_title(step).to_lowercase()) ", " (console.time(step.time))
            }
        } }
    } } }
}

fn edges(console: &Console, chain: &Chain) -> Markup {
    let row = |(number, edge): (usize, &Edge)| {
        let [provider, recipient] = edge.terms.parties().map(|party| console.name(party));
        [
            html! { (number) },
            html! { bdi { (edge.terms.what()) } small { bdi { (provider) } " to " bdi { (recipient) } } },
            badge(edge_state(chain, edge)),
            html! { @if let Some(payment) = &edge.payment { (money(payment.settlement.amount)) " " (badge(payment.status().as_str())) } },
        ]
    };
    table(["No.", "What", "State", "Amount"], (1..).zip(&chain.edges).map(row), "")
}

fn dispute(console: &Console, chain: &Chain, edge: &Edge, details: &DisputeDetails, is_now: bool) -> Markup {
    html! {
        section.card {
            h2 { "Dispute: " bdi { (edge.terms.what()) } }
            p {
                (plain(details.dispute_type)) ", raised by " bdi { (console.name(&details.raised_by)) } ". "
                @match details.resolution {
                    Some(resolution) => { "Closed: " (plain(resolution).to_lowercase()) "." },
                    None if details.escalated => "An arbiter is to rule.",
                    None => "It is between the two parties.",
                }
            }
            @for statement in &details.statements {
                @let said = |field: &str| statement.fields.get(field).and_then(Value::as_str);
                blockquote {
                    @if let Some(stance) = said("ruling").or(said("response")).filter(|stance| *stance != "statement") { strong { (plain(stance)) ". " } }
                    bdi { (said("description").or(said("feedback")).unwrap_or("No comment.")) }
                    @if let Some(wanted) = said("requested_resolution") { div { "Asks for: " bdi { (wanted) } } }
                    @for item in statement.fields.get("evidence").and_then(Value::as_array).into_iter().flatten() {
                        div { "Evidence: " @for part in ["description", "url"].iter().filter_map(|field| item.get(field)?.as_str()) { bdi { (part) } " " } }
                    }
                    small { bdi { (console.name(&statement.participant_id)) } ", " (console.time(statement.timestamp)) }
                }
            }
            @if is_now { (decisions::ruling(console, chain, edge)) }
        }
    }
}

/// Renders the timeline. Only the first `shown` steps had happened at the moment that the page shows.
fn timeline(console: &Console, steps: &[Step], shown: usize) -> Markup {
    let link = |step: Option<&Step>, label: &str| {
        html! { @match step {
            Some(step) => a.button.small href={ "?as_of=" (step.sequence) } { (label) },
            None => span.button.small aria-disabled="true" { (label) },
        } }
    };
    html! {
        nav.choices aria-label="Step through history" {
            (link(shown.checked_sub(2).and_then(|index| steps.get(index)), "← Earlier")) (link(steps.get(shown), "Later →"))
        }
        ol.timeline reversed { @for (index, step) in steps.iter().enumerate().rev() {
            li .later[index >= shown] aria-current=[(index + 1 == shown).then_some("step")] {
                a href={ "?as_of=" (step.sequence) } { (crate::words::step_title(step)) }
                @if let Some(edge) = &step.edge_id { span.muted { " · " (edge) } }
                @if let Some(amount) = step.amount { " · " (money(amount)) }
                small { (console.time(step.time)) @if let Some(agent) = &step.agent_id { " · " bdi { (console.name(agent.participant())) } } }
            }
        } }
    }
}
