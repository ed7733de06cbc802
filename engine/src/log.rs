//! The engine's interface to the event log, and readers that verify what the log returns.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sep_events::event::{Break, Head, Newer, Recorded, SignedEvent, Succession, Unreadable};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::chain::Inconsistent;

/// The most events that one append may hold.
pub const MAX_APPEND_EVENTS: usize = 1000;

/// One ordered, durable sequence of events. Every call must return within a bounded time.
pub trait Log: Clone + Send + Sync + 'static {
    type Append: Append;

    /// Begins an append that is stored only if the log still ends at the sequence `after`.
    fn begin(&self, after: u64) -> Self::Append;

    /// Returns the sequence of the last event. It reflects every append that has returned `Ok` on any node.
    fn last_sequence(&self) -> impl Future<Output = Result<u64, Unreachable>> + Send;

    /// Returns a page of the entries that follow the sequence `after`. The page may come from a replica that
    /// lags behind the log, so it can be empty although more entries exist.
    fn read(&self, after: u64) -> impl Future<Output = Result<Vec<Entry>, Unreachable>> + Send;

    /// Returns how many events [`Append::commit_each`] stores sooner than an atomic commit does.
    fn few_events(&self) -> usize {
        0
    }

    /// Returns how long a replica that has lost touch with the others may go on giving stale answers.
    fn staleness(&self) -> Duration {
        Duration::ZERO
    }
}

/// One append in progress. Each call is given all of the append's events so far, not only new ones.
pub trait Append: Send {
    /// Sends events early, so that the log can start to open the batch. This stores nothing, and any failure
    /// is reported by `commit`.
    fn send_ahead(&mut self, events: &[SignedEvent]) -> impl Future<Output = ()> + Send;

    /// Waits until the log has taken up the events sent ahead, or has failed to. It is safe to cancel.
    fn opened(&mut self) -> impl Future<Output = ()> + Send;

    /// Stores all of `events` or none. `Ok` means that they would survive a crash.
    fn commit(self, events: &[SignedEvent]) -> impl Future<Output = Result<(), AppendError>> + Send;

    /// Stores `events` in order, none of which may have been sent ahead. `Ok` means the same as for `commit`, but after
    /// any error the first few may be stored. No event is ever stored unless the one before it is.
    fn commit_each(self, events: &[SignedEvent]) -> impl Future<Output = Result<(), AppendError>> + Send;
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub sequence: u64,
    pub body: Bytes,
    /// The event itself, if this node has just written it, which saves parsing `body`.
    pub recorded: Option<Arc<Recorded>>,
}

/// Something that the node depends on did not answer. Trying again may help.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{0}")]
pub struct Unreachable(String);

impl Unreachable {
    pub fn new(what: &str, cause: impl std::fmt::Display) -> Self {
        Self(format!("{what}: {cause}"))
    }

    /// Returns the error for a replica that lags behind the log.
    pub fn late() -> Self {
        Self::new("reading the log", "its last events are not there yet")
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AppendError {
    /// The log does not end where the append expected, so this call stored nothing.
    #[error("the log does not end at the expected sequence")]
    Conflict,
    /// The append failed, and this call is known to have stored nothing.
    #[error(transparent)]
    NotStored(Unreachable),
    /// The outcome is unknown: the events may have been stored, or may be stored later.
    #[error(transparent)]
    Unknown(Unreachable),
}

/// The log is not what was written to it. The node must stop, and an operator must investigate.
#[derive(Debug, thiserror::Error)]
pub enum Corruption {
    #[error(transparent)]
    Broken(#[from] Break),
    #[error("a broken link in the log: event {sequence} cannot be read: {problem}")]
    Unreadable { sequence: u64, problem: Unreadable },
    /// The log looks intact, but it holds an event from a newer release, which this one cannot apply.
    #[error("event {sequence} is from a newer release: {newer}")]
    Newer { sequence: u64, newer: Newer },
    #[error("a broken link in the log: event {sequence} does not carry this exchange's signature")]
    Forged { sequence: u64 },
    #[error("event {sequence} cannot follow from the events before it: {problem}")]
    Inconsistent { sequence: u64, problem: Inconsistent },
    #[error("a gap in the log: it ends at event {found}, but this node has seen event {seen}")]
    Shortened { seen: u64, found: u64 },
    #[error("a broken link in the log: event {sequence} is not the event that this node saw there")]
    Replaced { sequence: u64 },
    #[error("the log belongs to the key {expected}, but exchange.key holds {found}")]
    WrongKey { expected: String, found: String },
}

impl Corruption {
    pub fn unreadable(sequence: u64, problem: Unreadable) -> Self {
        match problem {
            Unreadable::Newer(newer) => Self::Newer { sequence, newer },
            problem => Self::Unreadable { sequence, problem },
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Unreachable(#[from] Unreachable),
    #[error(transparent)]
    Corrupt(#[from] Corruption),
}

/// Checks that the event at `head`, which was seen earlier, is still in the log.
pub async fn check_holds(log: &impl Log, head: Head) -> Result<(), ReadError> {
    let give_up = Instant::now() + log.staleness();
    loop {
        match look_for(log, head).await {
            Err(ReadError::Unreachable(_) | ReadError::Corrupt(Corruption::Shortened { .. }))
                if Instant::now() < give_up =>
            {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            outcome => return outcome,
        }
    }
}

async fn look_for(log: &impl Log, head: Head) -> Result<(), ReadError> {
    let Some(before) = head.sequence.checked_sub(1) else { return Ok(()) };
    let found = log.last_sequence().await?;
    if found < head.sequence {
        return Err(Corruption::Shortened { seen: head.sequence, found }.into());
    }
    let entry = log.read(before).await?.into_iter().next().ok_or_else(Unreachable::late)?;
    match Recorded::read(entry.body) {
        Ok(recorded) if recorded.head == head => Ok(()),
        Err(Unreadable::Newer(newer)) => Err(Corruption::Newer { sequence: head.sequence, newer }.into()),
        _ => Err(Corruption::Replaced { sequence: head.sequence }.into()),
    }
}

/// Reads the next page of events after `head`, checking the hash links and the signatures. `keys` is updated
/// with any key rotation in the page. If it is empty, it trusts the key that the first event names.
///
/// Only the last event under each key has its signature checked, since the links then
/// cover the events before it.
pub async fn read_verified(
    log: &impl Log,
    keys: &mut Succession,
    mut head: Head,
) -> Result<Vec<Recorded>, ReadError> {
    let entries = log.read(head.sequence).await?;
    let end = head.sequence + entries.len() as u64;
    let mut page = Vec::with_capacity(entries.len());
    for entry in entries {
        let (sequence, recorded) = (entry.sequence, next_event(entry, &mut head)?);
        keys.note(&recorded.event.fact, sequence);
        let key = keys.at(sequence);
        let is_its_last = sequence == end || key != keys.at(sequence + 1);
        if is_its_last && !key.is_some_and(|key| recorded.is_signed_by(key)) {
            return Err(Corruption::Forged { sequence }.into());
        }
        page.push(recorded);
    }
    Ok(page)
}

fn next_event(Entry { sequence, body, recorded }: Entry, head: &mut Head) -> Result<Recorded, Corruption> {
    if sequence != head.sequence + 1 {
        return Err(Break::Gap { expected: head.sequence + 1, found: sequence }.into());
    }
    let recorded = match recorded {
        Some(known) => Arc::unwrap_or_clone(known),
        None => Recorded::read(body).map_err(|problem| Corruption::unreadable(sequence, problem))?,
    };
    head.advance(&recorded)?;
    Ok(recorded)
}
