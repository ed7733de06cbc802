//! A participant's message, as the exchange passes it on.

use std::borrow::Cow;
use std::sync::Arc;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use sep_events::event::{ChainFact, CompensationFact, Event, Fact, LifecycleFact};
use sep_events::id::{ChainId, ParticipantId};
use sep_events::message::Message;
use sep_events::money::Money;
use sep_events::prose::{Lookup, Reveal};
use sep_events::terms::{Capture, EdgeTerms, Terms};
use serde::Serialize;
use serde_json::{Map, Value, json};

/// The fields that are removed before the exchange signs a relayed message. The first two would let the
/// message pass for an event, and the last for a notice of payment.
const NEVER_RELAYED: [&str; 3] = ["specversion", "prevhash", "monetary_settlement"];

/// A participant's message, with any fields of its own that the sender added. It keeps its
/// `message_id`, so that a reply can name it.
#[derive(Debug, Serialize)]
#[serde(transparent)]
pub struct Relayed {
    fields: Map<String, Value>,
    #[serde(skip)]
    chain: ChainId,
    /// The terms that the message proposes, and the name of its list of edges.
    #[serde(skip)]
    proposed: Option<(Arc<Terms>, &'static str)>,
}

impl Reveal for Relayed {
    fn reveal(&mut self, texts: &mut Lookup) {
        texts.in_message(&self.chain, &mut self.fields);
        if let Some((terms, list)) = &mut self.proposed {
            terms.reveal(texts);
            disclose_on_edges(self.fields.get_mut(*list), terms);
        }
    }
}

impl JsonSchema for Relayed {
    fn schema_name() -> Cow<'static, str> {
        "RelayedMessage".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "A participant's message, as the exchange passes it on.",
            "allOf": [generator.subschema_for::<Message>()],
            "type": "object",
            "properties": {"relayed_by": {"const": ParticipantId::exchange()}},
            "required": ["relayed_by"],
        })
    }
}

/// Returns the message behind `event`, as it is relayed to `reader`. Returns `None` if `reader` should get a
/// notice from the exchange instead.
pub(crate) fn relay(event: &Event, reader: &ParticipantId) -> serde_json::Result<Option<Relayed>> {
    let (Fact::Chain(chain, fact), Some(evidence)) = (&event.fact, event.cause.evidence()) else {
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
    let mut fields: Map<String, Value> = evidence.message.read()?;
    fields.retain(|name, _| !NEVER_RELAYED.contains(&name.as_str()));
    fields.insert("relayed_by".to_owned(), ParticipantId::exchange().as_str().into());
    if let Some(terms) = terms
        && let Value::Object(metadata) = fields.entry("metadata").or_insert(json!({}))
    {
        disclose_money(metadata, terms, reader);
    }
    let proposed = match fact {
        ChainFact::Compensation(CompensationFact::Proposed(plan)) => {
            plan.terms.clone().zip(Some("replacements"))
        }
        _ => terms.cloned().zip(Some("edges")),
    };
    if let Some((terms, list)) = &proposed {
        disclose_on_edges(fields.get_mut(*list), terms);
    }
    Ok(Some(Relayed { fields, chain: chain.clone(), proposed }))
}

/// Sets each edge's `sep:offering`, and any implied `sep:capture`, from the recorded terms, because the
/// exchange vouches for these fields.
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

/// Sets the metadata about money from the recorded terms. The exchange vouches for these fields, so it
/// overwrites whatever the broker put in them.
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
