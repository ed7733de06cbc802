//! A proposal as the composer's form has it: a line for each edge, and three dates.

use sep_client::typed::Proposal;
use sep_engine::State;
use sep_engine::chain::Chain;
use sep_events::id::{ChainId, NeedId, OfferingId, ParticipantId};
use sep_events::money::Amount;
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::EdgeSchedule;
use sep_events::time::{Date, TimeDelta};
use serde_json::{Map, Value, json};

use crate::form::Entered;

/// A form with more lines would be too large to read. `sep send` takes a longer chain.
pub(super) const MAX_LINES: usize = 12;
/// A line's fields, with their labels.
pub(super) const PARTS: [(&str, &str); 6] = [
    ("offering", "What"),
    ("recipient", "For whom"),
    ("quantity", "How much, if not all"),
    ("price", "Price, if it is paid for"),
    ("first", "Not before"),
    ("last", "Done by"),
];
/// Marks a recipient that is named by one of its needs.
pub(super) const NEED: &str = "need ";
const EDGE: &str = "line-";

fn invalid(problem: impl std::fmt::Display) -> Refusal {
    Code::InvalidFormat.because(problem)
}

fn edge(state: &State, entered: &Entered, line: usize) -> Result<Value, Refusal> {
    let name = |part: &str| format!("{part}-{line}");
    let id: OfferingId = entered.parsed(&name("offering"))?;
    let offering = state
        .catalogue()
        .offerings
        .get(&id)
        .ok_or_else(|| invalid(format_args!("{}: it is no longer listed", name("offering"))))?;
    let need: Option<NeedId> =
        entered.get(&name("recipient")).and_then(|chosen| chosen.strip_prefix(NEED)?.parse().ok());
    let recipient: ParticipantId = match need.as_ref().and_then(|id| state.catalogue().needs.get(id)) {
        Some(need) => need.participant.clone(),
        None => entered.parsed(&name("recipient"))?,
    };
    let quantity = entered.get(&name("quantity")).map(str::parse::<serde_json::Number>).transpose();
    let quantity =
        quantity.map_err(|_| invalid(format_args!("{}: write a number, with no comma", name("quantity"))))?;
    let settlement = if entered.get(&name("price")).is_none() {
        None
    } else {
        let (value, rail): (Amount, String) = (entered.parsed(&name("price"))?, entered.parsed("rail")?);
        let currency = entered.parsed::<String>("currency")?.to_uppercase();
        Some(json!({"protocol": format!("{rail}/1.0"), "amount": {"value": value, "currency": currency}}))
    };
    let is_paid = settlement.is_some();
    let fields = [
        ("edge_id", json!(format!("{EDGE}{line}"))),
        ("provider_id", json!(offering.provider)),
        ("recipient_id", json!(recipient)),
        ("offering_id", json!(id)),
        ("sep:need_id", json!(need)),
        ("sep:quantity", json!(quantity)),
        ("edge_type", json!(is_paid.then_some("monetary"))),
        ("sep:capture", json!(is_paid.then_some("on_satisfaction"))),
        ("settlement", json!(settlement)),
    ];
    Ok(fields.into_iter().filter(|(_, value)| !value.is_null()).collect())
}

/// Returns a line's own dates, if it has any.
fn schedule(entered: &Entered, line: usize) -> Result<Option<EdgeSchedule>, Refusal> {
    let day = |part: &str| {
        let name = format!("{part}-{line}");
        entered.get(&name).map(|_| entered.parsed::<Date>(&name)).transpose()
    };
    let (earliest_start, latest_completion) = (day("first")?, day("last")?);
    let edge_id = format!("{EDGE}{line}").parse().map_err(invalid)?;
    Ok(earliest_start.or(latest_completion).map(|_| EdgeSchedule {
        edge_id,
        earliest_start,
        latest_completion,
    }))
}

