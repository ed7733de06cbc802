//! The log as the engine needs it, and reading it back without trusting it.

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

    /// An append that is stored only if the last stored sequence is then `after`.
    fn begin(&self, after: u64) -> Self::Append;

    /// Covers every append that has returned `Ok`, on any node.
    fn last_sequence(&self) -> impl Future<Output = Result<u64, Unreachable>> + Send;

    /// A page of the entries after a sequence. It may lag behind the log, and be empty.
    fn read(&self, after: u64) -> impl Future<Output = Result<Vec<Entry>, Unreachable>> + Send;

    /// For how long a replica that has lost touch with the others may still answer for the log.
    fn staleness(&self) -> Duration {
        Duration::ZERO
    }
}

/// Each call is given all of the append's events so far.
pub trait Append: Send {
    /// Lets the log start on them. It stores nothing, and any failure shows in the commit.
    fn send_ahead(&mut self, events: &[SignedEvent]) -> impl Future<Output = ()> + Send;

    /// Ends when the log has got to what was sent ahead, or has failed to. It may be cancelled.
    fn opened(&mut self) -> impl Future<Output = ()> + Send;

    /// Stores all of `events` or none. `Ok` means that they would survive a crash.
    fn commit(self, events: &[SignedEvent]) -> impl Future<Output = Result<(), AppendError>> + Send;
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub sequence: u64,
    pub body: Bytes,
}

/// Something that the node depends on did not answer. Trying again may help.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[error("{0}")]
pub struct Unreachable(String);

impl Unreachable {
    pub fn new(what: &str, cause: impl std::fmt::Display) -> Self {
        Self(format!("{what}: {cause}"))
    }

    /// The replica that answered lags behind the log.
    pub fn late() -> Self {
        Self::new("reading the log", "its last events are not there yet")
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AppendError {
    /// This call stored nothing.
    #[error("the log does not end at the expected sequence")]
    Conflict,
    /// This call stored nothing.
    #[error(transparent)]
    NotStored(Unreachable),
    /// The events may be stored, now or later.
    #[error(transparent)]
    Unknown(Unreachable),
}

/// The log is not the one that was written. The node must stop, and a person must look.
#[derive(Debug, thiserror::Error)]
pub enum Corruption {
    #[error(transparent)]
    Broken(#[from] Break),
    #[error("a broken link in the log: event {sequence} cannot be read: {problem}")]
    Unreadable { sequence: u64, problem: Unreadable },
    /// The log is sound as far as this release can tell, but it cannot go on with it.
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

/// The next page of events after `head`, each linked to the one before and vouched for by `keys`,
/// which learn of any rotation. Empty `keys` take the first event's word.
///
/// Only each key's last signature is checked: through the links it covers the rest of the page.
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

fn next_event(Entry { sequence, body }: Entry, head: &mut Head) -> Result<Recorded, Corruption> {
    if sequence != head.sequence + 1 {
        return Err(Break::Gap { expected: head.sequence + 1, found: sequence }.into());
    }
    let recorded = Recorded::read(body).map_err(|problem| Corruption::unreadable(sequence, problem))?;
    head.advance(&recorded)?;
    Ok(recorded)
}
