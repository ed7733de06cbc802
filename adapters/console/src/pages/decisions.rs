//! A chain's compensation plan, and the forms of the arbiter and the operator.

use axum::extract::State;
use axum::response::Redirect;
use maud::{Markup, html};
use sep_engine::chain::{Chain, Dispute, Edge, Phase};
use sep_engine::rules::{priority_credits, respond_by};
use sep_events::authority::{Bridge, Scope};
use sep_events::event::Strategy;
use sep_events::id::{ChainId, EdgeId};
use sep_events::message::MessageType;
use sep_gateway::{Call, Gateway, Mode, Unsigned};
use sep_http::Service;
use sep_http::extract::{HttpCall, Id};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::frame::{Console, Done};
use crate::page::PageError;
use crate::session::PersonForm;
use crate::words::{due, money, options, plain};

fn effect(strategy: Strategy) -> &'static str {
    match strategy {
        Strategy::Restructure => "The chain goes on, on new terms.",
        Strategy::PartialComplete => {
            "What was delivered stands, and nothing more is owed. Seven days of silence accepts this."
        }
        Strategy::FullUnwind => "What was delivered is given back, and payments are refunded.",
        Strategy::SettleExternally => "The parties settle among themselves, outside the exchange.",
        Strategy::NoAction => "Nothing is to be made good.",
    }
}

fn is_arbiter(console: &Console, chain: &Chain) -> bool {
    console.viewer().has(Scope::Arbitrate) && !chain.has_member(console.viewer().participant())
}

pub(super) fn form(console: &Console, chain: &Chain, action: &str, fields: &Markup) -> Markup {
    html! { form method="post" action={ "/console/chains/" (chain.id) "/" (action) } { (console.person.csrf_field()) (fields) } }
}

async fn send(
    console: &Console,
    call: &Call,
    chain: &ChainId,
    kind: MessageType,
    mut fields: Value,
) -> Result<Redirect, PageError> {
    fields
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.extend([("chain_id".to_owned(), json!(chain))]));
    let accepted = console.logged(
        call,
        console
            .gateway
            .messages
            .send_for(call, console.viewer(), Bridge::Console, &Unsigned::new(kind, fields))
            .await,
    )?;
    Ok(if accepted.is_held { Done::Held } else { Done::Recorded }.at(&format!("/console/chains/{chain}")))
}

pub(super) fn plan(console: &Console, chain: &Chain, is_now: bool) -> Markup {
    let Some(compensation) = &chain.compensation else { return html! {} };
    let names =
        |parties: Vec<_>| parties.iter().map(|party| console.name(party)).collect::<Vec<_>>().join(", ");
    html! { section.card {
        h2 { "Compensation" }
        p {
            "The chain halted: " (plain(compensation.failure.reason).to_lowercase()) "."
            @let at_fault: Vec<_> = compensation.at_fault().cloned().collect();
            @if !at_fault.is_empty() { " At fault: " bdi { (names(at_fault)) } "." }
        }
        @if let Some(strategy) = chain.adopted_strategy() { p { "The plan that was adopted: " strong { (plain(strategy).to_lowercase()) } ". " @if strategy == Strategy::NoAction { (effect(strategy)) } } }
        @if let Some(vote) = chain.vote() {
            p { strong { (plain(vote.plan.strategy)) } " is proposed. " (effect(vote.plan.strategy)) " Answers are due " (due(respond_by(chain, vote), console.now)) "." }
            @let credited = priority_credits(chain);
            @if vote.plan.strategy == Strategy::PartialComplete && !credited.is_empty() { p { "Priority credit goes to " bdi { (names(credited)) } "." } }
            @if let Some(terms) = &vote.plan.terms { ul.plain { @for edge in terms.full_edges() { li {
                bdi { (edge.what()) }
                @if let Some(settlement) = &edge.settlement { ", for " (money(settlement.amount)) }
                small { bdi { (console.name(&edge.provider_id)) } " to " bdi { (console.name(&edge.recipient_id)) } ", by " (terms.timing.window_of(&edge.edge_id).end) }
            } } } }
        }
        @if is_now && chain.phase() == Some(&Phase::Arbitration) && is_arbiter(console, chain) {
            (form(console, chain, "ruling", &html! {
                label { "The plan" select name="ruling" { (options(["partial_complete", "full_unwind", "settle_externally", "no_action"], None)) } }
                label { "Your reasons" textarea name="description" maxlength="1000" required {} }
                button.primary { "Impose this plan" }
            }))
        }
    } }
}

