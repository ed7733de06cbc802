//! Formats states, times and money for people to read.

use maud::{Markup, html};
use sep_engine::chain::{Chain, Edge, EdgeStatus};
use sep_events::authority::Scope;
use sep_events::id::AgentId;
use sep_events::money::Money;
use sep_events::payment::Operation;
use sep_events::time::Timestamp;

/// Turns a code into words: `not_satisfied` becomes "Not satisfied".
pub(crate) fn plain(code: impl std::fmt::Display) -> String {
    let mut text = code.to_string().replace(['_', '.'], " ");
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text
}

/// Returns the CSS class that colours a state. The state's name is always shown beside the colour.
pub(crate) fn tone(state: &str) -> &'static str {
    match state {
        "completed" | "satisfied" | "captured" | "approved" | "active" | "done" => "good",
        "committed" | "executing" | "in_progress" | "delivered" | "authorized" | "both_confirmed" => "busy",
        "proposed" | "confirming" | "pending" | "requires_action" | "halted" | "being_undone" => "warn",
        "failed" | "disputed" | "needs_attention" | "declined" | "suspended" | "rejected" | "alert"
        | "stuck" | "reversed" => "bad",
        _ => "idle",
    }
}

pub(crate) fn badge(state: &str) -> Markup {
    html! { span class={ "badge " (tone(state)) } { (plain(state)) } }
}

/// Returns the chain's state for display. The protocol calls a halted chain `executing`, which would mislead
/// a reader, so it is shown as `halted`.
pub(crate) fn chain_state(chain: &Chain) -> &'static str {
    if chain.status.is_binding() && !chain.is_on_course() { "halted" } else { chain.status.as_str() }
}

pub(crate) fn edge_state(chain: &Chain, edge: &Edge) -> &'static str {
    match edge.status(chain) {
        EdgeStatus::BothConfirmed if !chain.status.is_negotiating() => "not_started",
        EdgeStatus::ProviderConfirmed | EdgeStatus::RecipientConfirmed => "confirming",
        status => status.as_str(),
    }
}

pub(crate) fn due(deadline: Timestamp, now: Timestamp) -> Markup {
    let left = deadline.since(now);
    let (count, unit) = [(left.num_days(), "days"), (left.num_hours(), "hours")]
        .into_iter()
        .find(|(count, _)| *count >= 2)
        .unwrap_or((left.num_minutes().max(0), "min"));
    html! { time datetime=(deadline) title=(deadline) { "in " (count) " " (unit) } }
}

pub(crate) fn money(money: Money) -> String {
    let digits = money.value.to_string();
    let (whole, fraction) = digits.split_at(digits.find('.').unwrap_or(digits.len()));
    let groups: Vec<_> = whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    format!("{}{fraction}\u{a0}{}", groups.join(","), money.currency)
}

/// Renders a table. On a phone it becomes a list of cards, so each cell carries its column's heading.
pub(crate) fn table<const COLUMNS: usize>(
    headings: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [Markup; COLUMNS]>,
    if_empty: &str,
) -> Markup {
    let mut rows = rows.into_iter().peekable();
    html! {
        @if rows.peek().is_none() { p.empty { (if_empty) } } @else {
            table {
                thead { tr { @for heading in headings { th scope="col" .number[heading == "Amount"] { (heading) } } } }
                tbody { @for row in rows { tr { @for (heading, cell) in headings.iter().zip(row) {
                    td data-label=(heading) .number[*heading == "Amount"] { div { (cell) } }
                } } } }
            }
        }
    }
}

/// A declined release or refund leaves the money where it is, so it must not read like a declined card.
pub(crate) fn step_title(step: &sep_projections::views::Step) -> String {
    match step.declined {
        Some(Operation::Void) => "Release of the hold declined".to_owned(),
        Some(Operation::Refund) => "Refund declined".to_owned(),
        _ => plain(&step.kind),
    }
}

pub(crate) fn chain_link(id: impl std::fmt::Display) -> Markup {
    html! { a href={ "/console/chains/" (id) } { (id) } }
}

pub(crate) fn options<'a>(codes: impl IntoIterator<Item = &'a str>, chosen: Option<&str>) -> Markup {
    html! { @for code in codes { option value=(code) selected[chosen == Some(code)] { (plain(code)) } } }
}

/// Returns the name that a person types to log in as `agent`.
pub(crate) fn name(agent: &AgentId) -> String {
    format!("{}@{}", agent.name(), agent.participant())
}

/// Says what a scope allows, to the person who would grant it.
pub(crate) fn meaning(scope: Scope) -> &'static str {
    match scope {
        Scope::Discover => "See who takes part in the exchange",
        Scope::ReceiveProposals => "Read your chains, payments and proposals",
        Scope::Propose => "Read your chains, and propose new ones",
        Scope::Confirm => "Read your chains, and commit you to them, including ones in which you pay",
        Scope::Execute => "Read your chains, report deliveries, and accept them, which releases payments",
        Scope::Dispute => "Read your chains, and raise and answer disputes",
        Scope::Admin => "Enrol and suspend your agents, and change your payment accounts",
        Scope::Approve => "Approve what your agents may not decide alone",
        Scope::Settle => "Report the results of payments",
        Scope::Verify => "Read deliverables, and decide whether they pass their checks",
        Scope::Arbitrate => "Rule on disputes, and order refunds",
        Scope::Audit => "Read the whole history of the exchange",
        Scope::Operate => "Run the exchange: enrol and suspend anyone",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thousands_are_grouped() {
        for (value, shown) in [("299.00", "299.00"), ("1234567.50", "1,234,567.50"), ("1000", "1,000")] {
            let amount = Money { value: value.parse().unwrap(), currency: "GBP".parse().unwrap() };
            assert_eq!(money(amount), format!("{shown}\u{a0}GBP"));
        }
    }
}
