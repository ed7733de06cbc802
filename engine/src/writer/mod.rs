//! The writer: it drains its queue, decides on an overlay of the state, and appends the events as
//! one atomic batch. The batch's expected sequence is the only fence, so any number of writers
//! can share a log: one of them wins, and the others catch up and decide again.

mod archive;
pub(crate) mod batch;
mod handle;
mod seal;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use sep_events::event::{Head, Sealed};
use sep_events::time::Timestamp;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;

pub use self::archive::{Archive, Recalled};
use self::batch::Batch;
use self::handle::Job;
pub use self::handle::{Engine, Failure, Unavailable};
pub use self::seal::Keyring;
use crate::log::{AppendError, Corruption, Log, ReadError, Unreachable, read_verified};
use crate::state::State;

const MAX_COMMANDS_PER_BATCH: usize = 256;
/// How long the writer keeps trying, against a rival or a silent log, before senders are told.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// Reads the system's time. Tests and simulations supply their own.
pub type RealTime = Arc<dyn Fn() -> Timestamp + Send + Sync>;

pub struct Settings {
    pub keyring: Keyring,
    pub real_time: RealTime,
    /// What every rate limit is multiplied by.
    pub limit_scale: NonZeroU64,
}

pub struct Writer<L, A> {
    log: L,
    archive: A,
    archived: watch::Receiver<u64>,
    settings: Settings,
    /// Only what the log is known to hold.
    state: State,
    published: watch::Sender<State>,
    queue: mpsc::Receiver<Job>,
    /// Whether the log may hold events that `state` lacks.
    behind: bool,
}

/// Why a round answered nobody.
enum Setback {
    /// Another writer got there first.
    Overtaken,
    Unavailable(Unavailable),
    Corrupt(Corruption),
}

impl<L: Log, A: Archive> Writer<L, A> {
    /// Replays the log, checking every link.
    pub async fn open(log: L, archive: A, settings: Settings) -> Result<(Self, Engine), ReadError> {
        let (published, watcher) = watch::channel(State::default());
        let (engine, queue) = Engine::new(watcher);
        let archived = archive.position();
        let mut writer = Self {
            log,
            archive,
            archived,
            settings,
            state: State::default(),
            published,
            queue,
            behind: true,
        };
        writer.catch_up(None).await?;
        Ok((writer, engine))
    }

    /// Serves until every [`Engine`] is dropped, or the log proves corrupt.
    pub async fn run(mut self) -> Result<(), Corruption> {
        let mut jobs = Vec::with_capacity(MAX_COMMANDS_PER_BATCH);
        let mut archived = self.archive.position();
        loop {
            tokio::select! {
                biased;
                taken = self.queue.recv_many(&mut jobs, MAX_COMMANDS_PER_BATCH) => match taken {
                    0 => return Ok(()),
                    _ => self.serve(&mut jobs).await?,
                },
                // The archive follows the log by itself, so it shows what other writers have added.
                Ok(()) = archived.changed() => {
                    let overtaken = *archived.borrow_and_update() > self.state.head().sequence;
                    if overtaken && let Err(ReadError::Corrupt(corruption)) = self.catch_up(None).await {
                        return Err(corruption);
                    }
                }
            }
        }
    }

    /// Answers every one of `jobs`.
    async fn serve(&mut self, jobs: &mut Vec<Job>) -> Result<(), Corruption> {
        let mut give_up = Instant::now() + PATIENCE;
        while !jobs.is_empty() {
            let reason = match self.round(jobs).await {
                Ok(()) => {
                    give_up = Instant::now() + PATIENCE;
                    continue;
                }
                Err(Setback::Overtaken) if Instant::now() < give_up => continue,
                Err(Setback::Overtaken) => Unavailable::Busy,
                Err(Setback::Unavailable(reason)) => reason,
                Err(Setback::Corrupt(corruption)) => return Err(corruption),
            };
            // Those still queued would each wait as long for the same answer.
            jobs.extend(std::iter::from_fn(|| self.queue.try_recv().ok()).take(handle::MAX_QUEUED_COMMANDS));
            tracing::debug!(commands = jobs.len(), %reason, "the writer turned senders away");
            jobs.drain(..).for_each(|job| job.answer(Err(reason.clone().into())));
        }
        Ok(())
    }

    /// Decides as many of `jobs` as fit one batch, and answers them once it is in the log.
    async fn round(&mut self, jobs: &mut Vec<Job>) -> Result<(), Setback> {
        if self.behind {
            self.catch_up(None).await?;
        }
        let overlay = self.overlay_for(jobs).await?;
        let mut batch = Batch::new(overlay, (self.settings.real_time)(), self.settings.limit_scale);
        let mut answers = Vec::with_capacity(jobs.len());
        for job in jobs.iter() {
            let Some(answer) = batch.decide(&job.command).map_err(Setback::Corrupt)? else { break };
            answers.push(answer);
        }

        self.commit(batch).await?;
        for (job, answer) in jobs.drain(..answers.len()).zip(answers) {
            job.answer(answer.map_err(Failure::Refused));
        }
        Ok(())
    }

