//! The header of a message that the exchange writes.

use schemars::JsonSchema;
use serde::Serialize;

use crate::crypto::Digest;
use crate::id::{MessageId, ParticipantId};
use crate::json::Object;
use crate::message::{MessageType, PROTOCOL_VERSION};
use crate::time::Timestamp;

/// Every field of the header but `message_type`.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct OutgoingHeader {
    pub message_id: MessageId,
    timestamp: Timestamp,
    sender_id: ParticipantId,
    protocol_version: &'static str,
}

impl OutgoingHeader {
    pub fn new(message_id: MessageId, timestamp: Timestamp) -> Self {
        Self {
            message_id,
            timestamp,
            sender_id: ParticipantId::exchange(),
            protocol_version: PROTOCOL_VERSION,
        }
    }

    /// Returns the header for the message of this `kind` about the event with this hash. The id is derived
    /// from the kind and the hash, so the message is the same every time that it is built.
    pub fn about_event(kind: MessageType, event: Digest, time: Timestamp) -> Self {
        Self::new(MessageId::derived_from(&[kind.as_str().as_bytes(), event.as_bytes()].concat()), time)
    }

    /// Starts a message of this `kind`, for the caller to add fields to.
    pub fn start(&self, kind: MessageType) -> Object {
        let mut message = Object::of(self);
        message.set("message_type", &kind);
        message
    }
}
