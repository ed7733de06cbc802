//! A broker's messages.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::{Date, MessageId, Money, NeedId, OfferingId, Quantity};
use crate::{ChainId, EdgeId, ParticipantId, Timestamp};

/// A `ChainProposal`. Sending another with the same id revises it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Proposal {
    pub chain_id: ChainId,
    pub edges: Vec<ProposedEdge>,
    pub confirm_by: Timestamp,
    /// The first and the last day of the work.
    pub window: (Date, Date),
    /// Whether a halted chain waits 72 hours for a [`Restructure`].
    pub may_restructure: bool,
    /// The name of the program that found the chain, if one did.
    pub algorithm: Option<String>,
    /// Why the edges fit. Every party reads these.
    pub reasons: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProposedEdge {
    pub edge_id: EdgeId,
    pub provider_id: ParticipantId,
    pub recipient_id: ParticipantId,
    pub offering_id: OfferingId,
    pub offering_summary: Option<String>,
    /// How much of a registered offering it books. The default is all that is left.
    pub quantity: Option<Quantity>,
    pub need_id: Option<NeedId>,
    /// Its own first and last day, within the chain's.
    pub window: Option<(Date, Date)>,
    /// What the recipient pays once it is satisfied, and the rail that moves it.
    pub price: Option<(Money, String)>,
}

/// A broker's offer of replacements for a halted chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Restructure {
    pub chain_id: ChainId,
    pub replacements: Vec<Replacement>,
    /// The exchange takes each id once, so a fixed one keeps an offer from being made twice.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message_id: Option<MessageId>,
    message_type: &'static str,
    strategy: &'static str,
}

/// The changes to one edge. A field that is `None` keeps its value.
#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Replacement {
    pub edge_id: EdgeId,
    pub provider_id: Option<ParticipantId>,
    pub recipient_id: Option<ParticipantId>,
    pub offering_id: Option<OfferingId>,
    pub offering_summary: Option<String>,
    #[serde(rename = "sep:quantity")]
    pub quantity: Option<Quantity>,
    pub latest_completion: Option<Date>,
    pub earliest_start: Option<Date>,
    /// The need of a new recipient that the edge meets.
    #[serde(rename = "sep:need_id")]
    pub need_id: Option<NeedId>,
}

impl Proposal {
    pub fn new(
        chain_id: ChainId,
        edges: Vec<ProposedEdge>,
        confirm_by: Timestamp,
        window: (Date, Date),
    ) -> Self {
        Self {
            chain_id,
            edges,
            confirm_by,
            window,
            may_restructure: false,
            algorithm: None,
            reasons: Vec::new(),
        }
    }
}

impl ProposedEdge {
    pub fn new(
        edge_id: EdgeId,
        provider_id: ParticipantId,
        recipient_id: ParticipantId,
        offering_id: OfferingId,
    ) -> Self {
        Self {
            edge_id,
            provider_id,
            recipient_id,
            offering_id,
            offering_summary: None,
            quantity: None,
            need_id: None,
            window: None,
            price: None,
        }
    }

    fn to_value(&self) -> Value {
        let price = self.price.as_ref();
        without_nulls([
            ("edge_id", json!(self.edge_id)),
            ("provider_id", json!(self.provider_id)),
            ("recipient_id", json!(self.recipient_id)),
            ("offering_id", json!(self.offering_id)),
            ("offering_summary", json!(self.offering_summary)),
            ("sep:quantity", json!(self.quantity)),
            ("sep:need_id", json!(self.need_id)),
            ("edge_type", json!(price.map(|_| "monetary"))),
            ("sep:capture", json!(price.map(|_| "on_satisfaction"))),
            (
                "settlement",
                json!(
                    price.map(|(amount, rail)| json!({"protocol": format!("{rail}/1.0"), "amount": amount}))
                ),
            ),
        ])
    }
}

impl Restructure {
    pub fn new(chain_id: ChainId, replacements: Vec<Replacement>) -> Self {
        Self {
            chain_id,
            replacements,
            message_id: None,
            message_type: "CompensationOffer",
            strategy: "restructure",
        }
    }
}

impl Replacement {
    pub fn of(edge_id: EdgeId) -> Self {
        Self {
            edge_id,
            provider_id: None,
            recipient_id: None,
            offering_id: None,
            offering_summary: None,
            quantity: None,
            latest_completion: None,
            earliest_start: None,
            need_id: None,
        }
    }
}

fn without_nulls<const N: usize>(fields: [(&str, Value); N]) -> Value {
    fields.into_iter().filter(|(_, value)| !value.is_null()).collect()
}

impl Serialize for Proposal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let schedule = |edge: &ProposedEdge| {
            edge.window.map(|(first, last)| json!({"edge_id": edge.edge_id, "earliest_start": first, "latest_completion": last}))
        };
        let message = json!({
            "message_type": "ChainProposal",
            "chain_id": self.chain_id,
            "edges": self.edges.iter().map(ProposedEdge::to_value).collect::<Value>(),
            "timing": {
                "confirmation_deadline": self.confirm_by,
                "execution_window": {"start": self.window.0, "end": self.window.1},
                "edge_schedules": self.edges.iter().filter_map(schedule).collect::<Value>(),
                "circuit_breaker": {"auto_restructure_enabled": self.may_restructure},
            },
            "match_rationale": without_nulls([("algorithm_version", json!(self.algorithm)), ("key_matches", json!(self.reasons))]),
            "metadata": {"proposed_by": if self.algorithm.is_some() { "algorithm" } else { "broker" }},
        });
        message.serialize(serializer)
    }
}
