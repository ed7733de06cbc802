//! Projects the log into the SQL tables. Writing rows is the only side effect, so a rebuild is safe.

use std::collections::HashMap;
use std::time::Duration;

use sep_engine::chain::Chain;
use sep_engine::log::{Corruption, Log, ReadError, Unreachable, check_holds, read_verified};
use sep_engine::rules::Involvement as _;
use sep_events::crypto::PublicKey;
use sep_events::event::{ExchangeFact, Fact, Head, Recorded, Succession};
use sep_events::id::ChainId;
use tokio::time::Instant;

use crate::store::{Before, Rows, Store, StoreError};

/// Unless a reader is waiting, events gather for this long and share one transaction.
const GATHER: Duration = Duration::from_millis(250);
/// A shorter wait for shared tables, whose readers may be on another node and cannot wake this projector.
const GATHER_IF_SHARED: Duration = Duration::from_millis(40);
/// How long a node stands by after it has seen another node write the shared tables.
const STAND_BY: Duration = Duration::from_millis(750);
/// A page of this many events suggests that more are waiting, so the projector reads on without a pause.
const LONG_PAGE: usize = 900;
const PAUSE_AFTER_NO_PROGRESS: Duration = Duration::from_millis(10);
const MAX_STALLS: usize = 500;
const MAX_CACHED_CHAINS: usize = 10_000;

#[derive(Debug)]
pub struct Projector<L> {
    store: Store,
    log: L,
    keys: Succession,
    head: Head,
    /// The open chains as of `head`. A chain that is not cached is folded from its events.
    cache: HashMap<ChainId, Chain>,
    overtaken_at: Option<Instant>,
}

impl<L: Log> Projector<L> {
    /// Opens the projector, after checking that the log still holds the last event that the tables reflect.
    pub async fn open(store: Store, log: L, keys: Succession) -> Result<Self, ReadError> {
        let head = store.head().await.map_err(Unreachable::from)?;
        check_holds(&log, head).await?;
        Ok(Self { store, log, keys, head, cache: HashMap::new(), overtaken_at: None })
    }

    /// Runs until the log proves corrupt, and waits out any outage of the log or the database. If `may_write`
    /// is false, it writes nothing, and only announces how far another node has projected.
    pub async fn run(mut self, may_write: bool) -> Corruption {
        let gather = if self.store.database().is_shared() { GATHER_IF_SHARED } else { GATHER };

        loop {
            let taken = match self.take_turn(may_write).await {
                Ok(taken) => taken,
                Err(ReadError::Corrupt(corruption)) => return corruption,
                Err(ReadError::Unreachable(cause)) => {
                    if !self.store.set_pause(Some(cause.clone())) {
                        tracing::warn!(%cause, "the projections have paused");
                    }
                    tokio::time::sleep(GATHER).await;
                    continue;
                }
            };
            self.store.set_pause(None);
            if taken == 0 {
                tokio::time::sleep(PAUSE_AFTER_NO_PROGRESS).await;
            }
            if taken < LONG_PAGE {
                let _ = tokio::time::timeout(gather, self.store.is_wanted_past(self.head.sequence)).await;
            }
        }
    }

    /// Projects one page, unless this node is standing by. The tables' position serves as a lease: the node
    /// that moved it last keeps writing.
    async fn take_turn(&mut self, may_write: bool) -> Result<usize, ReadError> {
        self.look_at_tables().await?;
        let stands_by = !may_write || self.overtaken_at.is_some_and(|then| then.elapsed() < STAND_BY);
        if stands_by {
            return Ok(0);
        }
        if self.overtaken_at.is_some() {
            self.learn_keys().await.map_err(Unreachable::from)?;
            self.overtaken_at = None;
        }
        self.step().await
    }

