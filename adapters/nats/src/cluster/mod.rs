//! The cluster: the nodes of one exchange, which discover and talk to each other over NATS.

mod envelope;
mod forward;
mod lease;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};

use async_nats::Subscriber;
use async_trait::async_trait;
use futures_util::StreamExt as _;
use futures_util::stream::{self, BoxStream};
use sep_engine::log::Unreachable;
use sep_events::crypto::SigningKey;
use sep_events::id::NodeId;
use sep_events::time::{TimeDelta, Timestamp};
use sep_events::version::RulesVersion;
use sep_gateway::Peers;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, MissedTickBehavior};

use self::envelope::Envelopes;
use self::lease::{Claim, Lease, RENEWAL};
use crate::Connection;

const SUBJECT_PREFIX: &str = "sep.nodes.";
const LEASE: &str = "lease";
/// A node that is silent for this long has gone, since every node announces itself four times a second.
const PEER_TIMEOUT: TimeDelta = TimeDelta::seconds(2);

#[derive(Debug)]
pub struct Cluster {
    id: NodeId,
    may_write: bool,
    connection: Connection,
    envelopes: Envelopes,
    lease: Mutex<Lease>,
    holder: watch::Sender<Option<NodeId>>,
    has_news: Notify,
    has_peers: AtomicBool,
    listening_since: OnceLock<Instant>,
}

impl Cluster {
    /// Creates this node's view of the cluster. Until [`Self::keep_lease`] runs, the node assumes that it is
    /// alone.
    pub fn new(connection: Connection, key: &SigningKey, may_write: bool) -> Self {
        // With a cluster of servers, another node may be writing on a side that this one has never heard.
        let has_peers = AtomicBool::new(connection.is_clustered());
        let id = NodeId::random();
        let lease = Lease::new(may_write.then_some(id), Timestamp::now(), Instant::now());
        Self {
            id,
            may_write,
            connection,
            envelopes: Envelopes::new(key, id),
            holder: watch::Sender::new(lease.holder()),
            lease: Mutex::new(lease),
            has_news: Notify::new(),
            has_peers,
            listening_since: OnceLock::new(),
        }
    }

    /// Announces this node's claim to the lease, and follows the other nodes' claims, until the connection
    /// closes for good.
    pub async fn keep_lease(&self) -> Unreachable {
        let mut claims = match self.listen(LEASE).await {
            Ok(claims) => claims,
            Err(cause) => return cause,
        };
        self.listening_since.get_or_init(Instant::now);
        let mut renewals = tokio::time::interval(RENEWAL);
        renewals.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                // After this node was paused, it must read the waiting claims before it judges the holder
                // silent.
                biased;
                heard = self.hear::<Option<Claim>>(&mut claims) => match heard {
                    Ok((from, claim)) => self.change(|lease| lease.hear(from, claim, Instant::now())),
                    Err(cause) => return cause,
                },
                () = self.has_news.notified() => self.announce().await,
                _ = renewals.tick() => {
                    self.change(|lease| lease.expire(Instant::now()));
                    self.announce().await;
                }
            }
        }
    }

    /// Gives up the lease so that another node takes it at once. A node calls this when it stops.
    pub async fn resign(&self) {
        self.change(Lease::resign);
        if self.has_peers() {
            self.announce().await;
        }
    }

    /// Records whether this node can decide commands. While it cannot, it leaves the lease to a node that
    /// can.
    pub fn set_can_write(&self, can_write: bool) {
        self.change(|lease| lease.set_can_write(can_write, Instant::now()));
    }

    async fn announce(&self) {
        let claim = self.lease.lock().unwrap_or_else(PoisonError::into_inner).own_claim();
        self.tell(LEASE, &claim).await;
    }

    fn change(&self, change: impl FnOnce(&mut Lease)) {
        let mut lease = self.lease.lock().unwrap_or_else(PoisonError::into_inner);
        change(&mut lease);
        let (holder, was_writer) = (lease.holder(), self.is_writer());
        self.holder.send_if_modified(|known| std::mem::replace(known, holder) != holder);
        if self.is_writer() != was_writer && self.has_peers() {
            tracing::info!("this node {} the writer", if was_writer { "is not" } else { "is now" });
            self.has_news.notify_one();
        }
    }

    /// Broadcasts `news` to every other node. The message is lost if NATS is down.
    async fn tell(&self, topic: &str, news: &impl Serialize) {
        let subject = subject(topic);
        let envelope = self.envelopes.wrap(subject.as_bytes(), news, Timestamp::now());
        self.connection.publish(subject, envelope).await;
    }

    async fn listen(&self, topic: impl std::fmt::Display) -> Result<Subscriber, Unreachable> {
        self.connection
            .client
            .subscribe(subject(topic))
            .await
            .map_err(|cause| Unreachable::new("listening to other nodes", cause))
    }

    /// Returns the next valid message from another node, with its sender. This is cancel-safe.
    async fn hear<T: DeserializeOwned>(&self, topic: &mut Subscriber) -> Result<(NodeId, T), Unreachable> {
        while let Some(message) = topic.next().await {
            if let Some(heard) =
                self.envelopes.open(message.subject.as_bytes(), &message.payload, Timestamp::now())
            {
                self.has_peers.store(true, Ordering::Relaxed);
                return Ok(heard);
            }
        }
        Err(Unreachable::new("listening to other nodes", "the NATS connection has closed for good"))
    }
}

#[async_trait]
impl Peers for Cluster {
    fn is_writer(&self) -> bool {
        *self.holder.borrow() == Some(self.id)
    }

    fn has_peers(&self) -> bool {
        self.has_peers.load(Ordering::Relaxed)
    }

    fn check_has_writer(&self) -> Result<(), Unreachable> {
        self.holder.borrow().map(drop).ok_or_else(no_writer)
    }

    /// Returns the newest version of the rules that every live node knows. A node that has just started first
    /// waits long enough to hear from the others.
    async fn common_rules(&self) -> RulesVersion {
        if let Some(since) = self.listening_since.get() {
            tokio::time::sleep_until(*since + PEER_TIMEOUT.to_std().unwrap_or_default()).await;
        }
        let others = self.envelopes.common_rules(Timestamp::now().plus(-PEER_TIMEOUT));
        others.into_iter().fold(RulesVersion::NEWEST, RulesVersion::min)
    }

    async fn broadcast(&self, topic: &str, news: &Value) {
        self.tell(topic, news).await;
    }

    async fn subscribe<'a>(&'a self, topic: &str) -> Result<BoxStream<'a, Value>, Unreachable> {
        let next = move |mut topic| async move { Some((self.hear(&mut topic).await.ok()?.1, topic)) };
        Ok(stream::unfold(self.listen(topic).await?, next).boxed())
    }
}

fn subject(topic: impl std::fmt::Display) -> String {
    format!("{SUBJECT_PREFIX}{topic}")
}

fn no_writer() -> Unreachable {
    Unreachable::new("finding the writer", "no node with that role is up")
}
