//! Why an event happened. The cause lets an auditor run the rules again and compare the result with the
//! event.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::Error as _;
use serde_json::value::RawValue;

use crate::authority::Authority;
use crate::crypto::Digest;
use crate::id::MessageId;
use crate::json::{Canonical, Object};
use crate::message::{Evidence, Message};
use crate::named_enum;
use crate::warning::Warning;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The first start of the exchange.
    Creation,
    Message {
        evidence: Arc<Evidence>,
        authority: Arc<Authority>,
    },
    /// A held message was approved. The `approval.requested` event with this id holds the whole message.
    Approval {
        approval_id: MessageId,
        authority: Arc<Authority>,
    },
    /// An API call that is not a message, such as an enrolment.
    Request {
        authority: Arc<Authority>,
    },
    /// The clock reached a deadline.
    Deadline,
    /// A saga asked for the next step.
    Saga,
    /// The event follows from the one before it, in the same decision.
    Consequence,
}

named_enum! {
    enum Kind {
        Creation = "creation",
        Message = "message",
        Approval = "approval",
        Request = "request",
        Deadline = "deadline",
        Saga = "saga",
        Consequence = "consequence",
    }
}

impl Cause {
    pub fn evidence(&self) -> Option<&Evidence> {
        match self {
            Self::Message { evidence, .. } => Some(evidence),
            _ => None,
        }
    }

    /// Returns whether the event belongs to the same decision as the one before it.
    pub fn continues(&self) -> bool {
        matches!(self, Self::Consequence | Self::Approval { .. })
    }

    /// Returns whether the event is the effect of a message, either directly or after an approval.
    pub fn is_from_message(&self) -> bool {
        matches!(self, Self::Message { .. } | Self::Approval { .. })
    }

    pub fn authority(&self) -> Option<&Authority> {
        match self {
            Self::Message { authority, .. }
            | Self::Approval { authority, .. }
            | Self::Request { authority } => Some(authority),
            _ => None,
        }
    }

    /// Adds this cause's fields to an event's `data`.
    pub(super) fn write(&self, data: &mut Object) {
        let kind = match self {
            Self::Creation => Kind::Creation,
            Self::Message { .. } => Kind::Message,
            Self::Approval { approval_id, .. } => {
                data.set("approval_id", approval_id);
                Kind::Approval
            }
            Self::Request { .. } => Kind::Request,
            Self::Deadline => Kind::Deadline,
            Self::Saga => Kind::Saga,
            Self::Consequence => Kind::Consequence,
        };
        data.set("cause", &kind);
        if let Some(authority) = self.authority() {
            data.set("authority", authority);
        }
        if let Some(evidence) = self.evidence() {
            data.set_canonical("message", evidence.message.clone());
            data.set("message_hash", &evidence.message_hash);
            if let Some(text) = &evidence.signed_text {
                data.set("signed_text", text);
            }
        }
    }

    pub(super) fn read(fields: CommonFields<'_>) -> serde_json::Result<Self> {
        let missing = serde_json::Error::missing_field;
        let authority = fields.authority.ok_or_else(|| missing("authority"));
        Ok(match fields.cause {
            Kind::Creation => Self::Creation,
            Kind::Message => {
                let message = fields.message.ok_or_else(|| missing("message"))?;
                let Identified { message_id } = serde_json::from_str(message.get())?;
                let evidence = Evidence {
                    message_id,
                    message: Canonical::part(message),
                    message_hash: fields.message_hash.ok_or_else(|| missing("message_hash"))?,
                    signed_text: fields.signed_text,
                };
                Self::Message { evidence: Arc::new(evidence), authority: authority? }
            }
            Kind::Approval => Self::Approval {
                approval_id: fields.approval_id.ok_or_else(|| missing("approval_id"))?,
                authority: authority?,
            },
            Kind::Request => Self::Request { authority: authority? },
            Kind::Deadline => Self::Deadline,
            Kind::Saga => Self::Saga,
            Kind::Consequence => Self::Consequence,
        })
    }
}

/// The fields that the `data` of any type of event may have.
#[derive(Deserialize, JsonSchema)]
pub(super) struct CommonFields<'a> {
    /// Why the event happened.
    cause: Kind,
    /// Who acted, and under which token. Present if the cause is `message`, `approval` or `request`.
    authority: Option<Arc<Authority>>,
    /// The signed message, if that is the cause.
    #[serde(borrow)]
    #[schemars(with = "Option<Message>")]
    message: Option<&'a RawValue>,
    /// The id of the held message, if its approval is the cause.
    approval_id: Option<MessageId>,
    /// The hash of the message without its signature.
    message_hash: Option<Digest>,
    /// The text that the sender signed, if that was not the message's canonical form.
    signed_text: Option<String>,
    /// The warnings that the message's acknowledgment carried.
    #[serde(default)]
    pub warnings: Vec<Warning>,
}

#[derive(Deserialize)]
struct Identified {
    message_id: MessageId,
}
