//! What the exchange says when a chain commits or completes, and when a payment is captured.

use schemars::JsonSchema;
use sep_engine::chain::{Agreement, Chain, Edge, Stage};
use sep_events::crypto::Digest;
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::message::Satisfaction;
use sep_events::money::Money;
use sep_events::payment::{Protocol, Reference};
use sep_events::terms::Timing;
use sep_events::time::Timestamp;
use serde::Serialize;
use serde_with::skip_serializing_none;

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct ChainCommitment {
    confirmed_edges: Vec<ConfirmedEdge>,
    final_timing: Timing,
    commitment_hash: Digest,
    agreement: Agreement,
    participants_summary: Vec<ParticipantSummary>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct ConfirmedEdge {
    edge_id: EdgeId,
    provider_confirmed_at: Option<Timestamp>,
    recipient_confirmed_at: Option<Timestamp>,
}

/// Whom a participant provides to and receives from. The protocol has room for only one counterparty each
/// way, so see `agreement` for every edge.
#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
struct ParticipantSummary {
    participant_id: ParticipantId,
    provides_to: Option<ParticipantId>,
    receives_from: Option<ParticipantId>,
}

impl ChainCommitment {
    pub(super) fn of(chain: &Chain, commitment_hash: Digest) -> Self {
        let confirmed = |edge: &Edge| {
            let [provider_confirmed_at, recipient_confirmed_at] =
                edge.terms.parties().map(|party| chain.confirmations.get(party).copied());
            ConfirmedEdge { edge_id: edge.id().clone(), provider_confirmed_at, recipient_confirmed_at }
        };
        let edges = || chain.terms.edges.iter();
        let summary = |party: &ParticipantId| ParticipantSummary {
            participant_id: party.clone(),
            provides_to: edges()
                .find(|edge| edge.provider_id == *party)
                .map(|edge| edge.recipient_id.clone()),
            receives_from: edges()
                .find(|edge| edge.recipient_id == *party)
                .map(|edge| edge.provider_id.clone()),
        };
        Self {
            confirmed_edges: chain.edges.iter().map(confirmed).collect(),
            final_timing: chain.terms.timing.clone(),
            commitment_hash,
            agreement: chain.agreement(),
            participants_summary: chain.terms.participants().into_iter().map(summary).collect(),
        }
    }
}

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct ChainCompletion {
    completed_at: Timestamp,
    summary: CompletionSummary,
}

#[derive(Debug, Serialize, JsonSchema)]
struct CompletionSummary {
    total_edges: usize,
    satisfied_edges: usize,
    partially_satisfied_edges: usize,
    execution_duration_days: i64,
    within_schedule: bool,
}

impl ChainCompletion {
    pub(super) fn of(chain: &Chain) -> Self {
        let partial = Stage::Satisfied(Some(Satisfaction::PartiallySatisfied));
        let partially_satisfied_edges = chain.edges.iter().filter(|edge| edge.stage == partial).count();
        let began = chain.edges.iter().filter_map(|edge| edge.started_at.or(edge.delivered_at)).min();
        let on_time = |edge: &Edge| {
            edge.delivered_at.is_some_and(|at| at < chain.terms.timing.window_of(edge.id()).end.end())
        };
        let summary = CompletionSummary {
            total_edges: chain.edges.len(),
            satisfied_edges: chain.edges.len() - partially_satisfied_edges,
            partially_satisfied_edges,
            execution_duration_days: began.map_or(0, |began| chain.changed_at.since(began).num_days()),
            within_schedule: chain.edges.iter().all(on_time),
        };
        Self { completed_at: chain.changed_at, summary }
    }
}

/// A capture, in the form of section 6.3.2 of the protocol's security specification.
#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct PaymentCompletion {
    edge_id: EdgeId,
    completed_at: Timestamp,
    delivery_evidence: PaymentEvidence,
    monetary_settlement: MonetarySettlement,
}

#[derive(Debug, Serialize, JsonSchema)]
struct PaymentEvidence {
    evidence_type: &'static str,
    description: String,
}

#[derive(Debug, Serialize, JsonSchema)]
struct MonetarySettlement {
    protocol: Protocol,
    /// The proposal's `payment_reference`, which the specification puts here.
    payment_id: Reference,
    amount: Money,
    status: &'static str,
    completed_at: Timestamp,
}

impl PaymentCompletion {
    /// Returns `None` unless the edge is monetary.
    pub(super) fn of(edge: &Edge, captured_at: Timestamp) -> Option<Self> {
        let settlement = edge.terms.settlement.as_ref()?;
        Some(Self {
            edge_id: edge.id().clone(),
            completed_at: captured_at,
            delivery_evidence: PaymentEvidence {
                evidence_type: "confirmation",
                description: format!("Payment completed via {}", settlement.protocol),
            },
            monetary_settlement: MonetarySettlement {
                protocol: settlement.protocol.clone(),
                payment_id: settlement.payment_reference.clone(),
                amount: settlement.amount,
                status: "completed",
                completed_at: captured_at,
            },
        })
    }
}
