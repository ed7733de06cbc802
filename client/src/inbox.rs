//! Receiving an inbox as a stream or through a webhook.

use reqwest::Method;
use serde_json::{Value, json};

use crate::session::Call;
use crate::{Client, Error, Events, Page};

/// `Inbox::next` fails once this many streams in a row have ended without a message or a keep-alive.
const MAX_BREAKS: u32 = 5;

/// A stream of a participant's messages as they arrive. It reconnects by itself, and misses no message.
#[derive(Debug)]
pub struct Inbox<'a> {
    client: &'a Client,
    after: u64,
    lines: Option<Events>,
}

impl Inbox<'_> {
    /// Waits for the next message, and returns it with its sequence. It is safe to call again after an error.
    pub async fn next(&mut self) -> Result<(u64, Value), Error> {
        let mut breaks = 0;
        while breaks < MAX_BREAKS {
            let mut lines = match self.lines.take() {
                Some(lines) => lines,
                None => Events::new(
                    self.client
                        .session
                        .call(Call::get(&["inbox", "stream"]).query("after", Some(self.after)))
                        .await?,
                ),
            };
            let (mut sequence, mut message) = (None, None);
            while let Ok(Some(line)) = lines.next().await {
                match line.split_once(':') {
                    Some(("id", id)) => sequence = id.trim().parse().ok(),
                    Some(("data", data)) => message = serde_json::from_str(data).ok(),
                    Some(("", _)) => breaks = 0,
                    _ => {}
                }
                if line.is_empty()
                    && let Some((sequence, message)) = sequence.take().zip(message.take())
                {
                    (self.after, self.lines) = (sequence, Some(lines));
                    return Ok((sequence, message));
                }
            }
            breaks += 1;
        }
        Err(Error::Unavailable("the inbox's stream keeps breaking".to_owned()))
    }
}

impl Client {
    /// Follows this participant's inbox indefinitely, starting after the event with the sequence `after`.
    pub fn follow_inbox(&self, after: u64) -> Inbox<'_> {
        Inbox { client: self, after, lines: None }
    }

    /// Registers a webhook. `webhook` needs a `url`, and may have `format`, `after` and `authorization`. The
    /// response has the webhook's `id`, and a `secret` that cannot be fetched again.
    pub async fn register_webhook(&self, webhook: &Value) -> Result<Value, Error> {
        self.session.json(Call::new(Method::POST, &["webhooks"]).body(webhook.to_string())).await
    }

    pub async fn webhooks(&self) -> Result<Page, Error> {
        self.session.json(Call::get(&["webhooks"])).await
    }

    pub async fn remove_webhook(&self, id: &str) -> Result<(), Error> {
        self.session.call(Call::new(Method::DELETE, &["webhooks", id])).await.map(drop)
    }

    /// Returns a page of the webhook's delivery attempts from the last 90 days.
    pub async fn webhook_deliveries(&self, id: &str, after: u64) -> Result<Page, Error> {
        self.session.json(Call::get(&["webhooks", id, "deliveries"]).query("after", Some(after))).await
    }

    /// Asks the exchange to deliver the messages after the sequence `after` to this webhook again.
    pub async fn replay_webhook(&self, id: &str, after: u64) -> Result<Value, Error> {
        let path = ["webhooks", id, "replay"];
        self.session
            .json(Call::new(Method::POST, &path).body(json!({"after": after}).to_string()).repeatable())
            .await
    }
}
