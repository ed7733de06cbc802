//! The page of one chain: its diagram beside its timeline, as it is or as it was at any earlier step.

use maud::{Markup, html};
use sep_engine::chain::{Chain, Edge};
use sep_engine::rules::waits;
use sep_events::id::ChainId;
use sep_http::AsOfQuery;
use sep_http::extract::Id;
use sep_projections::views::{DisputeDetails, Step};
use sep_projections::{AsOf, Snapshot};
use serde_json::Value;

use super::attention::describe_wait;
use super::{decisions, outlook, ring, saga};
use crate::frame::{Console, Tab};
use crate::page::{Page, PageError};
use crate::words::{badge, chain_state, edge_state, money, plain, table, time};

pub(crate) async fn show(console: Console, Id(id): Id<ChainId>) -> Result<Page, PageError> {
    let (AsOfQuery { as_of }, chains) = (console.query()?, &console.gateway.chains);
    let Snapshot { chain, view } = chains.show(console.viewer(), &id, as_of).await?;
    let steps = chains.timeline(console.viewer(), &id).await?;
    let shown = steps.partition_point(|step| match as_of {
        Some(AsOf::Sequence(last)) => step.sequence <= last,
        Some(AsOf::Time(last)) => step.time <= last,
        None => true,
    });
    let window = chain.terms.timing.execution_window;

    let content = html! {
        div.heading {
            h1 { (id) " " (badge(chain_state(&chain))) }
            a.button href={ "/console/chains/" (id) "/bundle" } { "Download evidence" }
        }
        @if as_of.is_some() {
            p.notice role="status" { "This is the chain as it was after step " (shown) " of " (steps.len()) ". " a href={ "/console/chains/" (id) } { "Back to now" } }
        }
        div.columns {
            div {
                section.card {
                    (ring::draw(&console, &chain))
                    dl.facts {
                        div { dt { "Broker" } dd { bdi { (console.name(&chain.broker_id)) } } }
                        div { dt { "Confirm by" } dd { (time(chain.terms.timing.confirmation_deadline)) } }
                        div { dt { "Window" } dd { (window.start) " to " (window.end) } }
                    }
                    @let waiting = waits(&chain);
                    @if !waiting.is_empty() { h3 { "Waiting for" } ul.plain { @for wait in &waiting { li { (describe_wait(&console, wait)) } } } }
                    @if !chain.status.has_ended() { h3 { "Money and time" } (outlook::describe(&console, &chain, &chain.terms)) }
                    @if !chain.conditions.is_empty() {
                        h3 { "Conditions" }
                        @for condition in chain.conditions.iter() { blockquote { bdi { (condition.text.as_str()) } small { bdi { (console.name(&condition.participant_id)) } } } }
                    }
                }
                @if as_of.is_none() { (decisions::set_aside(&console, &chain)) }
                (decisions::plan(&console, &chain, as_of.is_none()))
                @for (edge, details) in chain.edges.iter().zip(&view.edges) {
                    @if let Some(details) = &details.dispute_details { (dispute(&console, &chain, edge, details, as_of.is_none())) }
                    @if as_of.is_none() { (super::payment_trouble::card(&console, &chain, edge)) }
                }
                section.card.list { h2 { "Edges" } (edges(&console, &chain)) }
                section.card.list #saga { h2 { "Steps" } (saga::steps(&chain)) }
            }
            section.card { h2 { "Timeline" } (timeline(&console, &steps, shown)) }
        }
    };
    Ok(console.page(Tab::Chains, id.as_str(), &content))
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
                    small { bdi { (console.name(&statement.participant_id)) } ", " (time(statement.timestamp)) }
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
                a href={ "?as_of=" (step.sequence) } { (plain(&step.kind)) }
                @if let Some(edge) = &step.edge_id { span.muted { " · " (edge) } }
                @if let Some(amount) = step.amount { " · " (money(amount)) }
                small { (time(step.time)) @if let Some(agent) = &step.agent_id { " · " bdi { (console.name(agent.participant())) } } }
            }
        } }
    }
}
