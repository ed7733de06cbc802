//! Builds a webhook's next delivery, and makes one attempt to send it.

use async_trait::async_trait;
use aws_lc_rs::hmac;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use reqwest::Method;
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE};
use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_events::id::WebhookId;
use sep_events::time::Timestamp;
use sep_gateway::Gateway;
use sep_outbound::{Failed, Outbound};
use serde_json::{Value, json};

use crate::webhook::{Format, Webhook};

const MAX_ANSWER_BYTES: usize = 4 << 20;

/// Builds the payloads of webhooks for A2A agents. The A2A bridge implements it; this crate only sends.
#[async_trait]
pub trait A2aPayloads: Send + Sync {
    /// Returns the name and the value of the header that states the protocol's version.
    fn version_header(&self) -> (&'static str, &'static str);

    /// Wraps a signed message from an inbox in a call to an outside agent.
    fn wrap_message(&self, message: &Value) -> Value;

    /// Waits until the task's fingerprint differs from `seen`, and returns the update.
    async fn next_update(&self, owner: &Authority, task_id: &str, seen: u64) -> Result<TaskUpdate, Failure>;
}

#[derive(Debug)]
pub struct TaskUpdate {
    /// A hash that changes whenever the task's status does.
    pub fingerprint: u64,
    /// Whether the task has ended, so that no update can follow.
    pub is_last: bool,
    pub body: Value,
}

pub(super) struct Delivery {
    /// The `webhook-id`. It is the same on every attempt, so that the endpoint can detect a repeat.
    pub id: String,
    /// The next value of `Progress::after`: an inbox sequence, or the fingerprint of a task's status.
    pub cursor: u64,
    /// Whether this is the webhook's final delivery, because its task has ended.
    pub is_last: bool,
    body: String,
}

impl Delivery {
    /// Waits until the webhook has something to send, and returns it.
    pub(super) async fn next(
        gateway: &Gateway,
        a2a: &dyn A2aPayloads,
        id: WebhookId,
        owner: &Authority,
        webhook: &Webhook,
    ) -> Result<Self, Failure> {
        let after = webhook.progress.after;
        let (cursor, is_last, body) = if let Format::A2aPush { task_id, .. } = &webhook.format {
            let update = a2a.next_update(owner, task_id, after).await?;
            (update.fingerprint, update.is_last, update.body)
        } else {
            let item = gateway.inbox.next(owner, after).await?;
            let message: Value = serde_json::from_str(item.message.as_str()).unwrap_or_default();
            let body = match webhook.format {
                Format::A2a => a2a.wrap_message(&message),
                _ => {
                    json!({"type": message.get("message_type"), "timestamp": message.get("timestamp"), "data": item})
                }
            };
            (item.sequence, false, body)
        };
        let turn = matches!(webhook.format, Format::A2aPush { .. }).then(|| format!("-{}", webhook.finished));
        Ok(Self {
            id: format!("{id}-{cursor}{}", turn.unwrap_or_default()),
            cursor,
            is_last,
            body: body.to_string(),
        })
    }

    /// Sends the delivery once. Returns the endpoint's HTTP status if it answered, and the reason if the
    /// attempt failed.
    pub(super) async fn send(
        &self,
        outbound: &Outbound,
        a2a: &dyn A2aPayloads,
        webhook: &Webhook,
    ) -> (Option<u16>, Option<Failed>) {
        let response = match self.post(outbound, a2a, webhook).await {
            Ok(response) => response,
            Err(failed) => return (None, Some(failed)),
        };
        let status = response.status();
        let failed = match webhook.format {
            _ if !status.is_success() => Some(format!("the endpoint answered {status}")),
            Format::A2a => sep_outbound::read_body(response, MAX_ANSWER_BYTES)
                .await
                .and_then(|body| rpc_result(&body))
                .err(),
            _ => None,
        };
        (Some(status.as_u16()), failed)
    }

    async fn post(
        &self,
        outbound: &Outbound,
        a2a: &dyn A2aPayloads,
        webhook: &Webhook,
    ) -> Result<reqwest::Response, Failed> {
        let now = Timestamp::now().unix_seconds();
        let of_format = match &webhook.format {
            Format::Inbox => None,
            Format::A2a => Some(a2a.version_header()),
            Format::A2aPush { token, .. } => {
                token.as_deref().map(|token| ("x-a2a-notification-token", token))
            }
        };
        let mut request = outbound
            .request(Method::POST, &webhook.url)?
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", &self.id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", signature(&webhook.key, &self.id, now, &self.body));
        for (name, value) in of_format
            .into_iter()
            .chain(webhook.authorization.as_deref().map(|value| (AUTHORIZATION.as_str(), value)))
        {
            request = request.header(name, value);
        }
        request.body(self.body.clone()).send().await.map_err(sep_outbound::cause)
    }
}

fn signature(key: &[u8], id: &str, time: i64, body: &str) -> String {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), format!("{id}.{time}.{body}").as_bytes());
    format!("v1,{}", BASE64_STANDARD.encode(tag))
}

/// Checks the body for a JSON-RPC result, because a JSON-RPC error also comes with the status 200.
fn rpc_result(body: &[u8]) -> Result<(), Failed> {
    let answer: Value = serde_json::from_slice(body).unwrap_or_default();
    match answer.pointer("/error/code").and_then(Value::as_i64) {
        Some(code) => Err(format!("the agent answered with the error {code}")),
        None => answer.get("result").map(drop).ok_or_else(|| "the answer is not JSON-RPC".to_owned()),
    }
}
