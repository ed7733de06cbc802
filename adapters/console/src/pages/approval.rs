//! The page on which a person approves or rejects a held message. It shows what their business would give and
//! get, and the risks.

use axum::extract::State;
use axum::response::Redirect;
use maud::{Markup, html};
use sep_events::authority::{Bridge, Scope};
use sep_events::event::{ApprovalReason, ApprovalType};
use sep_events::id::{ChainId, MessageId, ParticipantId};
use sep_events::message::{MessageType, Verdict};
use sep_events::refusal::Code;
use sep_events::terms::{EdgeTerms, Terms};
use sep_gateway::{Gateway, Unsigned};
use sep_http::Service;
use sep_http::extract::{HttpCall, Id};
use sep_projections::views::{ApprovalStatus, ApprovalView};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{outlook, ring};
use crate::frame::{Console, Done, Tab};
use crate::page::{Page, PageError};
use crate::session::PersonForm;
use crate::words::{badge, chain_link, due, money, plain};

const HEADER_FIELDS: [&str; 8] = [
    "message_id",
    "timestamp",
    "sender_id",
    "protocol_version",
    "signature",
    "chain_id",
    "participant_id",
    "reply_to",
];

pub(crate) async fn show(console: Console, Id(id): Id<MessageId>) -> Result<Page, PageError> {
    let found = console.gateway.chains.approval_with_chain(console.viewer(), id).await?;
    let (held, chain) = found.ok_or_else(|| Code::NotFound.because("You have no such approval."))?;
    let message = held.message.clone().unwrap_or_default();
    let plan = chain
        .vote()
        .filter(|_| held.approval_type == ApprovalType::Restructure)
        .and_then(|vote| vote.plan.terms.as_ref());
    let (terms, own, title) =
        (plan.unwrap_or(&chain.terms), held.agent_id.participant(), plain(held.approval_type));

    let content = html! {
        h1 { (title) " " (badge(held.status.as_str())) }
        p.muted { "The agent " strong { (held.agent_id.name()) } " asks this for " bdi { (console.name(own)) } " in " (chain_link(&held.chain_id)) "." }
        div.columns.even {
            div {
                section.card {
                    h2 { "You give" } (side(&console, terms, own, true))
                    h2 { "You get" } (side(&console, terms, own, false))
                    h2 { "Money and time" } (outlook::describe(&console, &chain, terms))
                    h2 { "Risks" } (risks(&console, &held))
                    h2 { "The message" }
                    dl.facts { @for (name, value) in message.iter().filter(|(name, _)| !HEADER_FIELDS.contains(&name.as_str())) {
                        div { dt { bdi { (plain(name)) } } dd { bdi { @match value { Value::String(text) => (text), other => (other) } } } }
                    } }
                    @if held.status == ApprovalStatus::Pending {
                        p.muted { "It expires " (due(held.expires_at, console.now)) "." }
                        @if console.acts_for(own, Scope::Approve) {
                            form.choices method="post" action={ "/console/approvals/" (id) } {
                                (console.person.csrf_field())
                                input type="hidden" name="chain_id" value=(held.chain_id);
                                button.primary name="decision" value="approve" { "Approve" }
                                button name="decision" value="reject" { "Reject" }
                            }
                        } @else { p.notice { "Only an approver of " bdi { (console.name(own)) } " can decide this." } }
                    }
                }
            }
            @if plan.is_none() { section.card { (ring::draw(&console, &chain)) } }
        }
    };
    Ok(console.page(Tab::Attention, &title, &content))
}

/// Lists what `own` gives, or what it gets. A paid edge appears in both lists, because work goes one way and
/// money the other.
pub(super) fn side(console: &Console, terms: &Terms, own: &ParticipantId, is_giving: bool) -> Markup {
    let line = |edge: &EdgeTerms| {
        let is_provider = edge.provider_id == *own;
        let other = console.name(if is_provider { &edge.recipient_id } else { &edge.provider_id });
        let thing = if is_provider == is_giving {
            html! {
                bdi { (edge.what()) }
                @if let Some(checks) = &edge.acceptance { details { summary { "The checks" } pre { (format!("{:#}", serde_json::json!(checks.checks))) } } }
            }
        } else {
            html! { strong { (money(edge.settlement.as_ref()?.amount)) } }
        };
        Some(html! { li { (thing) small { @if is_giving { "To " } @else { "From " } bdi { (other) } } } })
    };
    let lines: Vec<_> = terms
        .full_edges()
        .iter()
        .filter(|edge| edge.parties().contains(&own))
        .filter_map(|edge| line(edge))
        .collect();
    html! { ul.plain { @if lines.is_empty() { li { "Nothing" } } @for line in lines { (line) } } }
}

fn risks(console: &Console, held: &ApprovalView) -> Markup {
    let summary = &held.chain_summary;
    let strangers: Vec<_> = summary.new_counterparties.iter().map(|party| console.name(party)).collect();
    html! { ul.risks {
        @for reason in &held.reasons { li { @match reason {
            ApprovalReason::FirstChain => "This is the agent's first chain.",
            ApprovalReason::ChainSize => "The chain is larger than the agent may agree to alone.",
            ApprovalReason::NewCounterparties => { "You have never completed a chain with " bdi { (strangers.join(" or ")) } "." },
            ApprovalReason::Spending => "You would pay more than the agent may agree to alone.",
            ApprovalReason::DistantWindow => "The work starts more than 90 days from now.",
            ApprovalReason::TimingChange => "It moves the dates by more than half their span.",
            ApprovalReason::DisputeEscalation => "An arbiter's ruling is final, and may order a refund.",
            ApprovalReason::ProvisionalScope => "The agent may do this only with a person's approval.",
        } } }
        li { "The lowest tier among your counterparties is " strong { (held.risk_assessment.counterparty_trust) } "." }
        li { "Work runs from " (summary.execution_window) ", and may be " (summary.edge_timeout_days) " days late." }
        @for condition in summary.conditions.iter() { li { bdi { (console.name(&condition.participant_id)) } " sets a condition: " bdi { (condition.text.as_str()) } } }
    } }
}

#[derive(Deserialize)]
pub(crate) struct Decision {
    chain_id: ChainId,
    decision: Verdict,
}

pub(crate) async fn decide(
    State(gateway): Service<Gateway>,
    HttpCall(call): HttpCall,
    Id(id): Id<MessageId>,
    PersonForm(person, form): PersonForm<Decision>,
) -> Result<Redirect, PageError> {
    let fields = json!({"chain_id": form.chain_id, "approval_id": id, "decision": form.decision});
    let outcome = gateway
        .messages
        .send_for(
            &call,
            &person.authority,
            Bridge::Console,
            &Unsigned::new(MessageType::ApprovalDecision, fields),
        )
        .await;
    Console::of(&gateway, person).logged(&call, outcome)?;
    let done = if form.decision == Verdict::Approve { Done::Approved } else { Done::Rejected };
    Ok(done.at(&format!("/console/chains/{}", form.chain_id)))
}
