//! What the sender of a command is told, and told again on a retry.

use sep_events::acknowledgment::Acknowledgment;
use sep_events::crypto::Digest;
use sep_events::event::{ApprovalFact, Event, Head};
use sep_events::id::MessageId;
use sep_events::time::Timestamp;
use sep_events::warning::Warning;
use serde::{Deserialize, Serialize};

/// Where and when a command took effect.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    pub head: Head,
    pub time: Timestamp,
    /// Whether the command is a message that was held for an approver.
    pub is_held: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

impl Receipt {
    /// Returns the receipt for a command whose first event is `event`, stored at `head`.
    pub fn of(event: &Event, head: Head) -> Self {
        Self {
            head,
            time: event.time,
            is_held: matches!(event.fact.approval(), Some(ApprovalFact::Requested(_))),
            warnings: event.warnings.clone(),
        }
    }

    /// Returns the unsigned acknowledgment of `message`.
    pub fn acknowledgment(&self, message: MessageId) -> Acknowledgment {
        let answer = if self.is_held { Acknowledgment::held } else { Acknowledgment::accepted };
        self.with_warnings(answer(message, self.head, self.time))
    }

    /// Returns the answer to a dry run of `message`.
    pub fn dry_run_acknowledgment(&self, message: MessageId) -> Acknowledgment {
        self.with_warnings(Acknowledgment::dry_run(message, self.is_held, self.time))
    }

    fn with_warnings(&self, mut answer: Acknowledgment) -> Acknowledgment {
        answer.warnings.clone_from(&self.warnings);
        answer
    }
}

/// An accepted message: enough to give a retry its first answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Remembered {
    pub message_hash: Digest,
    pub receipt: Receipt,
}
