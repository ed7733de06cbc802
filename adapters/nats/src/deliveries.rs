//! The stream of attempts to deliver to webhooks. Each webhook has a subject.

use std::time::Duration;

use async_nats::jetstream::stream::Config;
use async_trait::async_trait;
use bytes::Bytes;
use sep_engine::log::{Entry, Unreachable};
use sep_events::crypto::Digest;
use sep_events::id::{ParticipantId, WebhookId};
use sep_gateway::storage::DeliveryStore;

use super::Connection;
use super::connection::TIMEOUT;

pub(super) const STREAM: &str = "SEP_DELIVERIES";
pub(super) const SUBJECT_PREFIX: &str = "sep.deliveries.";
const RETENTION: Duration = Duration::from_hours(90 * 24);
const MAX_ATTEMPTS_PER_WEBHOOK: i64 = 1_000_000;

#[derive(Clone, Debug)]
pub struct DeliveryLog(Connection);

impl DeliveryLog {
    pub async fn open(connection: Connection) -> Result<Self, Unreachable> {
        let config = Config {
            name: STREAM.to_owned(),
            description: Some("Attempts to deliver to webhooks".to_owned()),
            subjects: vec![format!("{SUBJECT_PREFIX}*")],
            max_age: RETENTION,
            max_messages_per_subject: MAX_ATTEMPTS_PER_WEBHOOK,
            allow_direct: true,
            num_replicas: connection.replicas,
            ..Config::default()
        };
        connection
            .with_retries("opening the delivery log", || {
                connection.jetstream.get_or_create_stream(config.clone())
            })
            .await?;
        Ok(Self(connection))
    }
}

#[async_trait]
impl DeliveryStore for DeliveryLog {
    async fn append(&self, owner: &ParticipantId, id: WebhookId, body: Bytes) -> Result<(), Unreachable> {
        let storing = async { self.0.jetstream.publish(subject(owner, id), body).await?.await };
        self.0.within(TIMEOUT, "writing the delivery log", storing).await.map(drop)
    }

    async fn read(
        &self,
        owner: &ParticipantId,
        id: WebhookId,
        after: u64,
    ) -> Result<Vec<Entry>, Unreachable> {
        self.0.read(STREAM, Some(&subject(owner, id)), after).await
    }
}

/// Returns a webhook's subject. The hash includes the owner, so that only the owner can read the log, even
/// after the webhook is removed.
fn subject(owner: &ParticipantId, id: WebhookId) -> String {
    format!("{SUBJECT_PREFIX}{}", hex::encode(Digest::of(format!("{owner}/{id}")).as_bytes()))
}
