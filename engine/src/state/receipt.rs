//! What the sender of a command is told, and told again on a retry.

use sep_events::crypto::Digest;
use sep_events::event::{ApprovalFact, Event, Head};
use sep_events::id::MessageId;
use sep_events::json::Object;
use sep_events::message::outbound;
use sep_events::time::Timestamp;
use sep_events::warning::Warning;
use serde::{Deserialize, Serialize};

/// Where and when a command took effect.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    pub head: Head,
    pub time: Timestamp,
    /// It is a message that waits for an approver.
    pub is_held: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

impl Receipt {
    /// For the command whose first event is `event`, at `head`.
    pub fn of(event: &Event, head: Head) -> Self {
        Self {
            head,
            time: event.time,
            is_held: matches!(event.fact.approval(), Some(ApprovalFact::Requested(_))),
            warnings: event.warnings.clone(),
        }
    }

    /// The answer to `message`, yet to be signed.
    pub fn acknowledging(&self, message: MessageId) -> Object {
        let answer = if self.is_held { outbound::deferral } else { outbound::acceptance };
        self.warning(answer(message, self.head, self.time))
    }

    /// The same for a dry run.
    pub fn forecasting(&self, message: MessageId) -> Object {
        self.warning(outbound::forecast(message, self.is_held, self.time))
    }

    fn warning(&self, mut answer: Object) -> Object {
        if !self.warnings.is_empty() {
            answer.set("warnings", &self.warnings);
        }
        answer
    }
}

/// An accepted message: enough to give a retry its first answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Remembered {
    pub message_hash: Digest,
    pub receipt: Receipt,
}
