//! Messages that the exchange signs. Each is a function of the log, so it reads the same however
//! often it is asked for.

use serde_json::{Map, Value};

use super::{Evidence, MessageType, PROTOCOL_VERSION};
use crate::crypto::Digest;
use crate::event::Head;
use crate::id::{MessageId, ParticipantId};
use crate::json::Object;
use crate::refusal::Refusal;
use crate::text::shorten;
use crate::time::Timestamp;

/// Fields that a sender cannot have the exchange sign. The first two would let a message pass
/// for an event, and the last for word of a payment.
const NEVER_RELAYED: [&str; 3] = ["specversion", "prevhash", "monetary_settlement"];

/// The header of the `kind` of message that the event with this hash gives rise to.
pub fn announcing(kind: MessageType, event: Digest, time: Timestamp) -> Object {
    let seed = [kind.as_str().as_bytes(), event.as_bytes()].concat();
    header(kind, MessageId::derived_from(&seed), time)
}

/// A participant's message, for the exchange to pass on. It keeps its `message_id`, so that a
/// reply can name it.
pub fn relayed(evidence: &Evidence) -> serde_json::Result<Map<String, Value>> {
    let mut fields: Map<String, Value> = evidence.message.read()?;
    fields.retain(|name, _| !NEVER_RELAYED.contains(&name.as_str()));
    fields.insert("relayed_by".to_owned(), ParticipantId::exchange().as_str().into());
    Ok(fields)
}

/// The answer to a message that is in the log at `receipt`.
pub fn acceptance(original: MessageId, receipt: Head, time: Timestamp) -> Object {
    let mut answer = announcing(MessageType::MessageAcknowledgment, receipt.hash, time);
    acknowledge(&mut answer, original, time, "accepted");
    answer.set("receipt", &receipt);
    answer
}

/// The answer to a message that is in the log at `receipt`, and waits there for an approver.
pub fn deferral(original: MessageId, receipt: Head, time: Timestamp) -> Object {
    let mut answer = acceptance(original, receipt, time);
    answer.set("processing_status", &"pending");
    answer.set("approval_id", &original);
    answer
}

/// The answer to a message that would be taken. With no receipt, it proves nothing.
pub fn forecast(original: MessageId, would_be_held: bool, time: Timestamp) -> Object {
    let mut answer = header(MessageType::MessageAcknowledgment, MessageId::random(), time);
    acknowledge(&mut answer, original, time, if would_be_held { "pending" } else { "accepted" });
    answer.set("dry_run", &true);
    answer
}

/// The answer to a message that changed nothing.
pub fn rejection(original: MessageId, refusal: &Refusal, time: Timestamp) -> Object {
    let mut answer = header(MessageType::MessageAcknowledgment, MessageId::random(), time);
    acknowledge(&mut answer, original, time, "rejected");
    let code = refusal.code.wire();
    answer.set("rejection_code", &code.rejection_code);
    answer.set("rejection_reason", &shorten(&refusal.reason, 500));
    if code.error != code.rejection_code {
        answer.set("error", &code.error);
    }
    if let Some(terms) = refusal.terms_message_id {
        answer.set("terms_message_id", &terms);
    }
    answer
}

fn acknowledge(answer: &mut Object, original: MessageId, time: Timestamp, status: &str) {
    answer.set("original_message_id", &original);
    answer.set("received_at", &time);
    answer.set("processing_status", &status);
}

/// The start of a message from the exchange.
pub fn header(kind: MessageType, id: MessageId, time: Timestamp) -> Object {
    let mut message = Object::default();
    message.set("message_id", &id);
    message.set("message_type", &kind);
    message.set("timestamp", &time);
    message.set("sender_id", &ParticipantId::exchange());
    message.set("protocol_version", &PROTOCOL_VERSION);
    message
}
