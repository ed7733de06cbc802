//! The writer: it drains its queue, decides on an overlay of the state, and appends the events as
//! one atomic batch. The batch's expected sequence is the only fence, so any number of writers
//! can share a log: one of them wins, and the others catch up and decide again.

mod archive;
pub(crate) mod batch;
mod follow;
mod handle;
mod keyring;
mod round;
#[cfg(test)]
mod tests;

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use sep_events::time::Timestamp;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;

pub use self::archive::{Archive, Recalled};
pub use self::batch::rehearse;
pub use self::handle::{Accepted, Engine, Failure, Forwarder, Forwarding, Unavailable};
use self::handle::{CatchUpRequest, Job};
pub use self::keyring::Keyring;
use crate::log::{Corruption, Log, ReadError, Unreachable};
use crate::state::State;

const MAX_COMMANDS_PER_BATCH: usize = 256;
/// How long the writer keeps retrying, against a rival writer or an unresponsive log, before it gives up.
const RETRY_TIMEOUT: Duration = Duration::from_secs(2);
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
    /// The committed state, which has only the events that the log is known to hold.
    state: State,
    published: watch::Sender<State>,
    queue: mpsc::Receiver<Job>,
    catch_up_requests: mpsc::Receiver<CatchUpRequest>,
    /// Whether the log may hold events that `state` lacks.
    behind: bool,
    /// When the log first seemed to end before an event that this node has seen, if it still does.
    short_since: Option<Instant>,
    /// How many events the last atomic batch had, which shows how many senders are at work.
    last_batch_events: usize,
}

/// Why a round failed without answering any command.
enum RoundError {
    /// Another writer appended first, so the commands must be decided again.
    Overtaken,
    /// The archive is unreachable or behind. Messages need it, but requests such as the kill switch do not.
    NoArchive(Unreachable),
    Unavailable(Unavailable),
    Corrupt(Corruption),
}

impl<L: Log, A: Archive> Writer<L, A> {
    /// Opens a writer by replaying the whole log, checking every hash link.
    pub async fn open(log: L, archive: A, settings: Settings) -> Result<(Self, Engine), ReadError> {
        Self::resume(State::default(), log, archive, settings).await
    }

    /// Like `open`, but replays only the events after `state`, whose head must be in the log.
    pub async fn resume(
        state: State,
        log: L,
        archive: A,
        settings: Settings,
    ) -> Result<(Self, Engine), ReadError> {
        let (published, watcher) = watch::channel(State::default());
        let (engine, queue, catch_up_requests) = Engine::new(watcher, Arc::clone(&settings.real_time));
        let archived = archive.position();
        let mut writer = Self {
            log,
            archive,
            archived,
            settings,
            state,
            published,
            queue,
            catch_up_requests,
            behind: true,
            short_since: None,
            last_batch_events: 0,
        };
        writer.catch_up(None).await?;
        Ok((writer, engine))
    }

    /// Serves until every [`Engine`] is dropped, or the log proves corrupt.
    pub async fn run(mut self) -> Result<(), Corruption> {
        let (mut jobs, mut catch_up_requests) = (Vec::new(), Vec::new());
        let mut archived = self.archive.position();
        loop {
            tokio::select! {
                biased;
                1.. = self.catch_up_requests.recv_many(&mut catch_up_requests, handle::MAX_QUEUED_COMMANDS) => self.follow(&mut catch_up_requests).await?,
                taken = self.queue.recv_many(&mut jobs, MAX_COMMANDS_PER_BATCH) => match taken {
                    0 => return Ok(()),
                    _ => self.serve(&mut jobs).await?,
                },
                // The archive follows the log by itself, so it shows what other writers have added.
                Ok(()) = archived.changed() => self.follow(&mut catch_up_requests).await?,
            }
        }
    }

    /// Runs rounds until every one of `jobs` has been answered.
    async fn serve(&mut self, jobs: &mut Vec<Job>) -> Result<(), Corruption> {
        let mut give_up = Instant::now() + RETRY_TIMEOUT;
        while !jobs.is_empty() {
            let (reason, spares_requests) = match self.round(jobs).await {
                Ok(()) => {
                    give_up = Instant::now() + RETRY_TIMEOUT;
                    continue;
                }
                Err(RoundError::Overtaken) if Instant::now() < give_up => continue,
                Err(RoundError::Overtaken) => (Unavailable::Busy, false),
                // The kill switch must work while the database is down.
                Err(RoundError::NoArchive(cause)) => (cause.into(), true),
                Err(RoundError::Unavailable(reason)) => (reason, false),
                Err(RoundError::Corrupt(corruption)) => return Err(corruption),
            };
            // Fail the queued commands too, since each would wait just as long for the same error.
            jobs.extend(std::iter::from_fn(|| self.queue.try_recv().ok()).take(handle::MAX_QUEUED_COMMANDS));
            tracing::debug!(commands = jobs.len(), %reason, "the writer turned senders away");
            for job in jobs.extract_if(.., |job| !spares_requests || job.command.admitted().is_some()) {
                job.answer(Err(reason.clone().into()));
            }
            give_up = Instant::now() + RETRY_TIMEOUT;
        }
        Ok(())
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

impl From<Unreachable> for RoundError {
    fn from(cause: Unreachable) -> Self {
        Self::Unavailable(cause.into())
    }
}

impl From<ReadError> for RoundError {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Unreachable(cause) => cause.into(),
            ReadError::Corrupt(corruption) => Self::Corrupt(corruption),
        }
    }
}
