//! Writing an event as a CloudEvent. Linking and signing are separate steps: a link leaves the
//! signature out, so a batch is linked in order and then signed in parallel.

use bytes::Bytes;
use serde_json::Value;

use super::{ChainFact, Event, ExchangeFact, FORMAT, Fact, Head, PaymentFact, Recorded, SUBJECT_PREFIX};
use crate::crypto::{Digest, PublicKey, SigningKey};
use crate::id::ExchangeId;
use crate::json::{self, Canonical, Object};
use crate::trace::Trace;

/// The bytes that signing adds to an event: `,"signature":"ed25519:`, 88 characters of base64, and `"`.
const SIGNATURE_MEMBER_BYTES: usize = 111;

/// The CloudEvents attributes that are the same in every event signed with one key.
#[derive(Clone, Debug)]
pub struct Origin {
    key: PublicKey,
    attributes: Object,
}

impl Origin {
    pub fn new(exchange: ExchangeId, key: PublicKey) -> Self {
        let mut attributes = Object::default();
        attributes.set("specversion", &"1.0");
        attributes.set("dataschema", &FORMAT);
        attributes.set("source", &exchange.urn());
        attributes.set("keyid", &key);
        Self { key, attributes }
    }

    pub fn key(&self) -> &PublicKey {
        &self.key
    }
}

/// An event that is linked into the hash chain, but not yet signed.
#[derive(Debug)]
pub struct Draft {
    head: Head,
    key: PublicKey,
    subject: String,
    attributes: Object,
    signed_text: Canonical,
}

/// A signed event, ready to be appended to the stream.
#[derive(Clone, Debug)]
pub struct SignedEvent {
    pub subject: String,
    pub body: Bytes,
    pub trace: Option<Trace>,
}

impl Draft {
    pub fn link(event: &Event, origin: &Origin, previous: Head) -> Self {
        let (kind, mut data) = type_and_data(&event.fact);
        event.cause.write(&mut data);
        if !event.warnings.is_empty() {
            data.set("warnings", &event.warnings);
        }

        let sequence = previous.sequence + 1;
        let mut attributes = origin.attributes.clone();
        attributes.set("id", &sequence.to_string());
        attributes.set("type", &kind);
        attributes.set("subject", &event.fact.subject());
        attributes.set("time", &event.time);
        attributes.set("sequence", &format!("{sequence:020}"));
        attributes.set("prevhash", &previous.hash);
        attributes.set_canonical("data", data.to_canonical());

        let subject = stream_subject(&kind, &event.fact);
        let signed_text = attributes.to_canonical();
        Self {
            head: Head { sequence, hash: Digest::of(signed_text.as_str()) },
            key: origin.key,
            subject,
            attributes,
            signed_text,
        }
    }

    pub fn head(&self) -> Head {
        self.head
    }

    /// Returns the key that must sign this draft.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// Returns the size that the event will have once it is signed.
    pub fn signed_bytes(&self) -> usize {
        self.signed_text.as_str().len() + SIGNATURE_MEMBER_BYTES
    }

    pub fn sign(mut self, key: &SigningKey) -> SignedEvent {
        self.attributes.set("signature", &key.sign(self.signed_text.as_str().as_bytes()));
        SignedEvent {
            subject: self.subject,
            body: self.attributes.to_canonical().into_string().into(),
            trace: None,
        }
    }
}

impl From<Recorded> for SignedEvent {
    fn from(Recorded { kind, event, body, .. }: Recorded) -> Self {
        Self { subject: stream_subject(&kind, &event.fact), body, trace: None }
    }
}

fn stream_subject(kind: &str, fact: &Fact) -> String {
    match fact.payment() {
        Some(PaymentFact::Requested(request)) => format!("{SUBJECT_PREFIX}{kind}.{}", request.protocol.rail),
        _ => format!("{SUBJECT_PREFIX}{kind}"),
    }
}

pub(super) fn type_and_data(fact: &Fact) -> (String, Object) {
    let tagged = match fact {
        Fact::Exchange(fact) => json::to_value(fact),
        Fact::Chain(_, ChainFact::Lifecycle(fact)) => json::to_value(fact),
        Fact::Chain(_, ChainFact::Edge(_, fact)) => json::to_value(fact),
        Fact::Chain(_, ChainFact::Payment(_, fact)) => json::to_value(fact),
        Fact::Chain(_, ChainFact::Approval(fact)) => json::to_value(fact),
        Fact::Chain(_, ChainFact::Compensation(fact)) => json::to_value(fact),
    };
    let Some((kind, Value::Object(fields))) = tagged.as_object().and_then(|tagged| tagged.iter().next())
    else {
        unreachable!("serde writes each fact as an object under its name");
    };
    let mut data = Object::from(fields);
    if let Fact::Chain(chain_id, fact) = fact {
        data.set("chain_id", chain_id);
        if let Some(edge_id) = fact.edge_id() {
            data.set("edge_id", edge_id);
        }
        if let ChainFact::Payment(key, _) = fact {
            data.set("payment_id", &key.payment_id);
        }
    }
    (kind.clone(), data)
}

impl Fact {
    /// Returns the CloudEvents `subject`.
    pub fn subject(&self) -> String {
        match self {
            Self::Chain(id, _) => id.to_string(),
            Self::Exchange(ExchangeFact::ParticipantEnrolled(participant)) => participant.id.to_string(),
            Self::Exchange(ExchangeFact::AgentEnrolled(agent)) => agent.agent_id.to_string(),
            Self::Exchange(ExchangeFact::AgentRotated(rotation)) => rotation.agent_id.to_string(),
            Self::Exchange(
                ExchangeFact::AgentSuspended { agent_id, .. }
                | ExchangeFact::AgentRegranted { agent_id, .. }
                | ExchangeFact::TokenRevoked { agent_id, .. },
            ) => agent_id.to_string(),
            Self::Exchange(
                ExchangeFact::ParticipantSuspended { participant_id, .. }
                | ExchangeFact::ParticipantPromoted { participant_id, .. }
                | ExchangeFact::ParticipantErased { participant_id }
                | ExchangeFact::ParticipantChanged { participant_id, .. }
                | ExchangeFact::AccountRegistered { participant_id, .. }
                | ExchangeFact::ManifestPublished { participant_id, .. },
            ) => participant_id.to_string(),
            Self::Exchange(ExchangeFact::OfferingRegistered { offering, .. }) => {
                offering.provider.to_string()
            }
            Self::Exchange(ExchangeFact::NeedRegistered { need }) => need.participant.to_string(),
            Self::Exchange(ExchangeFact::AccountChecked(check)) => check.participant_id.to_string(),
            Self::Exchange(ExchangeFact::ConsentGiven { consent, .. }) => consent.token_id.to_string(),
            Self::Exchange(ExchangeFact::ClockSetBack { .. }) => "clock".to_owned(),
            Self::Exchange(_) => "exchange".to_owned(),
        }
    }
}
