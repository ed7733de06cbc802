//! The exchange as one node sees it: its state, its tables and its writer. The other services are built
//! on this one.

use std::sync::Arc;
use std::time::Duration;

use sep_engine::chain::Chain;
use sep_engine::log::Unreachable;
use sep_engine::rules::{has_erasure, require_current};
use sep_engine::writer::{Engine, Failure};
use sep_engine::{Command, Receipt, Registry, Request, State};
use sep_events::authority::Authority;
use sep_events::crypto::SigningKey;
use sep_events::enrolment::Agent;
use sep_events::id::{AgentId, ChainId, MessageId};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;
use sep_projections::Store;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::mode::Mode;
use crate::peers::Peers;
use crate::principal::Principal;
use crate::storage::LogHead;

/// The shortest interval between two polls by a caller who waits for a change.
pub const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub struct Exchange {
    pub(crate) engine: Engine,
    pub(crate) store: Store,
    pub(crate) log: Arc<dyn LogHead>,
    pub(crate) peers: Arc<dyn Peers>,
    pub(crate) key: Arc<SigningKey>,
    pub(crate) closing: CancellationToken,
}

impl Exchange {
    /// Returns the key that signs the log. Every other key and secret of the node's is derived from it.
    pub fn key(&self) -> &SigningKey {
        &self.key
    }

    /// Returns the token that is cancelled when the node stops.
    pub fn closing(&self) -> &CancellationToken {
        &self.closing
    }

    /// Runs `look` on the state. The writer is blocked meanwhile, so anything slow should use
    /// [`Self::state`].
    pub fn inspect<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        self.engine.inspect(look)
    }

    /// Returns a copy of the state, which is cheap to make.
    pub fn state(&self) -> State {
        self.inspect(Clone::clone)
    }

    /// Returns the exchange's time, which in a sandbox may not be the true time.
    pub(crate) fn now(&self) -> Timestamp {
        self.inspect(|state| state.now(self.engine.real_time()))
    }

    /// Returns whether the exchange has adopted rules with erasable text, even if another node has just recorded that.
    pub(crate) async fn has_erasure(&self) -> Result<bool, Failure> {
        if !self.inspect(has_erasure) {
            self.catch_up().await?;
        }
        Ok(self.inspect(has_erasure))
    }

    pub async fn is_logged(&self, id: MessageId) -> Result<bool, Failure> {
        Ok(self.read().await?.0.sequence_of(id).await?.is_some())
    }

    /// Returns the log's name in its checkpoints.
    pub(crate) fn origin(&self) -> String {
        self.inspect(|state| state.genesis().map(|genesis| genesis.exchange_id.urn())).unwrap_or_default()
    }

    pub fn registry<T>(&self, look: impl FnOnce(&Registry) -> T) -> T {
        self.inspect(|state| look(state.registry()))
    }

    /// Returns a receiver that is notified of each new state.
    pub fn watch(&self) -> watch::Receiver<State> {
        self.engine.watch()
    }

    /// Brings the state up to date with what other nodes have acknowledged.
    pub async fn catch_up(&self) -> Result<(), Failure> {
        self.engine.reach(self.last_acknowledged().await?).await
    }

    /// Waits until the tables reflect every write that was acknowledged before this call. Returns them,
    /// and the sequence of the last of those writes.
    pub(crate) async fn read(&self) -> Result<(&Store, u64), Failure> {
        let sequence = self.last_acknowledged().await?;
        self.store.reach(sequence).await.map_err(Unreachable::from)?;
        Ok((&self.store, sequence))
    }

    /// Returns the sequence of the last acknowledged write. If the log is unreachable, a node with no peers
    /// answers from its own state, because no other node can have written.
    async fn last_acknowledged(&self) -> Result<u64, Unreachable> {
        let own = self.inspect(|state| state.head().sequence);
        self.log
            .last_sequence()
            .await
            .or_else(|cause| if self.peers.has_peers() { Err(cause) } else { Ok(own) })
    }

    /// Submits a request to the writer. The rules check that `authority` may make it.
    pub async fn request(
        &self,
        authority: Arc<Authority>,
        request: Request,
        mode: Mode,
    ) -> Result<Receipt, Failure> {
        self.engine.submit(mode.of(Command::request(authority, request))).await
    }

    /// Submits a request, and returns only once its consequences have been recorded too. For example, moving
    /// the clock fires the deadlines that it passes.
    pub(crate) async fn request_and_settle(
        &self,
        authority: Arc<Authority>,
        request: Request,
        mode: Mode,
    ) -> Result<Receipt, Failure> {
        self.request(authority, request, mode).await?;
        self.engine.submit(Command::Tick).await
    }

    /// Finds an agent, even one that another node has just enrolled.
    pub async fn agent(&self, id: &AgentId) -> Result<Option<Arc<Agent>>, Failure> {
        let find = || self.registry(|registry| registry.agent(id).cloned());
        if let Some(agent) = find() {
            return Ok(Some(agent));
        }
        self.catch_up().await?;
        Ok(find())
    }

    /// Finds a chain in memory, or else in the tables if `viewer` may see it there. The caller must
    /// still decide whether `viewer` may see one that is in memory.
    pub(crate) async fn chain(&self, viewer: &Authority, id: &ChainId) -> Result<Option<Chain>, Failure> {
        match self.inspect(|state| state.chain(id).cloned()) {
            None => Ok(self.read().await?.0.snapshot(viewer, id, None).await?.map(|closed| closed.chain)),
            open => Ok(open),
        }
    }

    /// Returns the authority of one of the node's own agents. Whoever starts the node is its operator.
    pub fn built_in(&self, id: &AgentId) -> Result<Authority, Refusal> {
        self.registry(|registry| Some(registry.authority(registry.agent(id)?, None)))
            .ok_or_else(|| Code::NotFound.because(format_args!("{id} is not enrolled")))
    }

    pub fn operator(&self) -> Result<Arc<Authority>, Refusal> {
        self.built_in(&AgentId::operator()).map(Arc::new)
    }

    /// Refuses an authority whose agent has been suspended or rotated, or whose token has been revoked.
    pub fn require_current(&self, authority: &Authority) -> Result<(), Refusal> {
        self.registry(|registry| require_current(registry, authority))
    }

    /// Waits until `principal` is suspended, rotated, revoked or expired, or the node stops, and returns why.
    pub async fn ended(&self, principal: &Principal) -> Refusal {
        let (mut states, authority) = (self.engine.watch(), &principal.authority);
        loop {
            let now = Timestamp::now();
            if let Err(reason) =
                self.require_current(authority).and_then(|()| principal.require_unexpired(now))
            {
                return reason;
            }
            let left = principal.expires.since(now).to_std().unwrap_or_default();
            if let Ok(Err(_)) = tokio::time::timeout(left, states.changed()).await {
                return Code::InvalidToken.because("the node has stopped");
            }
        }
    }
}

pub(crate) fn unknown_chain(id: &ChainId) -> Refusal {
    Code::InvalidChainId.because(format_args!("you are in no chain {id}"))
}
