//! One webhook: its endpoint, its progress, and the outcome of each attempt.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use schemars::JsonSchema;
use sep_events::crypto::random_bytes;
use sep_events::id::WebhookId;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

/// A webhook's settings and progress. It holds secrets, so `Debug` shows only the progress.
#[derive(Clone, Serialize, Deserialize)]
pub struct Webhook {
    pub url: String,
    pub format: Format,
    /// The `Authorization` header to send.
    pub authorization: Option<String>,
    pub(crate) key: [u8; 32],
    pub progress: Progress,
    /// How many deliveries have finished. It is part of a task update's id, so that a task that returns to an
    /// earlier status does not look like a repeat.
    pub(crate) finished: u64,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    /// Sends each message of the inbox.
    Inbox,
    /// Sends each message of the inbox to an outside A2A agent, as a `SendMessage` call.
    A2a,
    /// Sends one A2A task each time that its status changes.
    A2aPush { task_id: String, config_id: String, token: Option<String> },
}

#[skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Progress {
    /// The sequence of the last message that was delivered or given up on. For an A2A task's push
    /// notifications, it is a fingerprint of the task's status instead.
    pub after: u64,
    /// How many attempts to deliver the next message have failed.
    pub failures: u32,
    pub next_attempt_at: Option<Timestamp>,
    /// Whether the endpoint answered 410 Gone. If so, nothing more is sent until you request a replay.
    pub is_gone: bool,
}

/// One entry of the delivery log.
#[skip_serializing_none]
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "DeliveryAttempt")]
pub struct Attempt {
    /// When the attempt was made, by the real clock even in a sandbox.
    pub(crate) time: Timestamp,
    /// The value of the delivery's `webhook-id` header.
    pub(crate) id: String,
    /// The message's sequence in the inbox. It is absent for an A2A task's push notification.
    pub(crate) sequence: Option<u64>,
    pub(crate) attempt: u32,
    pub(crate) outcome: Outcome,
    /// The endpoint's HTTP status, if it answered.
    pub(crate) status: Option<u16>,
    pub(crate) error: Option<String>,
}

sep_events::named_enum! {
    pub enum Outcome {
        Delivered = "delivered",
        WillRetry = "will_retry",
        GaveUp = "gave_up",
        Gone = "gone",
    }
}

impl Webhook {
    pub fn new(url: String, format: Format, authorization: Option<String>, after: u64) -> Self {
        Self {
            url,
            format,
            authorization,
            key: random_bytes(),
            finished: 0,
            progress: Progress { after, ..Progress::default() },
        }
    }

    /// Returns the key under which the webhook is stored among the secrets.
    pub fn name(id: WebhookId) -> String {
        format!("webhook.{id}")
    }

    pub fn secret(&self) -> String {
        format!("whsec_{}", BASE64_STANDARD.encode(self.key))
    }
}

impl std::fmt::Debug for Webhook {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Webhook").field("progress", &self.progress).finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Format {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Inbox => "Inbox",
            Self::A2a => "A2a",
            Self::A2aPush { .. } => "A2aPush(..)",
        })
    }
}
