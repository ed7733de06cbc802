//! The rings that the matcher suggests. It is given only what the broker could read from the API.

use std::time::Duration;

use maud::{Markup, html};
use sep_engine::chain::ChainStatus::{Committed, Confirming, Declined, Executing, Proposed};
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_events::authority::Scope;
use sep_events::json::to_value;
use sep_events::refusal::{Code, Refusal};
use sep_matcher::{Market, Match, Plan, Settings};
use sep_projections::{Page, Paging};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Semaphore;

use super::{PATH, draft};
use crate::frame::Console;

// The search runs on the exchange's own node, so it is small and brief, and there is one at a time.
const MAX_ITEMS: usize = 5000;
const PATIENCE: Duration = Duration::from_secs(2);
static SEARCHING: Semaphore = Semaphore::const_new(1);

/// How many rings, and how many unmet needs, the page shows.
const SHOWN: usize = 10;

/// Matches the listings. With a `rail`, a payment closes the paths that no barter does.
pub(super) async fn find(console: &Console, rail: Option<&str>) -> Result<Plan, Failure> {
    let (gateway, viewer, everything) = (&console.gateway, console.viewer(), &Search::default());
    viewer.require(Scope::Propose)?;
    let _turn = SEARCHING
        .try_acquire()
        .map_err(|_| Code::RateLimited.because("Another search is running. Try again in a few seconds."))?;

    let (catalogue, mut chains) = (&gateway.catalogue, Vec::new());
    for status in [Proposed, Confirming, Committed, Executing, Declined] {
        chains.extend(all("chains", |paging| gateway.chains.list(viewer, Some(status), paging)).await?);
    }
    let listed = &catalogue.read().await?;
    let offerings =
        all("offerings", |paging| async move { Ok(listed.offerings(viewer, everything, paging)?) }).await?;
    let needs = all("needs", |paging| async move { Ok(listed.needs(viewer, everything, paging)?) }).await?;
    let participants = all("participants", |paging| catalogue.participants(viewer, paging)).await?;
    let market = Market { now: console.now, participants, offerings, needs, chains };

    let rails = gateway.payments.rails().await?;
    let rail = rails.iter().find(|known| Some(known.rail.as_str()) == rail).map(as_received).transpose()?;
    let settings = Settings { rail, patience: PATIENCE, ..Settings::default() };
    Ok(tokio::task::block_in_place(|| sep_matcher::find(&market, &settings)))
}

/// Reads every page of a list, unless it is too long.
async fn all<
    Sent: Serialize,
    Received: DeserializeOwned,
    Reading: Future<Output = Result<Page<Sent>, Failure>>,
>(
    what: &str,
    read: impl Fn(Paging) -> Reading,
) -> Result<Vec<Received>, Failure> {
    let (mut items, mut next) = (Vec::new(), Some(0));
    while let Some(after) = next {
        let page = read(Paging { after, limit: Some(u32::MAX) }).await?;
        items.extend(page.items.iter().map(as_received).collect::<Result<Vec<_>, _>>()?);
        if items.len() > MAX_ITEMS {
            let advice = "Run sep broker match, which takes any number.";
            return Err(Code::InvalidFormat
                .because(format_args!("There are over {MAX_ITEMS} {what}. {advice}"))
                .into());
        }
        next = page.next;
    }
    Ok(items)
}

/// Returns what a client makes of the API's answer.
fn as_received<T: DeserializeOwned>(sent: &impl Serialize) -> Result<T, Refusal> {
    T::deserialize(to_value(sent)).map_err(|problem| Code::InvalidFormat.because(problem))
}

pub(super) fn render(console: &Console, plan: &Plan) -> Markup {
    let more = |all: usize| html! { @if all > SHOWN { p.muted { "These are the first " (SHOWN) " of " (all) "." } } };
    html! {
        section.card {
            h2 { "Suggested rings" }
            @if plan.matches.is_empty() { p { "No ring closes. Choose a rail under “Paid by” to let a payment close one." } }
            @for found in plan.matches.iter().take(SHOWN) { (ring(console, found)) }
            (more(plan.matches.len()))
            @for limit in &plan.limits { p.muted { "A better answer may exist: " (limit) "." } }
            @if !plan.unmet.is_empty() {
                h3 { "Needs that no ring meets" }
                ul { @for unmet in plan.unmet.iter().take(SHOWN) {
                    li { bdi { (console.name(&unmet.participant_id)) } ", " (unmet.need_id) ": " bdi { (unmet.nearest_miss) } "." }
                } }
                (more(plan.unmet.len()))
            }
        }
    }
}

fn ring(console: &Console, Match { proposal, reasons }: &Match) -> Markup {
    html! {
        form method="post" action=(PATH) {
            (console.person.csrf_field())
            @for (name, value) in draft::of_proposal(proposal).0 { input type="hidden" name=(name) value=(value); }
            ul { @for (edge, reason) in proposal.edges.iter().zip(reasons) {
                li {
                    bdi { (console.name(&edge.provider_id)) } " gives " bdi { (console.name(&edge.recipient_id)) } " "
                    bdi { (edge.offering_summary.as_deref().unwrap_or_default()) }
                    @if let Some((price, _)) = &edge.price { ", for " (price) }
                    br; span.muted { bdi { (reason) } "." }
                }
            } }
            p { button name="step" value="check" { "Put this ring in the form" } }
        }
    }
}
