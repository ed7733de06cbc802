//! Fixed identities, so that a scenario gives the same bytes on every run.

use std::sync::Arc;

use sep_events::authority::{Authority, DelegationLimits, Scope};
use sep_events::crypto::{Digest, SigningKey};
use sep_events::enrolment::NewAgent;
use sep_events::event::Genesis;
use sep_events::id::{AgentId, MessageId};
use sep_events::json::{Document, Object};
use sep_events::message::Unverified;
use sep_events::payment::Capabilities;
use sep_events::refusal::Refusal;
use sep_events::text::Text;
use serde_json::{Value, json};

use crate::command::{Admitted, Command, Founding, Request, Suspect};

pub const START: &str = "2026-02-05T14:30:00Z";
const ANY_UUID: &str = "00000000-0000-4000-8000-000000000001";

const PARTY: &[Scope] = &[Scope::Confirm, Scope::Execute, Scope::Dispute];
pub(super) const CAST: [(&str, &[Scope]); 8] = [
    ("a", PARTY),
    ("b", PARTY),
    ("c", PARTY),
    ("d", PARTY),
    ("e", PARTY),
    ("broker", &[Scope::Propose, Scope::Confirm]),
    ("adapter", &[Scope::Settle]),
    ("arbiter", &[Scope::Arbitrate]),
];

/// The agent that answers for `rail`.
pub fn adapter_of(rail: &str) -> String {
    format!("agent:{}@adapter", if rail == "acme" { "bot" } else { rail })
}

pub fn approver_of(participant: &str) -> String {
    format!("agent:approver@{participant}")
}

pub(super) fn enrol_adapter(rail: &str, capabilities: Capabilities) -> Request {
    let mut request = enrol_agent(&adapter_of(rail), &[Scope::Settle], &[rail]);
    if let Request::EnrolAgent(agent) = &mut request {
        agent.capabilities = capabilities;
    }
    request
}

fn key_of(name: &str) -> SigningKey {
    SigningKey::from_seed(Digest::of(name).as_bytes())
}

pub fn exchange_key() -> SigningKey {
    key_of("exchange")
}

/// `who` is an agent's id, or the name of a participant whose `bot` is meant.
fn agent_id(who: &str) -> AgentId {
    who.parse().or_else(|_| format!("agent:bot@{who}").parse()).unwrap()
}

pub fn founding(sandbox: bool) -> Box<Founding> {
    Box::new(Founding {
        genesis: Genesis {
            exchange_id: ANY_UUID.parse().unwrap(),
            public_key: exchange_key().public_key(),
            sandbox,
            clock: sandbox.then(|| START.parse().unwrap()),
        },
        operator_credential: ANY_UUID.parse().unwrap(),
        sandbox_adapter_key: key_of("sandbox").public_key(),
    })
}

/// A token that claims `scope`, whether or not the agent was granted it.
pub fn authority(who: &str, scope: Scope) -> Arc<Authority> {
    Arc::new(Authority {
        agent_id: agent_id(who),
        token_id: ANY_UUID.parse().unwrap(),
        scopes: [scope].into(),
        delegation_limits: DelegationLimits::default(),
    })
}

pub fn enrol_participant(id: &str) -> Request {
    let participant = json!({"id": id, "display_name": id, "trust_tier": "established"});
    Request::EnrolParticipant(serde_json::from_value(participant).unwrap())
}

pub fn enrol_agent(who: &str, scopes: &[Scope], rails: &[&str]) -> Request {
    let id = agent_id(who);
    let public_key = key_of(&id.to_string()).public_key();
    let new = json!({"name": id.name(), "public_key": public_key, "scopes": scopes, "rails": rails});
    let new: NewAgent = serde_json::from_value(new).unwrap();
    Request::EnrolAgent(Box::new(new.enrolled(id.participant().clone(), ANY_UUID.parse().unwrap())))
}

pub fn enrol_limited(who: &str, scopes: &[Scope], limits: Value) -> Request {
    let mut request = enrol_agent(who, scopes, &[]);
    if let Request::EnrolAgent(agent) = &mut request {
        agent.delegation_limits = serde_json::from_value(limits).unwrap();
    }
    request
}

/// `who` is an agent's id or a participant's.
pub fn suspend(who: &str) -> Request {
    let suspect = who.parse().map_or_else(|_| Suspect::Participant(who.parse().unwrap()), Suspect::Agent);
    Request::Suspend { suspect, reason: Text::shortened("Its key has leaked") }
}

/// Gives `message` the header fields it lacks, signs it as `who`, and admits it. `number` makes
/// its id.
pub fn admit(who: &str, number: u64, mut message: Value) -> Result<Command, Refusal> {
    let sender = agent_id(who);
    let fields = message.as_object_mut().unwrap();
    for (name, default) in [
        ("message_id", MessageId::derived_from(&number.to_be_bytes()).to_string()),
        ("timestamp", START.to_owned()),
        ("sender_id", sender.to_string()),
        ("protocol_version", "1.0".to_owned()),
        ("chain_id", super::CHAIN.to_owned()),
    ] {
        fields.entry(name).or_insert(default.into());
    }
    let key = key_of(&sender.to_string());
    let signed = Object::from(&*fields).signed(&key);
    let (message, evidence) =
        Unverified::read(Document::parse(signed.as_str().as_bytes())?)?.verify(&key.public_key())?;
    let authority = authority(who, message.scope());
    Ok(Command::Message(Box::new(Admitted { message, evidence: Arc::new(evidence), authority })))
}
