//! The stream of the security log. Each subject has its own size limit, so a flood on one subject cannot push
//! out another's history.

use std::time::Duration;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Config;
use async_trait::async_trait;
use bytes::Bytes;
use sep_engine::log::{Entry, Unreachable};
use sep_gateway::storage::SecurityStore;

use super::Connection;
use super::connection::TIMEOUT;

pub(super) const STREAM: &str = "SEP_SECURITY";
pub(super) const SUBJECT_PREFIX: &str = "sep.security.";
/// Two years, with a leap day.
const RETENTION: Duration = Duration::from_hours(731 * 24);
const MAX_ENTRIES_PER_SUBJECT: i64 = 10_000_000;

#[derive(Clone, Debug)]
pub struct SecurityStream(Connection);

impl SecurityStream {
    /// Creates the stream if it is missing. An existing stream is left as it is, so an operator can keep
    /// entries for longer.
    pub async fn open(connection: Connection) -> Result<Self, Unreachable> {
        let config = Config {
            name: STREAM.to_owned(),
            description: Some("The exchange's signed security log".to_owned()),
            subjects: vec![format!("{SUBJECT_PREFIX}*")],
            max_age: RETENTION,
            max_messages_per_subject: MAX_ENTRIES_PER_SUBJECT,
            deny_delete: true,
            deny_purge: true,
            allow_direct: true,
            num_replicas: connection.replicas,
            ..Config::default()
        };
        connection
            .with_retries("opening the security log", || {
                connection.jetstream.get_or_create_stream(config.clone())
            })
            .await?;
        Ok(Self(connection))
    }
}

#[async_trait]
impl SecurityStore for SecurityStream {
    async fn append(&self, category: &str, id: &str, body: Bytes) -> Result<(), Unreachable> {
        let message = PublishMessage::build().message_id(id).payload(body);
        let storing = async {
            self.0.jetstream.send_publish(format!("{SUBJECT_PREFIX}{category}"), message).await?.await
        };
        self.0.within(TIMEOUT, "writing the security log", storing).await.map(drop)
    }

    async fn read(&self, category: Option<&str>, after: u64) -> Result<Vec<Entry>, Unreachable> {
        self.0.read(STREAM, Some(&format!("{SUBJECT_PREFIX}{}", category.unwrap_or("*"))), after).await
    }

    async fn last_sequence(&self) -> Result<u64, Unreachable> {
        self.0.last_sequence(STREAM).await
    }
}
