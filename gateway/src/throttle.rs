//! Rate limits on calls that cannot be counted from the log. Each node counts them in real time, and shares
//! its counts with the other nodes.

use std::collections::HashMap;
use std::net::IpAddr;
use std::num::NonZeroU64;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_util::StreamExt as _;
use sep_engine::log::Unreachable;
use sep_engine::rate::Quota;
use sep_engine::rate_factor;
use sep_events::authority::{Authority, Via};
use sep_events::id::{AgentId, TokenId};
use sep_events::json;
use sep_events::refusal::{Allowance, Code, Refusal};
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::call::Peer;
use crate::exchange::Exchange;
use crate::meters::Meters;

const MAX_STREAMS_PER_AGENT: u64 = 16;
const TOPIC: &str = "uses";
/// The most uses that wait to be shared, which is as many as fit in one NATS message. Any further use is
/// counted only on its own node.
const MAX_UNSHARED_USES: usize = 500;

const fn per_minute(limit: u64, what: &'static str) -> Quota {
    Quota { what, limit, window: TimeDelta::minutes(1) }
}

/// A rate limit that is counted for each agent, and scaled by its participant's trust tier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Meter {
    Logins,
    Discovery,
    Requests,
    /// Messages that add nothing to the log: refused messages and dry runs.
    FruitlessMessages,
    Proofs,
    Consents,
    Revocations,
    Deliverables,
    Texts,
    /// Suspensions are counted apart, so that other requests cannot use up the kill switch's quota.
    Suspensions,
    /// Mails to an address that the caller has typed.
    Mails,
}

impl Meter {
    fn quota(self) -> Quota {
        match self {
            Self::Logins => per_minute(10, "logins a minute"),
            Self::Discovery => per_minute(100, "discovery queries a minute"),
            Self::Requests => per_minute(3000, "requests a minute"),
            Self::FruitlessMessages => per_minute(600, "refused messages and dry runs a minute"),
            Self::Proofs => per_minute(6000, "proofs and nonces a minute"),
            Self::Consents => Quota { what: "consents a day", limit: 100, window: TimeDelta::days(1) },
            Self::Deliverables => {
                Quota { what: "deliverables a day", limit: 100, window: TimeDelta::days(1) }
            }
            Self::Texts => Quota { what: "stored texts a day", limit: 2000, window: TimeDelta::days(1) },
            Self::Revocations => per_minute(10, "revocations a minute"),
            Self::Suspensions => per_minute(600, "suspensions a minute"),
            Self::Mails => Quota { what: "mails a day", limit: 50, window: TimeDelta::days(1) },
        }
    }
}

/// A rate limit for callers who have not authenticated.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum AnonymousMeter {
    FailedLoginsAs(Option<IpAddr>, Option<AgentId>),
    FailedLogins(Option<IpAddr>),
    DeviceCodes(Option<IpAddr>),
    Handshakes(Option<IpAddr>),
    Cards(Option<IpAddr>),
    Polls(TokenId),
}

impl AnonymousMeter {
    /// Returns the meters that a failed login counts against. Both include the caller's network, because a
    /// meter for the agent alone would let anyone lock that agent out.
    pub fn failed_logins(peer: Peer, claimed: Option<&AgentId>) -> [Self; 2] {
        let from = peer.network();
        [Self::FailedLoginsAs(from, claimed.cloned()), Self::FailedLogins(from)]
    }

    fn quota(&self) -> Quota {
        match self {
            Self::FailedLoginsAs(..) => per_minute(10, "failed logins a minute"),
            Self::FailedLogins(_) => per_minute(50, "failed logins a minute from one address"),
            Self::DeviceCodes(_) => per_minute(10, "device codes a minute"),
            Self::Handshakes(_) => per_minute(30, "handshakes a minute"),
            Self::Cards(_) => per_minute(100, "agent cards a minute"),
            Self::Polls(_) => Quota { what: "polls", limit: 1, window: TimeDelta::seconds(4) },
        }
    }
}

