//! The list of payments, and the ledger and a statement to download.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::body::Body;
use maud::html;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::money::Money;
use sep_events::payment::{PaymentStatus, Protocol};
use sep_http::extract::HttpCall;
use sep_http::response::LedgerCsv;
use sep_projections::views::Book;
use sep_projections::{Period, StoreError};
use serde::Deserialize;

use crate::frame::{Console, Tab};
use crate::page::{Page, PageError};
use crate::words::{badge, chain_link, money, options, table};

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

pub(crate) async fn list(console: Console) -> Result<Page, PageError> {
    let Filter { status } = console.query()?;
    let page = console.gateway.payments.list(console.viewer(), status, console.query()?).await?;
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
    let payments = payments.map_err(StoreError::from)?;
    let currencies: BTreeSet<_> = payments.iter().map(|payment| payment.amount.currency).collect();
    let rows = payments.into_iter().map(row);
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
        @if !console.viewer().oversees() && !currencies.is_empty() { section.card {
            h2 { "A statement for your accountant" }
            form.filters action="/console/statement" {
                label { "Currency" select name="currency" { @for currency in &currencies { option { (currency) } } } }
                label { "For" select name="format" { option value="xero" { "Xero" } option value="quickbooks" { "QuickBooks" } } }
                label { "Dates" select name="dates" { option value="dmy" { "31/12/2026" } option value="mdy" { "12/31/2026" } option value="ymd" { "2026-12-31" } } }
                button { "Download (CSV)" }
            }
        } }
    };
    Ok(console.page(Tab::Payments, "Payments", &content))
}

pub(crate) async fn ledger(console: Console, HttpCall(call): HttpCall) -> Result<LedgerCsv, PageError> {
    let lines = console
        .gateway
        .audit
        .export_book(Arc::clone(&console.person.authority), Book::Ledger, Period::default())
        .await;
    Ok(LedgerCsv("ledger", Body::from_stream(console.logged(&call, lines)?)))
}

pub(crate) async fn statement(console: Console, HttpCall(call): HttpCall) -> Result<LedgerCsv, PageError> {
    let (viewer, owner) = (Arc::clone(&console.person.authority), console.viewer().participant().clone());
    let lines =
        console.gateway.audit.export_statement(viewer, owner, console.query()?, console.query()?).await;
    Ok(LedgerCsv("statement", Body::from_stream(console.logged(&call, lines)?)))
}