/// Makes the `ChainProposal`. A line that is wholly empty is left out.
pub(super) fn proposal(state: &State, entered: &Entered) -> Result<Map<String, Value>, Refusal> {
    let is_filled =
        |line: &usize| PARTS.iter().any(|(part, _)| entered.get(&format!("{part}-{line}")).is_some());
    let edges: Result<Vec<_>, _> =
        (1..=MAX_LINES).filter(is_filled).map(|line| edge(state, entered, line)).collect();
    let [confirm_by, start, end] =
        ["confirmation_deadline", "start", "end"].map(|name| entered.parsed::<Date>(name));
    let (confirm_by, end) = (confirm_by?, end?);
    if end < confirm_by {
        return Err(invalid("confirmation_deadline: it is after the work ends"));
    }
    let schedules: Result<Vec<_>, _> =
        (1..=MAX_LINES).filter_map(|line| schedule(entered, line).transpose()).collect();
    let timing = json!({
        "confirmation_deadline": confirm_by.end().plus(-TimeDelta::seconds(1)),
        "execution_window": {"start": start?, "end": end},
        "edge_schedules": schedules?,
        "circuit_breaker": {"auto_restructure_enabled": entered.get("may_restructure").is_some()},
    });
    let fields = [
        ("message_type", json!("ChainProposal")),
        ("chain_id", json!(entered.parsed::<ChainId>("chain_id")?)),
        ("edges", json!(edges?)),
        ("timing", timing),
        ("match_rationale", json!({})),
        ("metadata", json!({"proposed_by": "broker"})),
    ];
    Ok(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
}

/// Fills the form in from a chain, if the composer made it. Other terms may have parts that the form would drop.
pub(super) fn of_chain(chain: &Chain) -> Option<Entered> {
    let (timing, mut fields) = (&chain.terms.timing, Vec::new());
    let mut set =
        |name: &str, value: &dyn std::fmt::Display| fields.push((name.to_owned(), value.to_string()));
    set("chain_id", &chain.id);
    set("confirmation_deadline", &timing.confirmation_deadline.date());
    set("start", &timing.execution_window.start);
    set("end", &timing.execution_window.end);
    if timing.circuit_breaker.auto_restructure_enabled {
        set("may_restructure", &"on");
    }
    for edge in chain.edges.iter().map(|edge| &edge.terms) {
        let line: usize = edge.edge_id.as_str().strip_prefix(EDGE)?.parse().ok()?;
        let recipient = edge
            .need_id
            .as_ref()
            .map_or_else(|| edge.recipient_id.to_string(), |need| format!("{NEED}{need}"));
        set(&format!("offering-{line}"), &edge.offering_id);
        set(&format!("recipient-{line}"), &recipient);
        set(&format!("quantity-{line}"), &edge.offering.as_ref()?.quantity);
        for schedule in timing.edge_schedules.iter().filter(|schedule| schedule.edge_id == edge.edge_id) {
            schedule.earliest_start.inspect(|day| set(&format!("first-{line}"), day));
            schedule.latest_completion.inspect(|day| set(&format!("last-{line}"), day));
        }
        if let Some(settlement) = &edge.settlement {
            set(&format!("price-{line}"), &settlement.amount.value);
            set("currency", &settlement.amount.currency);
            set("rail", &settlement.protocol.rail);
        }
    }
    Some(Entered(fields))
}

/// Fills the form in from one of the matcher's rings.
pub(super) fn of_proposal(proposal: &Proposal) -> Entered {
    let mut fields = Vec::new();
    let mut set =
        |name: &str, value: &dyn std::fmt::Display| fields.push((name.to_owned(), value.to_string()));
    set("chain_id", &proposal.chain_id);
    set("confirmation_deadline", &proposal.confirm_by.date());
    set("start", &proposal.window.0);
    set("end", &proposal.window.1);
    set("may_restructure", &"on");
    for (line, edge) in (1..).zip(&proposal.edges) {
        set(&format!("offering-{line}"), &edge.offering_id);
        edge.need_id
            .as_ref()
            .inspect(|need| set(&format!("recipient-{line}"), &format_args!("{NEED}{need}")));
        edge.quantity.inspect(|quantity| set(&format!("quantity-{line}"), quantity));
        if let Some((first, last)) = &edge.window {
            set(&format!("first-{line}"), first);
            set(&format!("last-{line}"), last);
        }
        if let Some((price, rail)) = &edge.price {
            set(&format!("price-{line}"), &price.value);
            set("currency", &price.currency);
            set("rail", rail);
        }
    }
    Entered(fields)
}
