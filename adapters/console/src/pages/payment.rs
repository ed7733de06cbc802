//! The page of one payment: who pays whom for what, where the money is, and each step so far.

use maud::html;
use sep_events::id::{ChainId, EdgeId};
use sep_events::refusal::Code;
use sep_http::extract::Id;
use sep_projections::views::Step;
use sep_projections::{Topic, may_see};

use super::payment_trouble;
use crate::frame::{Console, Tab};
use crate::page::{Page, PageError};
use crate::words::{badge, chain_link, money, step_title, table};

pub(crate) async fn show(console: Console, Id((id, edge)): Id<(ChainId, EdgeId)>) -> Result<Page, PageError> {
    let (chains, viewer) = (&console.gateway.chains, console.viewer());
    let chain = chains.find(viewer, &id).await?;
    let found = chain.as_ref().and_then(|chain| {
        let edge = chain.edge(&edge).filter(|edge| may_see(viewer, chain, Topic::Payment(edge)))?;
        Some((chain, edge, edge.payment.as_deref()?))
    });
    let (chain, edge, payment) =
        found.ok_or_else(|| Code::NotFound.because("You have no part in such a payment."))?;
    let (settlement, [payee, payer]) = (&payment.settlement, edge.terms.parties());

    let steps = chains.timeline(viewer, &id).await?;
    let own = steps
        .iter()
        .filter(|step| step.kind.starts_with("payment.") && step.edge_id.as_ref() == Some(edge.id()));
    let row = |step: &Step| {
        [
            html! { (step_title(step)) },
            console.time(step.time),
            html! { @if let Some(amount) = step.amount { (money(amount)) } },
        ]
    };
    let content = html! {
        h1 { (money(settlement.amount)) " " (badge(payment.status().as_str())) }
        (payment_trouble::card(&console, chain, edge))
        section.card { dl.facts {
            div { dt { "Payer" } dd { bdi { (console.name(payer)) } } }
            div { dt { "Payee" } dd { bdi { (console.name(payee)) } } }
            div { dt { "For" } dd { bdi { (edge.terms.what()) } } }
            div { dt { "Chain" } dd { (chain_link(&id)) } }
            div { dt { "Paid by" } dd { (settlement.protocol.rail) } }
            div { dt { "Reference" } dd { bdi { (settlement.payment_reference.as_str()) } } }
            @if let Some(at) = payment.hold.as_ref().and_then(|hold| hold.expires_at) { div { dt { "The hold ends" } dd { (console.time(at)) } } }
        } }
        section.card.list { h2 { "Steps" } (table(["What", "When", "Amount"], own.rev().map(row), "Nothing has been asked of the provider yet.")) }
    };
    Ok(console.page(Tab::Payments, "Payment", &content))
}
