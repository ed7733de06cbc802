//! A participant's message, as the exchange passes it on.

use std::sync::Arc;

use sep_events::event::{ChainFact, CompensationFact, Event, Fact, LifecycleFact};
use sep_events::id::ParticipantId;
use sep_events::json::Object;
use sep_events::message::outbound;
use sep_events::money::Money;
use sep_events::terms::{Capture, EdgeTerms, Terms};
use serde_json::{Map, Value, json};

/// `None` if `reader` is to hear of the event in the exchange's own words.
pub(crate) fn relay(event: &Event, reader: &ParticipantId) -> serde_json::Result<Option<Object>> {
    let (Fact::Chain(_, fact), Some(evidence)) = (&event.fact, event.cause.evidence()) else {
        return Ok(None);
    };
    let terms = match fact {
        ChainFact::Payment(..) => return Ok(None),
        ChainFact::Lifecycle(LifecycleFact::Revised { removed, .. }) if removed.contains(reader) => {
            return Ok(None);
        }
        ChainFact::Lifecycle(
            LifecycleFact::Proposed { terms, .. } | LifecycleFact::Revised { terms, .. },
        ) => Some(terms),
        _ => None,
    };
    let mut fields = outbound::relayed(evidence)?;
    if let Some(terms) = terms
        && let Value::Object(metadata) = fields.entry("metadata").or_insert(json!({}))
    {
        disclose_money(metadata, terms, reader);
    }
    match (fact, terms) {
        (_, Some(terms)) => disclose_on_edges(fields.get_mut("edges"), terms),
        (ChainFact::Compensation(CompensationFact::Proposed(plan)), _) => {
            plan.terms.iter().for_each(|terms| disclose_on_edges(fields.get_mut("replacements"), terms));
        }
        _ => {}
    }
    Ok(Some(Object::from(&fields)))
}

/// These fields are the exchange's word too.
fn disclose_on_edges(edges: Option<&mut Value>, terms: &Terms) {
    let full = terms.full_edges();
    for edge in edges.and_then(Value::as_array_mut).into_iter().flatten().filter_map(Value::as_object_mut) {
        let agreed =
            full.iter().find(|agreed| edge.get("edge_id").is_some_and(|id| id == agreed.edge_id.as_str()));
        edge.remove("sep:offering");
        edge.extend(
            agreed
                .and_then(|agreed| agreed.offering.as_ref())
                .map(|booking| ("sep:offering".to_owned(), json!(booking))),
        );
        if agreed.and_then(|agreed| agreed.settlement.as_ref()).is_some_and(|paid| paid.capture_is_implied) {
            edge.insert("sep:capture".to_owned(), json!(Capture::OnSatisfaction));
        }
    }
}

/// These fields are the exchange's word, whatever the broker wrote in them.
fn disclose_money(metadata: &mut Map<String, Value>, terms: &Terms, reader: &ParticipantId) {
    let paid: Vec<_> =
        terms.edges.iter().filter_map(|edge| Some((edge, edge.settlement.as_ref()?.amount))).collect();
    let totals = Money::totals(paid.iter().map(|(_, amount)| *amount));
    let is_unreserved = |edge: &&Arc<EdgeTerms>| {
        edge.settlement.as_ref().is_some_and(|settlement| !settlement.capabilities.hold)
    };
    let unreserved: Vec<_> = terms.edges.iter().filter(is_unreserved).map(|edge| &edge.edge_id).collect();
    let disclosures = [
        ("unreserved_monetary_edges", (!unreserved.is_empty()).then(|| json!(unreserved))),
        ("includes_monetary_edges", Some(json!(!paid.is_empty()))),
        ("monetary_edge_count", Some(json!(paid.len()))),
        (
            "monetary_edges_involve_you",
            Some(json!(paid.iter().any(|(edge, _)| edge.parties().contains(&reader)))),
        ),
        ("total_monetary_value", totals.first().filter(|_| totals.len() == 1).map(|total| json!(total))),
        ("total_monetary_values", (totals.len() > 1).then(|| json!(totals))),
    ];
    for (name, value) in disclosures {
        match value {
            Some(value) => metadata.insert(name.to_owned(), value),
            None => metadata.remove(name),
        };
    }
}
