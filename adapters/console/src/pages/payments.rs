//! The list of payments, and the ledger and a statement to download.

use crate::zone::Zone;
use std::collections::BTreeSet;
use std::sync::Arc;

use axum::body::Body;
use maud::{Markup, html};
use sep_events::id::{ChainId, EdgeId, ParticipantId};
use sep_events::money::Money;
use sep_events::payment::{PaymentStatus, Protocol};
use sep_events::time::{Date, Timestamp};
use sep_http::extract::HttpCall;
use sep_http::response::LedgerCsv;
use sep_projections::views::Book;
use sep_projections::{FoundPayments, MAX_TOTALLED, PaymentSearch, Period, StoreError};
use serde::Deserialize;

use crate::frame::{Console, Tab};
use crate::page::{Page, PageError};
use crate::words::{badge, chain_link, money, options, plain, table};

#[derive(Deserialize)]
struct Filter {
    #[serde(default)]
    q: String,
    status: Option<PaymentStatus>,
    before: Option<u64>,
}

/// Whole days in the person's zone, with both ends included.
#[derive(Clone, Copy, Deserialize)]
struct Days {
    first: Option<Date>,
    last: Option<Date>,
}

impl Days {
    fn period(self, zone: &Zone) -> Period {
        zone.days(self.first, self.last)
    }

    fn fields(self) -> Markup {
        html! {
            label { "From" input type="date" name="first" value=[self.first]; }
            label { "To" input type="date" name="last" value=[self.last]; }
        }
    }
}

#[derive(Deserialize)]
struct Listed {
    chain_id: ChainId,
    edge_id: EdgeId,
    payer_id: ParticipantId,
    payee_id: ParticipantId,
    status: PaymentStatus,
    amount: Money,
    refunded: Option<Money>,
    protocol: Protocol,
    payment_reference: String,
}

pub(crate) async fn list(console: Console) -> Result<Page, PageError> {
    let (Filter { q: text, status, before }, days): (_, Days) = (console.query()?, console.query()?);
    let search = PaymentSearch { text, status, period: days.period(&console.person.zone) };
    let FoundPayments { page, totals } =
        console.gateway.payments.search(console.viewer(), &search, before.unwrap_or(u64::MAX)).await?;
    let payments: Result<Vec<(_, Listed)>, _> = page
        .items
        .iter()
        .map(|(at, item)| serde_json::from_str(item.get()).map(|listed| (*at, listed)))
        .collect();
    let row = |(at, payment): (Timestamp, Listed)| {
        [
            html! { a href={ "/console/chains/" (payment.chain_id) "/payments/" (payment.edge_id) } { bdi { (payment.payment_reference) } } small { (payment.protocol.rail) } },
            console.time(at),
            chain_link(&payment.chain_id),
            html! { bdi { (console.name(&payment.payer_id)) } },
            html! { bdi { (console.name(&payment.payee_id)) } },
            badge(payment.status.as_str()),
            html! { (money(payment.amount)) @if let Some(refunded) = payment.refunded { small { (money(refunded)) " refunded" } } },
        ]
    };
    let payments = payments.map_err(StoreError::from)?;
    let currencies: BTreeSet<_> = payments
        .iter()
        .map(|(_, payment)| &payment.amount)
        .chain(totals.iter().flat_map(|all| all.values().flatten()))
        .map(|amount| amount.currency)
        .collect();
    let rows = payments.into_iter().map(row);
    let content = html! {
        div.heading { h1 { "Payments" } a.button href="/console/ledger" { "Download the ledger (CSV)" } }
        form.filters role="search" {
            label.grow { "Chain or participant" input type="search" name="q" value=(search.text); }
            label { "Status" select name="status" {
                option value="" { "Any" }
                (options(PaymentStatus::ALL.iter().map(|status| status.as_str()), status.map(PaymentStatus::as_str)))
            } }
            (days.fields())
            button { "Search" }
        }
        @match &totals {
            Some(totals) if totals.is_empty() => {},
            Some(totals) => section.card { h2 { "Agreed amounts, by status" } dl.facts {
                @for (status, amounts) in totals { div { dt { (plain(status)) } dd { @for amount in amounts { div { (money(*amount)) } } } } }
            } },
            None => p.muted { "Narrow the search to " (MAX_TOTALLED) " payments or fewer to see totals." },
        }
        section.card.list { (table(["Reference", "Began", "Chain", "Payer", "Payee", "Status", "Amount"], rows, "No payment matches.")) }
        (console.more("before", page.next, "Older payments"))
        @if !console.viewer().oversees() && !currencies.is_empty() { section.card {
            h2 { "A statement for your accountant" }
            p.muted { "Its dates are in UTC." }
            form.filters action="/console/statement" {
                label { "Currency" select name="currency" { @for currency in &currencies { option { (currency) } } } }
                label { "For" select name="format" { option value="xero" { "Xero" } option value="quickbooks" { "QuickBooks" } } }
                label { "Dates" select name="dates" { option value="dmy" { "31/12/2026" } option value="mdy" { "12/31/2026" } option value="ymd" { "2026-12-31" } } }
                (days.fields())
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

/// A statement's own dates are in UTC, so its period is too.
pub(crate) async fn statement(console: Console, HttpCall(call): HttpCall) -> Result<LedgerCsv, PageError> {
    let (viewer, owner) = (Arc::clone(&console.person.authority), console.viewer().participant().clone());
    let lines = console
        .gateway
        .audit
        .export_statement(viewer, owner, console.query()?, console.query::<Days>()?.period(&Zone::default()))
        .await;
    Ok(LedgerCsv("statement", Body::from_stream(console.logged(&call, lines)?)))
}
