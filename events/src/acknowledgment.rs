//! The exchange's answer to a message.

use schemars::JsonSchema;
use serde::Serialize;
use serde_with::skip_serializing_none;

use crate::event::Head;
use crate::id::MessageId;
use crate::message::MessageType;
use crate::named_enum;
use crate::outgoing::OutgoingHeader;
use crate::refusal::Refusal;
use crate::text::shorten;
use crate::time::Timestamp;
use crate::warning::Warning;

const KIND: MessageType = MessageType::MessageAcknowledgment;

/// The answer to a message, signed by the exchange.
#[skip_serializing_none]
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Acknowledgment {
    #[serde(flatten)]
    pub header: OutgoingHeader,
    #[schemars(extend("enum" = [KIND]))]
    message_type: MessageType,
    original_message_id: MessageId,
    received_at: Timestamp,
    pub processing_status: ProcessingStatus,
    /// The sequence and hash of the event that records the message. Absent for a refusal and for a dry run.
    receipt: Option<Head>,
    /// Present if the message waits for an approver. It is the id of the approval request.
    approval_id: Option<MessageId>,
    /// True for a dry run. Nothing was recorded, so this acknowledgment proves nothing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    dry_run: bool,
    /// Why the message was refused, as one of the few codes that the protocol defines.
    rejection_code: Option<&'static str>,
    rejection_reason: Option<String>,
    /// A more exact code than `rejection_code`, if there is one.
    error: Option<&'static str>,
    /// The id of the current terms or plan, if the message was refused for naming others.
    terms_message_id: Option<MessageId>,
    /// Parts of the message that were accepted, but are probably not what the sender meant.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

named_enum! {
    pub enum ProcessingStatus {
        Accepted = "accepted",
        Pending = "pending",
        Rejected = "rejected",
    }
}

impl Acknowledgment {
    /// Answers a message that is in the log at `receipt`.
    pub fn accepted(original: MessageId, receipt: Head, time: Timestamp) -> Self {
        let header = OutgoingHeader::about_event(KIND, receipt.hash, time);
        Self { receipt: Some(receipt), ..Self::new(header, original, time, ProcessingStatus::Accepted) }
    }

    /// Answers a message that is in the log at `receipt`, and waits there for an approver.
    pub fn held(original: MessageId, receipt: Head, time: Timestamp) -> Self {
        Self {
            processing_status: ProcessingStatus::Pending,
            approval_id: Some(original),
            ..Self::accepted(original, receipt, time)
        }
    }

    /// Answers a dry run of a message that would have been accepted, or held for approval.
    pub fn dry_run(original: MessageId, would_be_held: bool, time: Timestamp) -> Self {
        let status = if would_be_held { ProcessingStatus::Pending } else { ProcessingStatus::Accepted };
        Self {
            dry_run: true,
            ..Self::new(OutgoingHeader::new(MessageId::random(), time), original, time, status)
        }
    }

    /// Answers a message that was refused, and so changed nothing.
    pub fn rejected(original: MessageId, refusal: &Refusal, time: Timestamp) -> Self {
        let (header, code) = (OutgoingHeader::new(MessageId::random(), time), refusal.code.wire());
        Self {
            rejection_code: Some(code.rejection_code),
            rejection_reason: Some(shorten(&refusal.reason, 500).into_owned()),
            error: (code.error != code.rejection_code).then_some(code.error),
            terms_message_id: refusal.terms_message_id,
            ..Self::new(header, original, time, ProcessingStatus::Rejected)
        }
    }

    fn new(header: OutgoingHeader, original: MessageId, time: Timestamp, status: ProcessingStatus) -> Self {
        Self {
            header,
            message_type: KIND,
            original_message_id: original,
            received_at: time,
            processing_status: status,
            receipt: None,
            approval_id: None,
            dry_run: false,
            rejection_code: None,
            rejection_reason: None,
            error: None,
            terms_message_id: None,
            warnings: Vec::new(),
        }
    }
}
