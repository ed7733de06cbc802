//! A sender's signature: checking it, and keeping what lets anyone check it again.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Message;
use crate::crypto::{Digest, PublicKey, Signature};
use crate::id::MessageId;
use crate::json::{Canonical, Document, Object};
use crate::refusal::{Code, Refusal};

const SIGNATURE_MEMBER: &str = r#","signature":""#;

/// A message with a valid shape, whose signature has not been checked yet.
#[derive(Debug)]
pub struct Unverified {
    message: Message,
    document: Document,
}

/// A message as its sender signed it, for the log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Evidence {
    pub message_id: MessageId,
    /// The whole message, with its signature and any fields we do not know.
    pub message: Canonical,
    /// The hash of the canonical form without `signature`. It distinguishes a retry from a reused id.
    pub message_hash: Digest,
    /// What the sender signed, if that was not the canonical form.
    pub signed_text: Option<String>,
}

impl Unverified {
    pub fn read(document: Document) -> Result<Self, Refusal> {
        Ok(Self { message: Message::read(&document.fields)?, document })
    }

    pub fn message(&self) -> &Message {
        &self.message
    }

    pub fn verify(self, key: &PublicKey) -> Result<(Message, Evidence), Refusal> {
        let evidence = Evidence::check(self.message.id, self.document, key)?;
        Ok((self.message, evidence))
    }
}

impl Evidence {
    fn check(message_id: MessageId, mut document: Document, key: &PublicKey) -> Result<Self, Refusal> {
        let invalid = |problem: &dyn std::fmt::Display| {
            Code::SignatureInvalid.because(format_args!("signature: {problem}"))
        };
        let signature: Signature = match document.fields.remove("signature") {
            Some(Value::String(text)) => text.parse().map_err(|problem| invalid(&problem))?,
            _ => return Err(invalid(&"every message must be signed")),
        };

        // Most messages are canonical once their keys are sorted, and need not be serialised again.
        let sorted = document.as_sent.split_at_checked(document.signature_at).and_then(|(before, after)| {
            Canonical::recognised(format!("{before}{SIGNATURE_MEMBER}{signature}\"{after}"))
        });
        let (message, rewritten) = if let Some(message) = sorted {
            (message, None)
        } else {
            let mut object = Object::from(&document.fields);
            let canonical = object.to_canonical().into_string();
            object.set("signature", &signature);
            (object.to_canonical(), Some(canonical))
        };
        let canonical = rewritten.as_ref().unwrap_or(&document.as_sent);
        let message_hash = Digest::of(canonical);
        let signed_text = if key.verifies(canonical.as_bytes(), &signature) {
            None
        } else if document.as_sent != *canonical && key.verifies(document.as_sent.as_bytes(), &signature) {
            Some(document.as_sent)
        } else {
            return Err(invalid(&"it does not match the message under the sender's enrolled key"));
        };
        Ok(Self { message_id, message, message_hash, signed_text })
    }

    /// Returns whether the message is signed by `key`, and this evidence is exactly what admitting that
    /// message would have recorded.
    #[must_use]
    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        let readmit = || {
            let mut document = Document::parse(self.message.as_str().as_bytes()).ok()?;
            if let Some(text) = &self.signed_text {
                let signature = document.fields.remove("signature")?;
                document = Document::parse(text.as_bytes()).ok()?;
                document.fields.insert("signature".to_owned(), signature);
            }
            Self::check(self.message_id, document, key).ok()
        };
        self.is_plainly_signed_by(key) || readmit().as_ref() == Some(self)
    }

    /// Checks the usual case without parsing. If the canonical text has only one `signature`, cutting it out
    /// leaves the text that was signed.
    fn is_plainly_signed_by(&self, key: &PublicKey) -> bool {
        let check = || {
            let (before, rest) = self.message.as_str().split_once(SIGNATURE_MEMBER)?;
            let (signature, after) =
                rest.split_once('"').filter(|(_, after)| !after.contains(SIGNATURE_MEMBER))?;
            let text = [before, after].concat();
            Some(
                Digest::of(&text) == self.message_hash
                    && key.verifies(text.as_bytes(), &signature.parse().ok()?),
            )
        };
        self.signed_text.is_none() && check() == Some(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::SigningKey;

    /// A message as Python's `json.dumps(sort_keys=True, separators=(",", ":"))` writes it.
    const PLAIN_PYTHON: &str = concat!(
        r#"{"chain_id":"c","edge_id":"e","extra":[1.0,1e-07],"message_id":"f47ac10b-58cc-4372-a567-0e02b2c3d479","#,
        r#""message_type":"ExecutionStart","notes":"caf\u00e9","protocol_version":"1.0","sender_id":"a","#,
        r#""started_at":"2026-02-05T14:30:00Z","timestamp":"2026-02-05T14:30:00Z"}"#,
    );

    fn signed_as_sent(key: &SigningKey) -> String {
        PLAIN_PYTHON.replacen(
            '{',
            &format!("{{\n  \"signature\": \"{}\", ", key.sign(PLAIN_PYTHON.as_bytes())),
            1,
        )
    }

    fn signed_canonically(key: &SigningKey) -> String {
        Object::from(&Document::parse(PLAIN_PYTHON.as_bytes()).unwrap().fields).signed(key).into_string()
    }

    fn admit(text: &str, key: &SigningKey) -> Result<Evidence, Refusal> {
        let unverified = Unverified::read(Document::parse(text.as_bytes())?)?;
        unverified.verify(&key.public_key()).map(|(_, evidence)| evidence)
    }

    #[test]
    fn either_signed_form_is_the_same_content_and_verifies_again() {
        let key = SigningKey::generate();
        let canonical = admit(&signed_canonically(&key), &key).unwrap();
        let as_sent = admit(&signed_as_sent(&key), &key).unwrap();

        assert_eq!(canonical.signed_text, None);
        assert_eq!(as_sent.signed_text.as_deref(), Some(PLAIN_PYTHON));
        assert_eq!(canonical.message_hash, as_sent.message_hash);
        for evidence in [canonical, as_sent] {
            assert!(evidence.is_signed_by(&key.public_key()));
            assert!(!evidence.is_signed_by(&SigningKey::generate().public_key()));
        }
    }

    #[test]
    fn the_signature_covers_unknown_fields() {
        let key = SigningKey::generate();
        let changed = signed_canonically(&key).replace("[1,", "[2,");
        assert_eq!(admit(&changed, &key).unwrap_err().code, Code::SignatureInvalid);
    }

    #[test]
    fn an_unsigned_message_is_refused() {
        assert_eq!(admit(PLAIN_PYTHON, &SigningKey::generate()).unwrap_err().code, Code::SignatureInvalid);
    }

    #[test]
    fn a_signed_text_cannot_vouch_for_another_message() {
        let key = SigningKey::generate();
        let mut evidence = admit(&signed_as_sent(&key), &key).unwrap();
        let mut forged: Value = evidence.message.read().unwrap();
        forged["edge_id"] = "other".into();
        evidence.message = Canonical::of(&forged);
        assert!(!evidence.is_signed_by(&key.public_key()));
    }
}
