//! Having an inbox delivered: as a stream, or to a webhook.

use reqwest::Method;
use serde_json::{Value, json};

use crate::session::Call;
use crate::{Client, Error, Events, Page};

/// How many streams in a row may end with nothing said.
const MAX_BREAKS: u32 = 5;

/// A participant's messages as they arrive. It reconnects by itself, and misses none.
#[derive(Debug)]
pub struct Inbox<'a> {
    client: &'a Client,
    after: u64,
    lines: Option<Events>,
}

impl Inbox<'_> {
    /// The next message, with its sequence. After an error it can be called again.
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
    /// The messages after the event with this sequence, without end.
    pub fn follow_inbox(&self, after: u64) -> Inbox<'_> {
        Inbox { client: self, after, lines: None }
    }

    /// `webhook` has a `url`, and may have `format`, `after` and `authorization`. The answer has its
    /// `id`, and a `secret` that cannot be asked for again.
    pub async fn register_webhook(&self, webhook: &Value) -> Result<Value, Error> {
        self.session.json(Call::new(Method::POST, &["webhooks"]).body(webhook.to_string())).await
    }

    pub async fn webhooks(&self) -> Result<Page, Error> {
        self.session.json(Call::get(&["webhooks"])).await
    }

    pub async fn remove_webhook(&self, id: &str) -> Result<(), Error> {
        self.session.call(Call::new(Method::DELETE, &["webhooks", id])).await.map(drop)
    }

    /// Each attempt of the last 90 days.
    pub async fn webhook_deliveries(&self, id: &str, after: u64) -> Result<Page, Error> {
        self.session.json(Call::get(&["webhooks", id, "deliveries"]).query("after", Some(after))).await
    }

    /// Has the messages after this sequence delivered again.
    pub async fn replay_webhook(&self, id: &str, after: u64) -> Result<Value, Error> {
        let path = ["webhooks", id, "replay"];
        self.session
            .json(Call::new(Method::POST, &path).body(json!({"after": after}).to_string()).repeatable())
            .await
    }
}
