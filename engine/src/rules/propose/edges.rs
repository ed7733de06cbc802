//! Checks each proposed edge, and writes out its defaults.

use std::sync::Arc;

use sep_events::id::{ChainId, EdgeId, ParticipantId};
use sep_events::message::ProposedEdge;
use sep_events::money::Money;
use sep_events::payment::{Protocol, Reference};
use sep_events::refusal::Refusal;
use sep_events::terms::{Capture, EdgeTerms, EdgeType, Settlement};
use serde::Deserialize as _;

use super::impossible;
use crate::rules::{acceptance, booking};
use crate::state::State;

const MAX_EDGES: usize = 100;

pub(super) fn resolve(
    state: &State,
    chain: &ChainId,
    broker: &ParticipantId,
    proposed: &[ProposedEdge],
) -> Result<Vec<Arc<EdgeTerms>>, Refusal> {
    if !(2..=MAX_EDGES).contains(&proposed.len()) {
        return Err(impossible(format_args!(
            "edges: a chain has 2 to {MAX_EDGES} edges, not {}",
            proposed.len()
        )));
    }
    let is_member = |who: &ParticipantId| {
        who == broker || proposed.iter().any(|edge| [&edge.provider_id, &edge.recipient_id].contains(&who))
    };
    let resolve_one = |edge: &ProposedEdge| {
        if proposed.iter().filter(|other| other.edge_id == edge.edge_id).count() > 1 {
            return Err(format!("edge_id: {} names more than one edge", edge.edge_id));
        }
        check_parties(state, &edge.provider_id, &edge.recipient_id)?;
        let capture = capture(edge, proposed)?;
        let is_work = capture != Some(Capture::OnDependencies);
        Ok(Arc::new(EdgeTerms {
            edge_id: edge.edge_id.clone(),
            edge_type: edge.edge_type,
            provider_id: edge.provider_id.clone(),
            recipient_id: edge.recipient_id.clone(),
            offering_id: edge.offering_id.clone(),
            offering_summary: edge.offering_summary.clone(),
            dependencies: dependencies(edge, is_work, proposed)?,
            settlement: settlement(state, chain, edge, capture)?,
            offering: booking::snapshot(state, &edge.provider_id, &edge.offering_id, edge.quantity.as_ref())?,
            acceptance: acceptance::terms(state, edge, is_work, is_member)?,
            need_id: booking::need(state, &edge.recipient_id, edge.need_id.as_ref())?,
            value: value(edge)?,
        }))
    };
    let located =
        |(index, edge)| resolve_one(edge).map_err(|fault| impossible(format_args!("edges[{index}].{fault}")));
    proposed.iter().enumerate().map(located).collect()
}

/// A description of what is wrong with an edge, starting with the field's name.
pub(in crate::rules) type Fault = String;

pub(in crate::rules) fn check_parties(
    state: &State,
    provider: &ParticipantId,
    recipient: &ParticipantId,
) -> Result<(), Fault> {
    for (field, party) in [("provider_id", provider), ("recipient_id", recipient)] {
        if state.registry().participant(party).is_none() || *party == ParticipantId::exchange() {
            return Err(format!("{field}: {party} is not an enrolled participant"));
        }
    }
    if provider == recipient {
        return Err(format!("recipient_id: {provider} cannot provide to itself"));
    }
    Ok(())
}

/// Returns when the edge's payment is to be captured, or `None` if the edge is not monetary.
fn capture(edge: &ProposedEdge, all: &[ProposedEdge]) -> Result<Option<Capture>, Fault> {
    let is_monetary = |edge: &ProposedEdge| edge.edge_type == EdgeType::Monetary;
    match &edge.capture {
        Some(_) if !is_monetary(edge) => {
            Err("sep:capture: only a monetary edge has a payment to capture".into())
        }
        Some(stated) => {
            Capture::deserialize(stated).map(Some).map_err(|problem| format!("sep:capture: {problem}"))
        }
        None if !is_monetary(edge) => Ok(None),
        // In a chain of only payments, no dependency would hold the money back, and it would be captured
        // before anyone had done anything.
        None if edge.dependencies.is_none() && all.iter().all(is_monetary) => {
            Ok(Some(Capture::OnSatisfaction))
        }
        None => Ok(Some(Capture::OnDependencies)),
    }
}

fn value(edge: &ProposedEdge) -> Result<Option<Money>, Fault> {
    let Some(stated) = &edge.value else { return Ok(None) };
    if edge.edge_type == EdgeType::Monetary {
        return Err("sep:value: a monetary edge is worth its amount".into());
    }
    let value = Money::deserialize(stated).map_err(|problem| format!("sep:value: {problem}"))?;
    value.check_payable().map(|()| Some(value)).map_err(|problem| format!("sep:value: {problem}"))
}

