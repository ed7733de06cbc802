//! The list of payments, and the ledger to download.

use std::sync::Arc;

use axum::response::Response;
use maud::html;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::money::Money;
use sep_events::payment::{PaymentStatus, Protocol};
use sep_projections::Period;
use serde::Deserialize;

use super::frame::{Console, Tab, unread};
use super::words::{badge, chain_link, money, options, table};
use crate::gateway::Call;
use crate::http::exports::ledger_of;
use crate::http::pages::page::{Detour, Page};

#[derive(Deserialize)]
struct Filter {
    status: Option<PaymentStatus>,
}

#[derive(Deserialize)]
struct Listed {
    chain_id: ChainId,
    payer_id: ParticipantId,
    payee_id: ParticipantId,
    status: PaymentStatus,
    amount: Money,
    refunded: Option<Money>,
    protocol: Protocol,
    payment_reference: String,
}

pub(in crate::http) async fn list(console: Console) -> Result<Page, Detour> {
    let (Filter { status }, (store, _)) = (console.query()?, console.gateway.read().await?);
    let page = store.payments(console.viewer(), status, console.query()?).await.map_err(unread)?;
    let payments: Result<Vec<Listed>, _> =
        page.items.iter().map(|item| serde_json::from_str(item.get())).collect();
    let row = |payment: Listed| {
        [
            chain_link(&payment.chain_id),
            html! { bdi { (console.name(&payment.payer_id)) } },
            html! { bdi { (console.name(&payment.payee_id)) } },
            html! { bdi { (payment.payment_reference) } small { (payment.protocol.rail) } },
            badge(payment.status.as_str()),
            html! { (money(payment.amount)) @if let Some(refunded) = payment.refunded { small { (money(refunded)) " refunded" } } },
        ]
    };
    let rows = payments.map_err(|error| unread(error.into()))?.into_iter().map(row);
    let content = html! {
        div.heading { h1 { "Payments" } a.button href="/console/ledger" { "Download the ledger (CSV)" } }
        form.filters {
            label { "Status" select name="status" {
                option value="" { "Any" }
                (options(PaymentStatus::ALL.iter().map(|status| status.as_str()), status.map(PaymentStatus::as_str)))
            } }
            button { "Filter" }
        }
        section.card.list { (table(["Chain", "Payer", "Payee", "Reference", "Status", "Amount"], rows, "No payment matches.")) }
        (console.more("after", page.next, "Later payments"))
    };
    Ok(console.page(Tab::Payments, "Payments", &content))
}

pub(in crate::http) async fn ledger(console: Console, call: Call) -> Result<Response, Detour> {
    let ledger =
        ledger_of(Arc::clone(&console.gateway), Arc::clone(&console.person.authority), Period::default())
            .await;
    console.logged(&call, ledger)
}
