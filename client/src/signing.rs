//! Completing and signing a message.

use sep_events::crypto::SigningKey;
use sep_events::id::{AgentId, MessageId};
use sep_events::json::{Document, Object};
use sep_events::message::{MessageType, PROTOCOL_VERSION};
use sep_events::time::Timestamp;
use serde_json::Value;

use crate::Error;

pub(crate) fn sign(message: &Value, sender: &AgentId, key: &SigningKey) -> Result<String, Error> {
    // The canonical form would silently round an integer beyond 2^53, so the strict reader refuses it first.
    let mut fields = Document::parse(message.to_string().as_bytes()).map_err(Error::invalid)?.fields;
    let mut defaults = vec![
        ("message_id", MessageId::random().to_string()),
        ("timestamp", Timestamp::now().to_string()),
        ("sender_id", sender.to_string()),
        ("protocol_version", PROTOCOL_VERSION.to_owned()),
    ];
    if fields.get("message_type").is_some_and(|kind| kind == MessageType::ParticipantConfirmation.as_str()) {
        defaults.push(("participant_id", sender.participant().to_string()));
    }
    for (name, default) in defaults {
        fields.entry(name).or_insert(default.into());
    }
    Ok(Object::from(&fields).signed(key).into_string())
}

#[cfg(test)]
mod tests {
    use sep_events::message::Unverified;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_bare_message_is_completed_and_its_own_fields_are_kept() {
        let (key, id) = (SigningKey::generate(), MessageId::random());
        let bare = json!({"message_type": "ParticipantConfirmation", "message_id": id, "chain_id": "c", "decision": "confirm"});
        let signed = sign(&bare, &"agent:bot@a".parse().unwrap(), &key).unwrap();

        let (message, _) = Unverified::read(Document::parse(signed.as_bytes()).unwrap())
            .unwrap()
            .verify(&key.public_key())
            .unwrap();
        assert_eq!((message.id, message.sender.to_string()), (id, "agent:bot@a".to_owned()));
    }

    #[test]
    fn a_number_that_signing_would_change_is_refused() {
        let error = sign(&json!({"n": u64::MAX}), &"agent:bot@a".parse().unwrap(), &SigningKey::generate())
            .unwrap_err();
        assert!(error.to_string().contains("2^53"));
    }
}
