//! Webhooks, signed as Standard Webhooks are. The log says whose each is, and the rest is kept sealed.

mod courier;
mod parcel;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use schemars::JsonSchema;
use sep_events::crypto::random_bytes;
use sep_events::id::WebhookId;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

pub use self::courier::deliver;

/// It holds secrets, so it has no `Debug`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Webhook {
    pub url: String,
    pub format: Format,
    /// The `Authorization` header to send.
    pub authorization: Option<String>,
    key: [u8; 32],
    pub progress: Progress,
    /// How many parcels are over with. A task can return to a status, and must not look like a repeat.
    finished: u64,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Format {
    /// Each message of the inbox.
    Inbox,
    /// The same, as a `SendMessage` to an outside agent.
    A2a,
    /// One task, each time that its status changes.
    A2aPush { task_id: String, config_id: String, token: Option<String> },
}

#[skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Progress {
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
pub(crate) struct Attempt {
    /// In real time, even in a sandbox.
    time: Timestamp,
    /// The `webhook-id` header.
    id: String,
    /// The message's place in the inbox.
    sequence: Option<u64>,
    attempt: u32,
    outcome: Outcome,
    /// The endpoint's HTTP status, if it answered.
    status: Option<u16>,
    error: Option<String>,
}

sep_events::named_enum! {
    enum Outcome {
        Delivered = "delivered",
        WillRetry = "will_retry",
        GaveUp = "gave_up",
        Gone = "gone",
    }
}

impl Webhook {
    pub(crate) fn new(url: String, format: Format, authorization: Option<String>, after: u64) -> Self {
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
    pub(crate) fn name(id: WebhookId) -> String {
        format!("webhook.{id}")
    }

    pub(crate) fn secret(&self) -> String {
        format!("whsec_{}", BASE64_STANDARD.encode(self.key))
    }
}
