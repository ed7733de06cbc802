//! One webhook: where it goes, how far it has got, and what each attempt came to.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use schemars::JsonSchema;
use sep_events::crypto::random_bytes;
use sep_events::id::WebhookId;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

/// It holds secrets, so `Debug` shows only its progress.
#[derive(Clone, Serialize, Deserialize)]
pub struct Webhook {
    pub url: String,
    pub format: Format,
    /// The `Authorization` header to send.
    pub authorization: Option<String>,
    pub(crate) key: [u8; 32],
    pub progress: Progress,
    /// How many deliveries are over with. A task can return to a status, and must not look like a repeat.
    pub(crate) finished: u64,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    /// Each message of the inbox.
    Inbox,
    /// The same, as a `SendMessage` to an outside agent.
    A2a,
    /// One task, each time that its status changes.
    A2aPush { task_id: String, config_id: String, token: Option<String> },
}

#[skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Progress {
    /// The last message that was delivered, or given up on.
    pub after: u64,
    /// How often the next one has failed.
    pub failures: u32,
    pub next_attempt_at: Option<Timestamp>,
    /// The endpoint answered 410, so nothing is sent until a replay.
    pub is_gone: bool,
}

/// One entry of the delivery log.
#[skip_serializing_none]
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "DeliveryAttempt")]
pub struct Attempt {
    /// In real time, even in a sandbox.
    pub(crate) time: Timestamp,
    /// The `webhook-id` header.
    pub(crate) id: String,
    /// The message's place in the inbox.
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

    /// Its name among the secrets.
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