    /// The committed state, plus whatever `jobs` name that has left memory.
    async fn overlay_for(&mut self, jobs: &[Job]) -> Result<State, Unreachable> {
        // Forgetting comes first, so whatever is not in memory is certain to be in the archive.
        self.state.forget_archived(*self.archived.borrow());
        let mut overlay = self.state.clone();

        let messages =
            || jobs.iter().filter_map(|job| job.command.admitted()).map(|admitted| &admitted.message);
        let ids: Vec<_> =
            messages().map(|message| message.id).filter(|id| overlay.message(*id).is_none()).collect();
        if ids.is_empty() {
            return Ok(overlay);
        }
        let chains: BTreeSet<_> =
            messages().map(|message| &message.chain_id).filter(|id| overlay.chain(id).is_none()).collect();
        let recalled = self.archive.recall(&ids, &chains.into_iter().cloned().collect::<Vec<_>>()).await?;
        recalled.messages.into_iter().for_each(|(id, message)| overlay.remember_message(id, message));
        recalled.chains.into_iter().for_each(|chain| overlay.remember_chain(chain));
        Ok(overlay)
    }

    /// `Ok` means that the batch was decided on the whole log, and that its events are in it.
    async fn commit(&mut self, batch: Batch) -> Result<(), Setback> {
        let after = self.state.head().sequence;
        self.behind = true;
        if batch.drafts.is_empty() {
            // With no append there is no fence, and a refusal must not rest on a stale state.
            self.behind = self.log.last_sequence().await? != after;
            return if self.behind { Err(Setback::Overtaken) } else { Ok(()) };
        }

        let events = seal::seal(batch.drafts, &self.settings.keyring)
            .await
            .map_err(|_| Setback::Unavailable(Unavailable::Stopped))?;
        if self.append(after, &events).await.map_err(Setback::Unavailable)? {
            self.state = batch.overlay;
            self.behind = false;
            self.published.send_replace(self.state.clone());
            return Ok(());
        }
        // The rival may be our own earlier try, whose acknowledgment was lost.
        if self.catch_up(Some(batch.overlay.head())).await? { Ok(()) } else { Err(Setback::Overtaken) }
    }

    /// Whether the fence let the events in. While the outcome is unknown the same bytes are sent
    /// again: the fence admits them once at most.
    async fn append(&self, after: u64, events: &[Sealed]) -> Result<bool, Unavailable> {
        let mut give_up = None;
        loop {
            match self.log.append(after, events).await {
                Ok(()) => return Ok(true),
                Err(AppendError::Conflict) => return Ok(false),
                Err(AppendError::NotStored(cause)) if give_up.is_none() => return Err(cause.into()),
                Err(AppendError::NotStored(cause) | AppendError::Unknown(cause)) => {
                    if Instant::now() >= *give_up.get_or_insert(Instant::now() + PATIENCE) {
                        tracing::warn!(after, %cause, "an append has no known outcome; the log will tell when it is back");
                        return Err(Unavailable::OutcomeUnknown);
                    }
                }
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    /// Applies what the log holds beyond the state. Returns whether `sought` was among it.
    async fn catch_up(&mut self, sought: Option<Head>) -> Result<bool, ReadError> {
        self.behind = true;
        let seen = self.state.head().sequence.max(*self.archived.borrow());
        let end = self.log.last_sequence().await?;
        if end < seen {
            return Err(Corruption::Shortened { seen, found: end }.into());
        }
        let mut found = false;
        while self.state.head().sequence < end {
            let page = read_verified(&self.log, &mut self.state.keys().clone(), self.state.head()).await?;
            if page.is_empty() {
                return Err(Unreachable::new("reading the log", "its last events are not there yet").into());
            }
            for recorded in page {
                let head = recorded.head;
                found |= sought == Some(head);
                self.state
                    .apply(&recorded.event, head)
                    .map_err(|problem| Corruption::Inconsistent { sequence: head.sequence, problem })?;
            }
            self.state.forget_archived(*self.archived.borrow());
        }
        self.settings.keyring.check_owns(&self.state)?;
        self.behind = false;
        self.published.send_replace(self.state.clone());
        Ok(found)
    }
}

impl std::fmt::Debug for Settings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Settings").field("keyring", &self.keyring).finish_non_exhaustive()
    }
}

impl<L, A> std::fmt::Debug for Writer<L, A> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Writer").field("head", &self.state.head()).finish_non_exhaustive()
    }
}

impl From<Unreachable> for Setback {
    fn from(cause: Unreachable) -> Self {
        Self::Unavailable(cause.into())
    }
}

impl From<ReadError> for Setback {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Unreachable(cause) => cause.into(),
            ReadError::Corrupt(corruption) => Self::Corrupt(corruption),
        }
    }
}
