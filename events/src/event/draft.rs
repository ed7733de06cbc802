//! Writing an event as a CloudEvent. Linking and signing are separate steps: a link leaves the
//! signature out, so a batch is linked in order and then signed in parallel.

use std::fmt::Write as _;
use std::sync::Arc;

use bytes::Bytes;
use serde_json::Value;

use super::{ChainFact, Event, ExchangeFact, FORMAT, Fact, Head, PaymentFact, Recorded, SUBJECT_PREFIX};
use crate::crypto::{Digest, PublicKey, SigningKey};
use crate::id::ExchangeId;
use crate::json::{self, Canonical, Object};
use crate::trace::Trace;

/// The bytes that signing adds to an event: `,"signature":"ed25519:`, 88 characters of base64, and `"`.
const SIGNATURE_MEMBER_BYTES: usize = 111;
/// Room for an event's attributes and signature, so that writing them seldom has to grow the text.
const ATTRIBUTE_BYTES: usize = 640;

/// The CloudEvents attributes that are the same in every event signed with one key.
#[derive(Clone, Debug)]
pub struct Origin {
    key: PublicKey,
    key_id: Arc<str>,
    source: Arc<str>,
}

impl Origin {
    pub fn new(exchange: ExchangeId, key: PublicKey) -> Self {
        Self { key, key_id: key.to_string().into(), source: exchange.urn().into() }
    }

    pub fn key(&self) -> &PublicKey {
        &self.key
    }
}

/// An event that is linked into the hash chain, but not yet signed.
#[derive(Debug)]
pub struct Draft {
    /// The event as it will read back, with no body yet.
    recorded: Recorded,
    key: PublicKey,
    signed_text: String,
    /// The offset in `signed_text` at which the signature belongs.
    signature_at: usize,
}

/// A signed event, ready to be appended to the stream.
#[derive(Clone, Debug)]
pub struct SignedEvent {
    pub subject: String,
    pub body: Bytes,
    pub trace: Option<Trace>,
    /// What reading `body` would give, if that is known.
    pub recorded: Option<Arc<Recorded>>,
}

impl Draft {
    pub fn link(event: &Event, origin: &Origin, previous: Head) -> Self {
        let (kind, mut data) = type_and_data(&event.fact);
        event.cause.write(&mut data);
        if !event.warnings.is_empty() {
            data.set("warnings", &event.warnings);
        }

        // The attributes are written in canonical order. Only the subject could need escaping.
        let (sequence, Origin { key, key_id, source }) = (previous.sequence + 1, origin.clone());
        let (data, subject) = (data.to_canonical(), Canonical::of(&event.fact.subject()));
        let mut text = String::with_capacity(data.as_str().len() + ATTRIBUTE_BYTES);
        let _ = write!(
            text,
            r#"{{"data":{},"dataschema":"{FORMAT}","id":"{sequence}","keyid":"{key_id}","prevhash":"{}","sequence":"{sequence:020}""#,
            data.as_str(),
            previous.hash
        );
        let signature_at = text.len();
        let _ = write!(
            text,
            r#","source":"{source}","specversion":"1.0","subject":{},"time":"{}","type":"{kind}"}}"#,
            subject.as_str(),
            event.time
        );

        let recorded = Recorded {
            head: Head { sequence, hash: Digest::of(&text) },
            kind,
            event: event.clone(),
            body: Bytes::new(),
            previous: previous.hash,
            key_id,
            source,
            is_regular: true,
        };
        Self { recorded, key, signed_text: text, signature_at }
    }

    pub fn head(&self) -> Head {
        self.recorded.head
    }

    /// Returns the key that must sign this draft.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// Returns the size that the event will have once it is signed.
    pub fn signed_bytes(&self) -> usize {
        self.signed_text.len() + SIGNATURE_MEMBER_BYTES
    }

    pub fn sign(self, key: &SigningKey) -> SignedEvent {
        let Self { recorded, signed_text: mut text, signature_at, .. } = self;
        text.insert_str(signature_at, &format!(r#","signature":"{}""#, key.sign(text.as_bytes())));
        Recorded { body: text.into(), ..recorded }.into()
    }
}

impl SignedEvent {
    /// Wraps stored bytes as they are, unread.
    pub fn raw(subject: &str, body: impl Into<Bytes>) -> Self {
        Self { subject: subject.to_owned(), body: body.into(), trace: None, recorded: None }
    }
}

impl From<Recorded> for SignedEvent {
    fn from(recorded: Recorded) -> Self {
        let (subject, body) = (stream_subject(&recorded.kind, &recorded.event.fact), recorded.body.clone());
        Self { subject, body, trace: None, recorded: Some(Arc::new(recorded)) }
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
