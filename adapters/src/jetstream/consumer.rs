//! A durable pull consumer on the log, shared by every node that names it.

use std::time::Duration;

use async_nats::jetstream::Message;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use bytes::Bytes;
use futures_util::StreamExt as _;
use futures_util::stream::ReadyChunks;
use sep_engine::log::Unreachable;
use sep_events::event::SUBJECT_PREFIX;
use sep_sagas::{Delivery, Subscription};

use super::connection::TIMEOUT;
use super::{Connection, STREAM};

const BATCH: usize = 256;
/// How soon an event comes again when its worker failed or died.
const REDELIVERY: Duration = Duration::from_secs(2);
/// A subscription that stays silent this long is opened afresh, in case it has hung.
const WATCHDOG: Duration = Duration::from_secs(5);

pub struct DurableConsumer {
    connection: Connection,
    config: pull::Config,
    open: Option<ReadyChunks<pull::Stream>>,
}

impl DurableConsumer {
    /// `subjects` follow `sep.events.`. A consumer that is missing is created at the start of the
    /// log, so losing one costs time and nothing else.
    pub fn new(
        connection: Connection,
        name: &str,
        subjects: impl IntoIterator<Item = impl std::fmt::Display>,
    ) -> Self {
        let config = pull::Config {
            durable_name: Some(name.to_owned()),
            filter_subjects: subjects
                .into_iter()
                .map(|subject| format!("{SUBJECT_PREFIX}{subject}"))
                .collect(),
            deliver_policy: DeliverPolicy::All,
            ack_policy: AckPolicy::Explicit,
            ack_wait: REDELIVERY,
            ..pull::Config::default()
        };
        Self { connection, config, open: None }
    }

    async fn subscribe(
        connection: &Connection,
        config: &pull::Config,
    ) -> Result<ReadyChunks<pull::Stream>, async_nats::Error> {
        let consumer = connection.jetstream.create_consumer_on_stream(config.clone(), STREAM).await?;
        Ok(consumer.stream().max_messages_per_batch(BATCH).messages().await?.ready_chunks(BATCH))
    }
}

impl Subscription for DurableConsumer {
    type Delivery = Delivered;

    async fn fetch(&mut self) -> Result<Vec<Delivered>, Unreachable> {
        const WHAT: &str = "consuming events";
        let Self { connection, config, open } = self;
        // It is put back only after a delivery, so every failure ends in a new subscription.
        let mut events = match open.take() {
            Some(events) => events,
            None => connection.within(TIMEOUT, WHAT, Self::subscribe(connection, config)).await?,
        };
        let next = async {
            tokio::time::timeout(WATCHDOG, events.next())
                .await
                .unwrap_or_default()
                .unwrap_or_default()
                .into_iter()
                .collect()
        };
        let messages: Vec<Message> =
            connection.within::<_, pull::MessagesError>(WATCHDOG * 2, WHAT, next).await?;
        if !messages.is_empty() {
            *open = Some(events);
        }
        Ok(messages.into_iter().map(Delivered).collect())
    }
}

impl std::fmt::Debug for DurableConsumer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("DurableConsumer").field(&self.config.durable_name).finish()
    }
}

#[derive(Debug)]
pub struct Delivered(Message);

impl Delivery for Delivered {
    fn body(&self) -> Bytes {
        self.0.payload.clone()
    }

    async fn acknowledge(self) {
        let _ = tokio::time::timeout(TIMEOUT, self.0.ack()).await;
    }
}
