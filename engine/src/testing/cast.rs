//! Fixed identities, so that a scenario gives the same bytes on every run.

use std::num::NonZeroU64;
use std::sync::Arc;

use sep_events::authority::{Authority, DelegationLimits, Scope, Via};
use sep_events::crypto::{Digest, SigningKey};
use sep_events::enrolment::{Consent, NewAgent, Rotation};
use sep_events::event::Genesis;
use sep_events::id::{AgentId, ApplicationId, MessageId, TokenId};
use sep_events::json::{Document, Object};
use sep_events::message::Unverified;
use sep_events::payment::Capabilities;
use sep_events::refusal::Refusal;
use sep_events::text::Text;
use sep_events::time::{TimeDelta, Timestamp};
use sep_events::version::RulesVersion;
use serde_json::{Value, json};

use crate::command::{Admitted, Command, Founding, Request, Suspect};
use crate::state::State;
use crate::writer::{Keyring, Settings};

pub const START: &str = "2026-02-05T14:30:00Z";
const ANY_UUID: &str = "00000000-0000-4000-8000-000000000001";
const APPROVERS_TOKEN: &str = "00000000-0000-4000-8000-000000000002";

pub(super) const PARTY: &[Scope] = &[Scope::Confirm, Scope::Execute, Scope::Dispute];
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

/// Returns the id of the adapter agent that answers for `rail`.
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

/// Returns the fixed signing key for `name`, which is usually an agent's id.
pub fn key_of(name: &str) -> SigningKey {
    SigningKey::from_seed(Digest::of(name).as_bytes())
}

pub fn exchange_key() -> SigningKey {
    key_of("exchange")
}

/// Returns the key that the exchange may rotate to.
pub fn successor_key() -> SigningKey {
    key_of("successor")
}

/// Returns writer settings with the exchange's first key, and with rate limits too high to reach.
pub fn settings() -> Settings {
    let keyring = Keyring { current: Arc::new(exchange_key()), previous: None };
    Settings { keyring, real_time: Arc::new(Timestamp::now), limit_scale: NonZeroU64::MAX }
}

/// Parses `who` as an agent's id, or else as a participant's name, meaning that participant's `bot` agent.
pub(super) fn agent_id(who: &str) -> AgentId {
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
        rules: RulesVersion::NEWEST,
    })
}

/// Returns a token that claims `scope`, whether or not the agent was granted it.
pub fn authority(who: &str, scope: Scope) -> Arc<Authority> {
    Arc::new(Authority {
        agent_id: agent_id(who),
        token_id: if scope == Scope::Approve { APPROVERS_TOKEN } else { ANY_UUID }.parse().unwrap(),
        scopes: [scope].into(),
        delegation_limits: DelegationLimits::default(),
        rotations: 0,
        via: None,
        signed_by: None,
        context: None,
    })
}

pub fn enrol_participant(id: &str) -> Request {
    enrol_in_tier(id, "established")
}

pub fn enrol_probationer(id: &str) -> Request {
    enrol_in_tier(id, "probationary")
}

pub(super) fn enrol_in_tier(id: &str, tier: &str) -> Request {
    let participant = json!({"id": id, "display_name": id, "trust_tier": tier});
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

/// Returns a request to suspend `who`, which is an agent's id or a participant's.
pub fn suspend(who: &str) -> Request {
    let suspect = who.parse().map_or_else(|_| Suspect::Participant(who.parse().unwrap()), Suspect::Agent);
    Request::Suspend { suspect, reason: Text::shortened("Its key has leaked") }
}

pub fn end_tokens(who: &str) -> Request {
    Request::Rotate(Box::new(Rotation::of_tokens(agent_id(who), Timestamp::EPOCH)))
}

pub fn rotate_key(who: &str) -> Request {
    let public_key = Some(key_of("rotated").public_key());
    Request::Rotate(Box::new(Rotation { public_key, ..Rotation::of_tokens(agent_id(who), Timestamp::EPOCH) }))
}

pub fn register_application() -> Request {
    let application = json!({"client_id": "app", "name": "An app", "scopes": ["sep:discover"], "redirect_uris": ["https://app.example/back"]});
    Request::RegisterApplication(serde_json::from_value(application).unwrap())
}

/// Returns an unsigned manifest for `agent:new@a`, which names `agent:admin@a` as its signer.
pub fn manifest() -> Value {
    json!({
        "exchange": "https://exchange.example", "owner": "a", "name": "new", "purpose": "Books spare hours",
        "public_key": key_of("agent:new@a").public_key(), "expires_at": "2100-01-01T00:00:00Z", "signed_by": "agent:admin@a",
    })
}

/// Returns a handshake for the `asked` scopes. `agent:admin@a` signs `manifest`, with a token that
/// has the scopes `admins`.
pub fn handshake(manifest: &Value, admins: &[Scope], asked: &[Scope]) -> Command {
    let mut admin = authority("agent:admin@a", Scope::Admin);
    Arc::make_mut(&mut admin).scopes.extend(admins);
    let manifest =
        Object::from(manifest.as_object().unwrap()).signed(&key_of("agent:admin@a")).read().unwrap();
    Command::request(admin, Request::Handshake { manifest, scopes: asked.iter().copied().collect() })
}

/// Gives `message` the header fields that it lacks, signs it as `who`, and admits it. Its default id is
/// derived from `number`.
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

pub fn change_participant(id: &str, change: &serde_json::Value) -> Request {
    Request::ChangeParticipant(id.parse().unwrap(), serde_json::from_value(change.clone()).unwrap())
}

pub fn regrant(agent: &str, change: &serde_json::Value) -> Request {
    Request::Regrant(
        agent.parse().unwrap(),
        serde_json::from_value(change.clone()).unwrap(),
        super::START.parse().unwrap(),
    )
}

/// Returns the authority of a person who has logged in as the agent.
pub fn logged_in(state: &State, who: &str) -> Arc<Authority> {
    let (registry, token) = (state.registry(), authority(who, Scope::Discover));
    let whole = registry.authority(registry.agent(&token.agent_id).unwrap(), Some(Via::Login));
    Arc::new(Authority { token_id: token.token_id, ..whole })
}

/// Returns one of many consents to an assistant that has described itself.
pub fn consent(number: usize) -> Consent {
    Consent {
        token_id: TokenId::derived_from(format!("consent {number}").as_bytes()),
        client_id: ApplicationId::self_described("https://assistant.example/client.json"),
        name: Text::shortened("An assistant"),
        site: Some(Text::shortened("assistant.example")),
        scopes: [Scope::Confirm].into(),
        may_sign: false,
        at: Timestamp::EPOCH,
        expires_at: Timestamp::EPOCH.plus(TimeDelta::days(1)),
    }
}