pub(super) fn ruling(console: &Console, chain: &Chain, edge: &Edge) -> Markup {
    if !is_arbiter(console, chain) || !edge.open_dispute().is_some_and(Dispute::is_escalated) {
        return html! {};
    }
    let paid_to_a_party = chain.payments().filter(|(paid, _)| edge.has_party(&paid.terms.provider_id));
    let refundable: Vec<_> =
        paid_to_a_party.filter_map(|(paid, payment)| Some((paid, payment.refundable()?))).collect();
    form(
        console,
        chain,
        "ruling",
        &html! {
            input type="hidden" name="edge_id" value=(edge.id());
            label { "Ruling" select name="ruling" required { option value="" { "Choose" } (options(["delivery_stands", "delivery_fails", "dismissed"], None)) } }
            label { "Your reasons" textarea name="description" maxlength="2000" required {} }
            @if !refundable.is_empty() { div.filters {
                label.grow { "Refund from" select name="refund_from" { @for (paid, left) in refundable {
                    option value={ (left.currency) " " (paid.id()) } { (paid.terms.what()) ": up to " (money(left)) }
                } } }
                label { "Amount, if any" input name="refund" inputmode="decimal" pattern="[0-9]+([.][0-9]+)?"; }
            } }
            button.primary { "Give this ruling" }
        },
    )
}

#[derive(Deserialize)]
pub(crate) struct RulingForm {
    /// The disputed edge. It is absent when the ruling is on the compensation plan.
    edge_id: Option<EdgeId>,
    ruling: String,
    description: String,
    #[serde(default)]
    refund: String,
    #[serde(default)]
    refund_from: String,
}

pub(crate) async fn rule(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    Id(chain): Id<ChainId>,
    PersonForm(person, form): PersonForm<RulingForm>,
) -> Result<Redirect, PageError> {
    let (currency, paid) = form.refund_from.split_once(' ').unwrap_or_default();
    let refund = Some(form.refund.trim())
        .filter(|value| !value.is_empty())
        .map(|value| json!({"edge_id": paid, "amount": {"value": value, "currency": currency}}));
    let (kind, fields) = match form.edge_id {
        Some(edge) => (
            MessageType::DisputeRuling,
            json!({"edge_id": edge, "ruling": form.ruling, "description": form.description, "refund": refund}),
        ),
        None => (
            MessageType::CompensationRuling,
            json!({"strategy": form.ruling, "description": form.description}),
        ),
    };
    send(&Console::of(&gateway, person), &call, &chain, kind, fields).await
}

pub(super) fn set_aside(console: &Console, chain: &Chain) -> Markup {
    html! { @if let Some(set_aside) = &chain.set_aside { section.card.danger {
        h2 { "Set aside" }
        p { "Nothing happens in this chain, and its deadlines wait: " bdi { (set_aside.reason) } "." }
        @if console.viewer().has(Scope::Operate) { (form(console, chain, "resume", &html! { button.primary { "Resume" } })) }
    } } }
}

#[derive(Deserialize)]
pub(crate) struct Resumption {}

pub(crate) async fn resume(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    Id(chain): Id<ChainId>,
    PersonForm(person, _): PersonForm<Resumption>,
) -> Result<Redirect, PageError> {
    let outcome = gateway.operations.resume_chain(person.authority.clone(), chain.clone(), Mode::Live).await;
    Console::of(&gateway, person).logged(&call, outcome)?;
    Ok(Done::Recorded.at(&format!("/console/chains/{chain}")))
}
