//! One event of the log, typed.

use sep_events::crypto::{Digest, PublicKey, Signature};
use sep_events::id::{ChainId, EdgeId, ParticipantId};
use sep_events::json::Canonical;
use sep_events::money::Money;
use sep_events::payment::PaymentRequest;
use sep_events::time::Timestamp;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::Error;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Event {
    pub sequence: u64,
    pub time: Timestamp,
    /// The event's `type`, such as `chain.committed`.
    pub kind: String,
    pub chain_id: Option<ChainId>,
    pub fact: Fact,
    /// The event's whole `data`.
    pub data: Value,
    previous: Digest,
    signed_text: Canonical,
    signature: Signature,
}

/// The events that most subscribers need, as types. For the rest, see [`Event::kind`] and [`Event::data`].
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(tag = "type", content = "data")]
#[non_exhaustive]
pub enum Fact {
    /// The exchange was created, or rotated its key. `public_key` signs the events after this one, and in
    /// `exchange.created` it signs this one too.
    #[serde(rename = "exchange.created", alias = "exchange.key_rotated")]
    #[non_exhaustive]
    Key { public_key: Box<PublicKey> },
    #[serde(rename = "chain.proposed")]
    #[non_exhaustive]
    Proposed { broker_id: ParticipantId },
    #[serde(rename = "chain.confirmed")]
    #[non_exhaustive]
    Confirmed { participant_id: ParticipantId },
    #[serde(rename = "chain.committed")]
    #[non_exhaustive]
    Committed {},
    #[serde(rename = "chain.completed")]
    #[non_exhaustive]
    Completed {},
    /// The chain has ended without completing: it failed, or was declined, cancelled or abandoned.
    #[serde(
        rename = "chain.failed",
        alias = "chain.declined",
        alias = "chain.cancelled",
        alias = "chain.abandoned"
    )]
    #[non_exhaustive]
    Ended {},
    #[serde(rename = "edge.delivered")]
    #[non_exhaustive]
    Delivered { edge_id: EdgeId },
    #[serde(rename = "edge.satisfied")]
    #[non_exhaustive]
    Satisfied { edge_id: EdgeId },
    #[serde(rename = "edge.disputed")]
    #[non_exhaustive]
    Disputed { edge_id: EdgeId, raised_by: ParticipantId },
    #[serde(rename = "payment.requested")]
    PaymentRequested(Box<PaymentRequest>),
    #[serde(rename = "payment.authorized")]
    #[non_exhaustive]
    Authorized { edge_id: EdgeId, amount: Money },
    #[serde(rename = "payment.captured")]
    #[non_exhaustive]
    Captured { edge_id: EdgeId, amount: Money },
    #[serde(rename = "payment.voided")]
    #[non_exhaustive]
    Voided { edge_id: EdgeId, amount: Money },
    #[serde(rename = "payment.refunded")]
    #[non_exhaustive]
    Refunded { edge_id: EdgeId, amount: Money },
    #[serde(skip)]
    Other,
}

#[derive(Deserialize)]
struct Envelope {
    sequence: String,
    time: Timestamp,
    r#type: String,
    prevhash: Digest,
    data: Value,
}

impl Event {
    /// Parses an event as the log stores it. This checks neither the event's link nor its signature.
    pub fn parse(text: impl AsRef<[u8]>) -> Result<Self, Error> {
        let unreadable = |problem| Error::invalid(format_args!("it is not an event: {problem}"));
        let mut fields: Map<String, Value> = serde_json::from_slice(text.as_ref()).map_err(unreadable)?;
        let signature =
            Signature::deserialize(fields.remove("signature").unwrap_or_default()).map_err(unreadable)?;
        let envelope = Envelope::deserialize(&fields).map_err(unreadable)?;
        Ok(Self {
            sequence: envelope.sequence.parse().map_err(Error::invalid)?,
            time: envelope.time,
            kind: envelope.r#type,
            chain_id: envelope.data.get("chain_id").and_then(|id| ChainId::deserialize(id).ok()),
            fact: Fact::deserialize(&fields).unwrap_or(Fact::Other),
            data: envelope.data,
            previous: envelope.prevhash,
            signed_text: Canonical::of(&fields),
            signature,
        })
    }

    #[must_use]
    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        key.verifies(self.signed_text.as_str().as_bytes(), &self.signature)
    }

    /// Returns whether this event comes directly after `previous`, by sequence and by hash. With `None`,
    /// returns whether it is the first event of a log.
    #[must_use]
    pub fn follows(&self, previous: Option<&Self>) -> bool {
        let expected =
            previous.map_or((0, Digest::ZERO), |last| (last.sequence, Digest::of(last.signed_text.as_str())));
        self.sequence.checked_sub(1).map(|before| (before, self.previous)) == Some(expected)
    }
}