fn dependencies(edge: &ProposedEdge, is_work: bool, all: &[ProposedEdge]) -> Result<Vec<EdgeId>, Fault> {
    let listed = edge.dependencies.as_deref();
    if let Some(unknown) =
        listed.unwrap_or_default().iter().find(|id| all.iter().all(|other| other.edge_id != **id))
    {
        return Err(format!("dependencies: the chain has no edge {unknown}"));
    }
    let is_needed = |other: &&ProposedEdge| match listed {
        Some(ids) => ids.contains(&other.edge_id),
        None => !is_work && other.edge_type != EdgeType::Monetary,
    };
    Ok(all.iter().filter(is_needed).map(|other| other.edge_id.clone()).collect())
}

fn settlement(
    state: &State,
    chain: &ChainId,
    edge: &ProposedEdge,
    capture: Option<Capture>,
) -> Result<Option<Settlement>, Fault> {
    let proposed = edge.settlement.as_ref();
    let Some(capture) = capture else {
        // A surplus edge that shows a price would look paid, and never be.
        return match proposed.and_then(|proposed| proposed.amount) {
            Some(_) if edge.edge_type == EdgeType::Surplus => {
                Err("settlement.amount: an edge with an amount needs edge_type monetary".into())
            }
            _ => Ok(None),
        };
    };
    let proposed = proposed.ok_or("settlement: a monetary edge needs one")?;

    let protocol = proposed.protocol.as_deref().ok_or("settlement.protocol: a monetary edge needs one")?;
    let protocol: Protocol = protocol.parse().map_err(|problem| format!("settlement.protocol: {problem}"))?;
    let (exchange, rail) = state.genesis().zip(state.registry().rail(&protocol.rail)).ok_or_else(|| {
        format!("settlement.protocol: no adapter is enrolled for the rail {}", protocol.rail)
    })?;

    let amount = proposed.amount.ok_or("settlement.amount: a monetary edge needs one")?;
    amount.check_payable().map_err(|problem| format!("settlement.amount: {problem}"))?;

    if let Some(objection) =
        state.declared_rail(&protocol.rail).and_then(|rail| rail.terms.objection_to(amount))
    {
        return Err(format!("settlement.amount: the rail {} {objection}", protocol.rail));
    }
    let payment_id = exchange.exchange_id.payment(chain, &edge.edge_id);
    let payment_reference =
        proposed.payment_reference.clone().unwrap_or_else(|| Reference::shortened(&payment_id.to_string()));
    Ok(Some(Settlement {
        payment_id,
        protocol,
        amount,
        payment_reference,
        capabilities: rail.capabilities,
        capture,
        capture_is_implied: edge.capture.is_none() && capture == Capture::OnSatisfaction,
    }))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::testing::{Given, Patch as _, edge, hybrid, ring};

    #[test]
    fn a_payment_waits_by_default_for_every_edge_that_is_not_money() {
        let given = Given::an_exchange().and("broker", hybrid());
        let waits: Vec<_> = given.edge("pay").terms.dependencies.iter().map(ToString::to_string).collect();
        assert_eq!(waits, ["ab", "bc", "da"]);
    }

    #[test]
    fn a_faulty_edge_is_refused_by_its_field() {
        for (pointer, value, field) in [
            ("/edges/1/edge_id", json!("ab"), "edges[0].edge_id"),
            ("/edges/1/provider_id", json!("nobody"), "edges[1].provider_id"),
            ("/edges/1/provider_id", json!("sep-exchange"), "edges[1].provider_id"),
            ("/edges/1/recipient_id", json!("b"), "edges[1].recipient_id"),
            ("/edges/1/dependencies", json!(["zz"]), "edges[1].dependencies"),
            ("/edges/1/edge_type", json!("monetary"), "edges[1].settlement"),
            ("/edges/2/edge_type", json!("surplus"), "edges[2].settlement.amount"),
            ("/edges/1/sep:capture", json!("on_satisfaction"), "edges[1].sep:capture"),
            ("/edges/2/sep:capture", json!("on_delivery"), "edges[2].sep:capture"),
            ("/edges/1/sep:quantity", json!(1), "spare-hours"),
            ("/edges/2/settlement/protocol", json!("acme"), "edges[2].settlement.protocol"),
            ("/edges/2/settlement/protocol", json!("unserved/1.0"), "no adapter is enrolled"),
            ("/edges/2/settlement/amount/value", json!("1.001"), "edges[2].settlement.amount"),
            ("/edges/2/settlement/amount/value", json!(299.0), "edges[2].settlement.amount.value"),
        ] {
            Given::an_exchange()
                .when("broker", hybrid().with(pointer, value))
                .then_refused(Code::InvalidFormat, field);
        }
    }

    #[test]
    fn a_chain_has_two_to_a_hundred_edges() {
        let of = |count: usize| {
            let edges = (0..count).map(|n| edge(["ab", "ba"][n % 2]).with("/edge_id", format!("e{n}")));
            ring().with("/edges", edges.collect::<Vec<_>>())
        };
        for count in [2, 100] {
            Given::an_exchange().when("broker", of(count)).then(&["chain.proposed"]);
        }
        for count in [1, 101] {
            Given::an_exchange()
                .when("broker", of(count))
                .then_refused(Code::InvalidFormat, "2 to 100 edges");
        }
    }
}