/// The rate limiter. Anonymous callers have a cache of their own, so that a crowd of them cannot evict an
/// agent's counters.
#[derive(Debug)]
pub struct Throttle {
    exchange: Arc<Exchange>,
    pub(crate) limit_scale: NonZeroU64,
    agents: Mutex<Meters<(Meter, Holder)>>,
    anonymous: Mutex<Meters<AnonymousMeter>>,
    streams: Mutex<HashMap<Holder, Arc<()>>>,
    unshared: Mutex<Vec<Use>>,
    has_news: Notify,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Use {
    Agent(Meter, Holder),
    /// Nodes of an older release know it by this name.
    #[serde(rename = "Stranger")]
    Anonymous(AnonymousMeter),
}

/// Whose quota a call uses. An application or identity provider that holds a token in an agent's place is
/// counted apart, so that it cannot use up the agent's own limits.
type Holder = (AgentId, Option<Via>);

fn holder(caller: &Authority) -> Holder {
    (caller.agent_id.clone(), caller.borrower().cloned())
}

fn lock<T>(counts: &Mutex<T>) -> MutexGuard<'_, T> {
    counts.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Throttle {
    pub(crate) fn new(exchange: Arc<Exchange>, limit_scale: NonZeroU64) -> Self {
        Self {
            exchange,
            limit_scale,
            agents: Mutex::default(),
            anonymous: Mutex::default(),
            streams: Mutex::default(),
            unshared: Mutex::default(),
            has_news: Notify::new(),
        }
    }

    pub fn spend(&self, meter: Meter, caller: &Authority) -> Result<Allowance, Refusal> {
        self.count_everywhere(Use::Agent(meter, holder(caller)))
    }

    pub fn check(&self, meter: Meter, caller: &Authority) -> Result<(), Refusal> {
        let quota = self.quota(meter, &caller.agent_id);
        lock(&self.agents).check(&(meter, holder(caller)), quota, Timestamp::now())
    }

    pub fn spend_anonymously(&self, meter: AnonymousMeter) -> Result<(), Refusal> {
        self.count_everywhere(Use::Anonymous(meter)).map(drop)
    }

    fn count_everywhere(&self, used: Use) -> Result<Allowance, Refusal> {
        let left = self.count(used.clone())?;
        let mut unshared = lock(&self.unshared);
        if self.exchange.peers.has_peers() && unshared.len() < MAX_UNSHARED_USES {
            unshared.push(used);
            self.has_news.notify_one();
        }
        Ok(left)
    }

    fn count(&self, used: Use) -> Result<Allowance, Refusal> {
        match used {
            Use::Agent(meter, holder) => {
                let quota = self.quota(meter, &holder.0);
                lock(&self.agents).spend((meter, holder), quota, Timestamp::now())
            }
            Use::Anonymous(meter) => {
                let quota = meter.quota().times(self.limit_scale.get());
                lock(&self.anonymous).spend(meter, quota, Timestamp::now())
            }
        }
    }

    /// Broadcasts this node's counts, and adds those of the other nodes. Runs until the connection to them
    /// closes for good.
    pub async fn share_counts(&self) -> Result<std::convert::Infallible, Unreachable> {
        let peers = &self.exchange.peers;
        let mut others = peers.subscribe(TOPIC).await?;
        loop {
            tokio::select! {
                heard = others.next() => {
                    let heard = heard.ok_or_else(|| Unreachable::new("listening to other nodes", "the connection has closed for good"))?;
                    Vec::deserialize(heard).into_iter().flatten().for_each(|used| drop(self.count(used)));
                }
                () = self.has_news.notified() => {
                    let uses = json::to_value(&std::mem::take(&mut *lock(&self.unshared)));
                    peers.broadcast(TOPIC, &uses).await;
                }
            }
        }
    }

    /// Counts a new stream against the agent's limit on open streams, until the returned guard is dropped.
    pub fn open_stream(&self, caller: &Authority) -> Result<Arc<()>, Refusal> {
        let mut streams = lock(&self.streams);
        let open = streams.entry(holder(caller)).or_default();
        let limit = MAX_STREAMS_PER_AGENT.saturating_mul(self.limit_scale.get());
        if Arc::strong_count(open) as u64 <= limit {
            return Ok(Arc::clone(open));
        }
        Err(Refusal {
            allowance: Some(Allowance { limit, remaining: 0, seconds_to_reset: 15 }),
            ..Code::RateLimited.because(format_args!("an agent may have {limit} streams open"))
        })
    }

    fn quota(&self, meter: Meter, agent: &AgentId) -> Quota {
        meter
            .quota()
            .times(self.exchange.inspect(|state| rate_factor(state, agent.participant(), self.limit_scale)))
    }
}
