//! The audit view: the checkpoint, the events, the security log, and bundles to download.

use axum::Json;
use axum::http::header::CONTENT_DISPOSITION;
use axum::response::IntoResponse;
use maud::{Markup, html};
use sep_events::authority::Scope;
use sep_events::id::ChainId;
use sep_events::time::Date;
use sep_gateway::security::{Filter, Item, Kind};
use sep_http::extract::{HttpCall, Id};
use sep_projections::{EventFilter, Found, Paging, Period};
use serde::Deserialize;
use serde_json::Value;

use crate::frame::{Console, Tab};
use crate::page::{Page, PageError};
use crate::words::{badge, chain_link, options, plain, table};

const ROWS: u32 = 50;
/// How many entries of the security log are searched to fill one page.
const SECURITY_WINDOW: u32 = 1000;

#[derive(Deserialize)]
struct Window {
    from: Option<Date>,
    to: Option<Date>,
    after: Option<u64>,
    before: Option<u64>,
}

fn text<'a>(document: &'a Value, pointer: &str) -> &'a str {
    document.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}

fn time_in(console: &Console, document: &Value) -> Markup {
    text(document, "/time").parse().map(|time| console.time(time)).unwrap_or_default()
}

pub(crate) async fn events(console: Console, HttpCall(call): HttpCall) -> Result<Page, PageError> {
    console.logged(&call, console.viewer().require(Scope::Audit).map_err(Into::into))?;
    let (filter, window): (EventFilter, Window) = (console.query()?, console.query()?);
    let audit = &console.gateway.audit;
    let checkpoint = audit.checkpoint().await?;
    let head = checkpoint.claim.size;
    let period = console.person.zone.days(window.from, window.to);
    let is_search = filter != EventFilter::default() || period != Period::default();
    let after = window.after.unwrap_or(if is_search { 0 } else { head.saturating_sub(ROWS.into()) });
    let page = audit.search(console.viewer(), &filter, period, Paging { after, limit: Some(ROWS) }).await?;
    let row = |Found { sequence, event }: &Found| {
        let event: Value = serde_json::from_str(event.get()).unwrap_or_default();
        let about = if event.pointer("/data/chain_id").is_some() {
            chain_link(text(&event, "/subject"))
        } else {
            html! { (text(&event, "/subject")) }
        };
        let whole = html! { details { summary { (text(&event, "/type")) } pre { (format!("{event:#}")) } } };
        [
            html! { (sequence) },
            time_in(&console, &event),
            whole,
            about,
            html! { (text(&event, "/data/authority/agent_id").trim_start_matches("agent:")) },
        ]
    };
    let content = html! {
        h1 { "Audit" }
        section.card {
            h2 { "Checkpoint" }
            p { "The exchange's signed word on all " (checkpoint.claim.size) " events. Keep it: with it, " code { "sep audit verify" } " shows any later change to them." }
            pre { (checkpoint) }
            p.muted { "Key " code { (console.gateway.exchange.key().public_key()) } }
        }
        form.filters role="search" {
            label.grow { "Type" input name="type" value=[&filter.kind] placeholder="payment.*"; }
            label.grow { "Chain" input name="chain_id" value=[&filter.chain_id]; }
            label.grow { "Participant" input name="participant_id" value=[&filter.participant_id]; }
            label.grow { "Agent" input name="agent_id" value=[&filter.agent_id] placeholder="agent:name@participant"; }
            label { "From" input type="date" name="from" value=[window.from]; }
            label { "To" input type="date" name="to" value=[window.to]; }
            button { "Search" }
        }
        section.card.list { (table(["No.", "Time", "Event", "About", "By"], page.items.iter().map(row), "No event matches here.")) }
        div.choices {
            (console.more("after", (after > 0 && !is_search).then(|| after.saturating_sub(ROWS.into())), "Earlier events"))
            (console.more("after", page.next.filter(|next| *next < head), "Later events"))
        }
    };
    Ok(console.page(Tab::Audit, "Audit", &content))
}

pub(crate) async fn security(console: Console) -> Result<Page, PageError> {
    let (filter, window): (Filter, Window) = (console.query()?, console.query()?);
    let (kind, agent) = (filter.kind, filter.agent_id.clone());
    let before = window.before.unwrap_or(u64::MAX).min(console.gateway.security.last_sequence().await? + 1);
    let after = before.saturating_sub(u64::from(SECURITY_WINDOW) + 1);
    let page = console
        .gateway
        .security
        .search(console.viewer(), filter, Paging { after, limit: Some(SECURITY_WINDOW) })
        .await?;
    let items: Vec<_> =
        page.items.into_iter().rev().filter(|item| item.sequence < before).take(ROWS as usize).collect();
    let earlier = items.get(ROWS as usize - 1).map(|item| item.sequence).or((after > 0).then_some(after + 1));

    let row = |Item { entry, genuine, .. }: Item| {
        let entry = serde_json::from_str::<Value>(entry.get()).unwrap_or_default();
        let kind = if text(&entry, "/type") == "alert" {
            badge("alert")
        } else {
            html! { (plain(text(&entry, "/type"))) }
        };
        let details = html! {
            @if !genuine { span.badge.bad { "Not signed by the exchange" } " " }
            (plain(text(&entry, "/details/alert"))) (plain(text(&entry, "/details/decision"))) code { (text(&entry, "/details/operation")) }
            small { bdi { (text(&entry, "/details/reason")) } }
        };
        [
            time_in(&console, &entry),
            kind,
            html! { (text(&entry, "/agent_id").trim_start_matches("agent:")) small { (text(&entry, "/address")) } },
            details,
        ]
    };
    let content = html! {
        h1 { "Security log" }
        form.filters role="search" {
            label { "Type" select name="type" { option value="" { "Any" } (options(Kind::ALL.iter().map(|kind| kind.as_str()), kind.map(Kind::as_str))) } }
            label.grow { "Agent" input name="agent_id" value=[agent] placeholder="agent:name@participant"; }
            button { "Filter" }
        }
        section.card.list { (table(["Time", "Type", "Who", "Details"], items.into_iter().map(row), "No entry matches here.")) }
        (console.more("before", earlier, "Earlier entries"))
    };
    Ok(console.page(Tab::Security, "Security log", &content))
}

pub(crate) async fn bundle(
    console: Console,
    HttpCall(call): HttpCall,
    Id(id): Id<ChainId>,
) -> Result<impl IntoResponse, PageError> {
    let bundle = console.logged(&call, console.gateway.audit.bundle(console.viewer(), &id).await)?;
    Ok(([(CONTENT_DISPOSITION, format!(r#"attachment; filename="{id}.bundle.json""#))], Json(bundle)))
}
