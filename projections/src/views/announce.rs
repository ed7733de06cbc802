//! The exchange's own messages about a chain.

use sep_engine::chain::{Chain, Edge, Stage};
use sep_events::crypto::Digest;
use sep_events::event::{
    ChainFact, CompensationFact, EdgeFact, ExchangeFact, Fact, LifecycleFact, PaymentFact, Recorded,
};
use sep_events::id::ParticipantId;
use sep_events::json::Object;
use sep_events::message::{MessageType, Satisfaction, outbound};
use sep_events::time::Timestamp;
use serde_json::{Map, Value, json};

use super::{compensation, health};

/// The message about an event, given the chain as that event left it.
pub(crate) fn announce(recorded: &Recorded, chain: &Chain) -> Option<Object> {
    let Fact::Chain(_, fact) = &recorded.event.fact else { return None };
    let ended = |reason: &str| (MessageType::ChainFailure, ending(chain, reason));
    let (kind, fields) = match fact {
        ChainFact::Lifecycle(
            LifecycleFact::Committed { commitment_hash, .. }
            | LifecycleFact::Restructured { commitment_hash, .. },
        ) => (MessageType::ChainCommitment, commitment(chain, commitment_hash)?),
        ChainFact::Lifecycle(LifecycleFact::Completed {}) => {
            (MessageType::ChainCompletion, completion(chain))
        }
        ChainFact::Lifecycle(LifecycleFact::Revised { .. }) => ended("removed_by_revision"),
        ChainFact::Lifecycle(LifecycleFact::Declined { reason, .. }) => ended(reason.as_str()),
        ChainFact::Lifecycle(LifecycleFact::Cancelled { reason }) => ended(reason.as_str()),
        ChainFact::Lifecycle(LifecycleFact::Failed { .. } | LifecycleFact::Credited { .. })
        | ChainFact::Compensation(CompensationFact::Proposed(_)) => {
            (MessageType::ChainFailure, compensation::chain_failure(chain)?)
        }
        ChainFact::Edge(id, EdgeFact::Delivered { .. }) => {
            (MessageType::ExecutionCompletion, settlement(chain.edge(id)?, recorded.event.time)?)
        }
        ChainFact::Payment(key, fact) if matches!(**fact, PaymentFact::Captured(_)) => {
            (MessageType::ExecutionCompletion, settlement(chain.edge(&key.edge_id)?, recorded.event.time)?)
        }
        other => (MessageType::HealthCheck, health::check(chain, other)?),
    };
    let mut message = outbound::announcing(kind, recorded.head.hash, recorded.event.time);
    message.set("chain_id", &chain.id);
    message.set("correlation_id", &chain.id);
    fields.as_object()?.iter().for_each(|(name, value)| message.set(name.clone(), value));
    Some(message)
}

/// The protocol has no message for a change of tier, and this one belongs to no chain.
pub(crate) fn promotion(recorded: &Recorded) -> Option<Object> {
    let Fact::Exchange(ExchangeFact::ParticipantPromoted { participant_id, trust_tier }) =
        &recorded.event.fact
    else {
        return None;
    };
    let mut message = outbound::announcing(MessageType::HealthCheck, recorded.head.hash, recorded.event.time);
    message.set("message_type", &"TrustTierChange");
    message.set("participant_id", participant_id);
    message.set("trust_tier", trust_tier);
    Some(message)
}

fn commitment(chain: &Chain, hash: &Digest) -> Option<Value> {
    let confirmed = |edge: &Edge| {
        let [provider, recipient] = edge.terms.parties().map(|party| chain.confirmations.get(party));
        json!({"edge_id": edge.id(), "provider_confirmed_at": provider, "recipient_confirmed_at": recipient})
    };
    // The schema has room for one of each; the agreement lists every edge.
    let summary = |party: &ParticipantId| {
        let mut summary = Map::from_iter([("participant_id".to_owned(), json!(party))]);
        for edge in &chain.terms.edges {
            if edge.provider_id == *party {
                summary.entry("provides_to").or_insert(json!(edge.recipient_id));
            } else if edge.recipient_id == *party {
                summary.entry("receives_from").or_insert(json!(edge.provider_id));
            }
        }
        summary
    };
    Some(json!({
        "confirmed_edges": chain.edges.iter().map(confirmed).collect::<Vec<_>>(),
        "final_timing": chain.terms.timing,
        "commitment_hash": hash,
        "agreement": chain.agreement().read::<Value>().ok()?,
        "participants_summary": chain.terms.participants().into_iter().map(summary).collect::<Vec<_>>(),
    }))
}

fn completion(chain: &Chain) -> Value {
    let partial = Stage::Satisfied(Some(Satisfaction::PartiallySatisfied));
    let partially_satisfied = chain.edges.iter().filter(|edge| edge.stage == partial).count();
    let began = chain.edges.iter().filter_map(|edge| edge.started_at.or(edge.delivered_at)).min();
    let on_time = |edge: &Edge| {
        edge.delivered_at.is_some_and(|at| at < chain.terms.timing.window_of(edge.id()).end.end())
    };
    json!({
        "completed_at": chain.changed_at,
        "summary": {
            "total_edges": chain.edges.len(),
            "satisfied_edges": chain.edges.len() - partially_satisfied,
            "partially_satisfied_edges": partially_satisfied,
            "execution_duration_days": began.map_or(0, |began| chain.changed_at.since(began).num_days()),
            "within_schedule": chain.edges.iter().all(on_time),
        },
    })
}

/// The protocol has no message for a chain that ends before it executes, so this borrows one.
fn ending(chain: &Chain, reason: &str) -> Value {
    json!({"failed_at": chain.changed_at, "failure_reason": "other", "chain_status": chain.status, "reason": reason})
}

/// A capture, in the form of section 6.3.2 of the protocol's security specification, which puts
/// the proposal's `payment_reference` in `payment_id`.
fn settlement(edge: &Edge, captured_at: Timestamp) -> Option<Value> {
    let settlement = edge.terms.settlement.as_ref()?;
    Some(json!({
        "edge_id": edge.id(),
        "completed_at": captured_at,
        "delivery_evidence": {"evidence_type": "confirmation", "description": format!("Payment completed via {}", settlement.protocol)},
        "monetary_settlement": {
            "protocol": settlement.protocol,
            "payment_id": settlement.payment_reference,
            "amount": settlement.amount,
            "status": "completed",
            "completed_at": captured_at,
        },
    }))
}
