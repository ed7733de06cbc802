//! Schemas of what has no type of its own, because it is written field by field.

#![expect(dead_code, reason = "they are described, and never made")]

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use sep_events::crypto::{Digest, PublicKey, Signature};
use sep_events::enrolment::Participant;
use sep_events::event::{ApprovalReason, ApprovalType, Head};
use sep_events::id::{AgentId, ChainId, MessageId};
use sep_events::message::Message;
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;
use sep_events::warning::Warning;
use sep_projections::views::ApprovalStatus;
use serde_json::{Map, Value};

/// Any JSON object.
pub(in crate::http) type Object = Map<String, Value>;

#[derive(JsonSchema)]
pub(super) struct Problem {
    error: String,
    error_description: String,
}

/// Signed by the exchange.
#[derive(JsonSchema)]
pub(in crate::http) struct Acknowledgment {
    message_id: MessageId,
    original_message_id: MessageId,
    received_at: Timestamp,
    /// `accepted`, `pending` or `rejected`.
    processing_status: String,
    /// The message's event.
    receipt: Option<Head>,
    approval_id: Option<MessageId>,
    rejection_code: Option<String>,
    rejection_reason: Option<String>,
    error: Option<String>,
    /// The current terms, if others were named.
    terms_message_id: Option<MessageId>,
    /// What was accepted, but is probably not what the sender meant.
    warnings: Option<Vec<Warning>>,
    signature: Signature,
}

#[derive(JsonSchema)]
#[schemars(rename = "Registered{T}")]
pub(in crate::http) struct Listed<T> {
    #[schemars(flatten)]
    listing: T,
    warnings: Option<Vec<Warning>>,
}

pub(in crate::http) struct SignedMessage;

impl JsonSchema for SignedMessage {
    fn schema_name() -> Cow<'static, str> {
        "Message".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        Message::json_schema(generator)
    }
}

#[derive(JsonSchema)]
pub(in crate::http) struct Health {
    /// By the exchange's clock.
    now: Timestamp,
    sandbox: bool,
    public_key: PublicKey,
    /// The version that new chains run under.
    rules: RulesVersion,
}

#[derive(JsonSchema)]
pub(in crate::http) struct Token {
    /// Absent in a dry run.
    access_token: Option<String>,
    token_type: Option<String>,
    expires_in: Option<u64>,
    scope: Option<String>,
    refresh_token: Option<String>,
}

#[derive(JsonSchema)]
pub(in crate::http) struct Credentials {
    client_id: AgentId,
    /// Given out this once.
    client_secret: Option<String>,
    invitation_url: Option<String>,
}

#[derive(JsonSchema)]
pub(in crate::http) struct Profile {
    #[schemars(flatten)]
    participant: Participant,
    track_record: std::collections::BTreeMap<String, u64>,
}

#[derive(JsonSchema)]
pub(in crate::http) struct Approval {
    approval_id: MessageId,
    approval_type: ApprovalType,
    status: ApprovalStatus,
    agent_id: AgentId,
    chain_id: ChainId,
    reasons: Vec<ApprovalReason>,
    chain_summary: Object,
    risk_assessment: Object,
    expires_at: Timestamp,
    /// The message that waits.
    message: Object,
}

#[derive(JsonSchema)]
pub(in crate::http) struct InboxItem {
    sequence: u64,
    /// Signed by the exchange.
    message: Object,
}

#[derive(JsonSchema)]
pub(in crate::http) struct Proof {
    /// Hashes of RFC 6962, in base64.
    proof: Vec<String>,
}

#[derive(JsonSchema)]
pub(in crate::http) struct StoredEvent {
    r#type: String,
    sequence: String,
    time: Timestamp,
    data: Object,
    prevhash: Digest,
    signature: Signature,
}