    /// Learns any exchange keys that another node has projected. A new key is accepted only if the previous
    /// key signed the event that names it.
    async fn learn_keys(&mut self) -> Result<(), StoreError> {
        for body in self.store.key_events().await? {
            let recorded = Recorded::read(body.get().to_owned().into())?;
            if self.keys.at(recorded.head.sequence).is_some_and(|key| recorded.is_signed_by(key)) {
                self.keys.note(&recorded.event.fact, recorded.head.sequence);
            }
        }
        Ok(())
    }

    async fn look_at_tables(&mut self) -> Result<(), Unreachable> {
        let head = self.store.head().await?;
        if std::mem::replace(&mut self.head, head) != head {
            self.cache.clear();
            self.overtaken_at = Some(Instant::now());
            self.store.announce(head);
        }
        Ok(())
    }

    /// Projects all that the log holds now.
    pub async fn catch_up(&mut self) -> Result<Head, ReadError> {
        let (end, mut stalls) = (self.log.last_sequence().await?, 0..MAX_STALLS);
        while self.head.sequence < end {
            if self.step().await? == 0 {
                stalls.next().ok_or_else(Unreachable::late)?;
                tokio::time::sleep(PAUSE_AFTER_NO_PROGRESS).await;
            }
        }
        Ok(self.head)
    }

    /// Returns the key that signed the last projected event.
    pub(crate) fn signer(&self) -> Option<&PublicKey> {
        self.keys.at(self.head.sequence)
    }

    /// Projects the next page of the log, and returns its length.
    pub(crate) async fn step(&mut self) -> Result<usize, ReadError> {
        let events = read_verified(&self.log, &mut self.keys, self.head).await?;
        let Some(last) = events.last() else { return Ok(0) };
        // Take the cache, so that a failure below leaves no cached chain that is ahead of the tables.
        let mut chains = std::mem::take(&mut self.cache);
        let rows = self.rows_for(&events, &mut chains).await?;
        if self.store.commit(self.head, &events, rows).await.map_err(Unreachable::from)? {
            let mut room = 0..MAX_CACHED_CHAINS;
            chains.retain(|_, chain| !chain.is_closed() && room.next().is_some());
            (self.cache, self.head) = (chains, last.head);
            self.store.announce(self.head);
        } else {
            self.look_at_tables().await?;
        }
        Ok(events.len())
    }

    async fn rows_for(
        &self,
        events: &[Recorded],
        chains: &mut HashMap<ChainId, Chain>,
    ) -> Result<Rows, ReadError> {
        let mut rows = Rows::default();
        for recorded in events {
            let sequence = recorded.head.sequence;
            match &recorded.event.fact {
                Fact::Exchange(ExchangeFact::ParticipantEnrolled(participant)) => {
                    rows.add_participant(sequence, participant);
                }
                Fact::Exchange(ExchangeFact::ParticipantPromoted { participant_id, trust_tier }) => {
                    let stored = self.store.enrolled(participant_id).await.map_err(Unreachable::from)?;
                    rows.promote(sequence, participant_id, *trust_tier, stored);
                }
                Fact::Exchange(ExchangeFact::ParticipantChanged { participant_id, change }) => {
                    let stored = self.store.enrolled(participant_id).await.map_err(Unreachable::from)?;
                    rows.change(sequence, participant_id, change, stored);
                }
                Fact::Exchange(_) => {}
                Fact::Chain(id, fact) => {
                    let before = match chains.remove(id) {
                        None if !fact.opens_chain() => self.stored(id).await.map_err(Unreachable::from)?,
                        cached => cached,
                    };
                    let earlier = before.as_ref().map(|chain| Before::of(chain, fact)).unwrap_or_default();
                    let chain = Chain::follow(before, id, fact, recorded.event.time)
                        .map_err(|problem| Corruption::Inconsistent { sequence, problem })?;
                    rows.add_chain_event(recorded, fact, &earlier, &chain);
                    chains.insert(id.clone(), chain);
                }
            }
        }
        Ok(rows)
    }

    async fn stored(&self, id: &ChainId) -> Result<Option<Chain>, StoreError> {
        self.store.chain_at(id, self.head.sequence).await
    }
}
