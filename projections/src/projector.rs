//! Follows the log into the tables. It has no side effect but its rows, so a rebuild is safe.

use std::collections::HashMap;
use std::time::Duration;

use sep_engine::chain::Chain;
use sep_engine::log::{Corruption, Log, ReadError, Unreachable, read_verified};
use sep_events::crypto::PublicKey;
use sep_events::event::{ExchangeFact, Fact, Head, Recorded, Succession};
use sep_events::id::ChainId;

use crate::store::{Rows, Store, StoreError};

/// Unless a reader is waiting, events gather for this long and share one transaction.
const GATHER: Duration = Duration::from_millis(100);
/// A page this long suggests that more is waiting.
const LONG_PAGE: usize = 400;
const PAUSE_AFTER_NO_PROGRESS: Duration = Duration::from_millis(10);
const MAX_CACHED_CHAINS: usize = 10_000;

#[derive(Debug)]
pub struct Projector<L> {
    store: Store,
    log: L,
    keys: Succession,
    head: Head,
    /// Open chains as of `head`. One that is missing is folded from its events.
    cache: HashMap<ChainId, Chain>,
}

impl<L: Log> Projector<L> {
    /// Checks that the log still holds the last event that the tables took from it.
    pub async fn open(store: Store, log: L, keys: Succession) -> Result<Self, ReadError> {
        let head = store.head().await.map_err(Unreachable::from)?;
        if head != Head::EMPTY {
            let found = log.last_sequence().await?;
            if found < head.sequence {
                return Err(Corruption::Shortened { seen: head.sequence, found }.into());
            }
            let entry = log.read(head.sequence - 1).await?.into_iter().next();
            let entry = entry
                .ok_or_else(|| Unreachable::new("reading the log", "its last events are not there yet"))?;
            if !Recorded::read(entry.body).is_ok_and(|recorded| recorded.head == head) {
                return Err(Corruption::Replaced { sequence: head.sequence }.into());
            }
        }
        Ok(Self { store, log, keys, head, cache: HashMap::new() })
    }

    /// Runs until the log proves corrupt. Outages of the log or the database are waited out.
    pub async fn run(mut self) -> Corruption {
        let mut failing = false;
        loop {
            let taken = match self.step().await {
                Ok(taken) => taken,
                Err(ReadError::Corrupt(corruption)) => return corruption,
                Err(ReadError::Unreachable(cause)) => {
                    if !std::mem::replace(&mut failing, true) {
                        tracing::warn!(%cause, "the projections have paused");
                    }
                    tokio::time::sleep(GATHER).await;
                    continue;
                }
            };
            failing = false;
            if taken == 0 {
                tokio::time::sleep(PAUSE_AFTER_NO_PROGRESS).await;
            }
            if taken < LONG_PAGE {
                let _ = tokio::time::timeout(GATHER, self.store.is_wanted_past(self.head.sequence)).await;
            }
        }
    }

    /// Projects all that the log holds now.
    pub(crate) async fn catch_up(&mut self) -> Result<Head, ReadError> {
        let end = self.log.last_sequence().await?;
        while self.head.sequence < end {
            if self.step().await? == 0 {
                return Err(Unreachable::new("reading the log", "its last events are not there yet").into());
            }
        }
        Ok(self.head)
    }

    /// The key of the last event that it has taken.
    pub(crate) fn signer(&self) -> Option<&PublicKey> {
        self.keys.at(self.head.sequence)
    }

    /// Projects the next page of the log, and returns its length.
    pub(crate) async fn step(&mut self) -> Result<usize, ReadError> {
        let events = read_verified(&self.log, &mut self.keys, self.head).await?;
        let Some(last) = events.last() else { return Ok(0) };
        // Taken, so that a failure below leaves no chain that is ahead of the tables.
        let mut chains = std::mem::take(&mut self.cache);
        let rows = self.rows_for(&events, &mut chains).await?;
        if self.store.commit(self.head, &events, rows).await.map_err(Unreachable::from)? {
            chains.retain(|_, chain| !chain.is_closed());
            if chains.len() <= MAX_CACHED_CHAINS {
                self.cache = chains;
            }
            self.head = last.head;
        } else {
            self.head = self.store.head().await.map_err(Unreachable::from)?;
        }
        self.store.announce(self.head);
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
                Fact::Exchange(_) => {}
                Fact::Chain(id, fact) => {
                    let before = match chains.remove(id) {
                        None if !fact.opens_chain() => self.stored(id).await.map_err(Unreachable::from)?,
                        cached => cached,
                    };
                    let members: Vec<_> = before.iter().flat_map(Chain::members).cloned().collect();
                    let chain = Chain::evolve(before, id, fact, recorded.event.time)
                        .map_err(|problem| Corruption::Inconsistent { sequence, problem })?;
                    rows.add_chain_event(recorded, fact, &members, &chain);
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
