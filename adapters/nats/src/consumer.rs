//! A durable pull consumer on the log, shared by every node that names it.

use std::time::Duration;

use async_nats::jetstream::Message;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use bytes::Bytes;
use futures_util::StreamExt as _;
use futures_util::stream::ReadyChunks;
use sep_engine::log::Unreachable;
use sep_events::event::SUBJECT_PREFIX;
use sep_events::id::Rail;
use sep_events::trace::Trace;
use sep_sagas::{Delivery, Subscription};

use super::connection::TIMEOUT;
use super::{Connection, STREAM};

pub(crate) const SANDBOX_CONSUMER: &str = "sep-sandbox-adapter";
const BATCH: usize = 256;
/// How soon an event is redelivered after its worker failed or died.
const REDELIVERY: Duration = Duration::from_secs(2);
/// A subscription that stays silent this long is opened afresh, in case it has hung.
const WATCHDOG: Duration = Duration::from_secs(5);

pub struct DurableConsumer {
    connection: Connection,
    config: pull::Config,
    open: Option<ReadyChunks<pull::Stream>>,
}

impl DurableConsumer {
    /// Describes a consumer of `subjects`, which are given without the prefix `sep.events.`. A missing
    /// consumer is created again at the start of the log, so losing one costs only time.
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

    /// Returns the consumer of payment requests that every adapter of `rail` shares.
    pub fn of_rail(connection: Connection, rail: &Rail) -> Self {
        Self::new(connection, &format!("adapter-{rail}"), [format!("payment.requested.{rail}")])
    }

    /// Returns the consumer of a sandbox's pretend adapter, which answers for several rails.
    pub fn of_sandbox(connection: Connection) -> Self {
        Self::new(
            connection,
            SANDBOX_CONSUMER,
            Rail::sandbox().map(|rail| format!("payment.requested.{rail}")),
        )
    }

    /// Makes a newly created consumer start at the end of the log. This suits a worker that finds missed work
    /// by itself.
    #[must_use]
    pub fn skipping_history(mut self) -> Self {
        self.config.deliver_policy = DeliverPolicy::New;
        self
    }

    /// Creates the consumer straight away, instead of at the first fetch.
    pub async fn prepare(&self) -> Result<(), Unreachable> {
        self.connection
            .with_retries("creating a consumer", || Self::find_or_create(&self.connection, &self.config))
            .await
            .map(drop)
    }

    async fn find_or_create(
        connection: &Connection,
        config: &pull::Config,
    ) -> Result<PullConsumer, async_nats::Error> {
        let name = config.durable_name.as_deref().unwrap_or_default();
        let found: Result<PullConsumer, _> =
            connection.jetstream.get_consumer_from_stream(name, STREAM).await;
        match found {
            Ok(consumer) if consumer.cached_info().config.filter_subjects == config.filter_subjects => {
                Ok(consumer)
            }
            found => {
                // JetStream cannot change the deliver policy of an existing consumer, so the old policy is
                // kept.
                let deliver_policy =
                    found.map_or(config.deliver_policy, |old| old.cached_info().config.deliver_policy);
                Ok(connection
                    .jetstream
                    .create_consumer_on_stream(pull::Config { deliver_policy, ..config.clone() }, STREAM)
                    .await?)
            }
        }
    }

    async fn subscribe(
        connection: &Connection,
        config: &pull::Config,
    ) -> Result<ReadyChunks<pull::Stream>, async_nats::Error> {
        let consumer = Self::find_or_create(connection, config).await?;
        Ok(consumer.stream().max_messages_per_batch(BATCH).messages().await?.ready_chunks(BATCH))
    }
}

impl Subscription for DurableConsumer {
    type Delivery = Delivered;

    async fn fetch(&mut self) -> Result<Vec<Delivered>, Unreachable> {
        const WHAT: &str = "consuming events";
        let Self { connection, config, open } = self;
        // The subscription is put back only after a delivery, so any failure leads to a new subscription.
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

    fn trace(&self) -> Option<Trace> {
        Trace::continuing(|name| Some(self.0.headers.as_ref()?.get(name)?.as_str()))
    }

    async fn acknowledge(self) {
        let _ = tokio::time::timeout(TIMEOUT, self.0.ack()).await;
    }
}
