//! Manifests and context tokens.

use std::sync::Arc;

use sep_events::sadar::{CONTEXT_TYPE, ContextToken, MANIFEST_TYPE, SignedManifest, Urn};
use sep_jose::P256Key;
use serde_json::{Value, json};

use super::admit;
use super::cast::{agent_id, key_of};
use crate::Command;

fn registry() -> Urn {
    "urn:sadar:registry:test:one".parse().unwrap()
}

pub fn entity_manifest(participant: &str, version: u64) -> Arc<SignedManifest> {
    let key = P256Key::generate().unwrap();
    let claims = json!({"urn": registry().entity(&participant.parse().unwrap()), "version": version, "jwks": key.jwks()});
    Arc::new(key.sign(MANIFEST_TYPE, &claims).unwrap().parse().unwrap())
}

pub fn context(who: &str, operations: &[&str]) -> ContextToken {
    let id = agent_id(who);
    let claims = json!({
        "jti": "1", "aud": registry(), "iat": 0, "exp": 60, "cnf": {"jkt": "key"}, "agent_id": registry().agent(&id),
        "business_process_id": "procurement", "intent_instance_id": "order-1", "authorized_operations": operations,
        "originating_user": {"id": "user-7", "trust": "asserted"}, "step_status": {"status": "urn:sadar:step_status:v1:success"},
    });
    let key = key_of(&id.to_string());
    ContextToken::read(&sep_jose::signed_with_jwk(CONTEXT_TYPE, &claims, &key), &id, key.public_key())
        .unwrap()
}

pub fn in_context(who: &str, message: Value, context: ContextToken) -> Command {
    let mut command = admit(who, 0, message).unwrap();
    if let Command::Message(admitted) = &mut command {
        Arc::make_mut(&mut admitted.authority).context = Some(Arc::new(context));
    }
    command
}
