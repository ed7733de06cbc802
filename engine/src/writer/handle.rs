//! The way in to the writer: a bounded queue, and a view of the committed state.

use std::sync::Arc;
use std::time::Duration;

use sep_events::refusal::Refusal;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch};

use crate::command::Command;
use crate::log::Unreachable;
use crate::state::{Receipt, State};

pub(super) const MAX_QUEUED_COMMANDS: usize = 4096;
const MAX_QUEUED_BYTES: usize = 64 << 20;
/// A last resort: the writer bounds each of its own waits well within this.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

/// A handle on the writer, which stops once every handle is dropped.
#[derive(Clone, Debug)]
pub struct Engine {
    queue: mpsc::Sender<Job>,
    room: Arc<Semaphore>,
    state: watch::Receiver<State>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

/// No answer could be given. Sending the same message again is safe, and finds out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unavailable {
    #[error("the exchange is busy")]
    Busy,
    #[error(transparent)]
    Unreachable(#[from] Unreachable),
    #[error("the log did not say in time whether it stored this")]
    OutcomeUnknown,
    #[error("the node is stopping")]
    Stopped,
}

impl From<Unreachable> for Failure {
    fn from(cause: Unreachable) -> Self {
        Self::Unavailable(cause.into())
    }
}

#[derive(Debug)]
pub(super) struct Job {
    pub command: Command,
    reply: oneshot::Sender<Result<Receipt, Failure>>,
    _room: OwnedSemaphorePermit,
}

impl Job {
    pub(super) fn answer(self, answer: Result<Receipt, Failure>) {
        // A sender that has gone away learns the outcome when it retries.
        let _ = self.reply.send(answer);
    }
}

impl Engine {
    pub(super) fn new(state: watch::Receiver<State>) -> (Self, mpsc::Receiver<Job>) {
        let (queue, jobs) = mpsc::channel(MAX_QUEUED_COMMANDS);
        (Self { queue, room: Arc::new(Semaphore::new(MAX_QUEUED_BYTES)), state }, jobs)
    }

    /// Has `command` decided. `Ok` means that its events are durable. A full queue is refused at once.
    pub async fn submit(&self, command: Command) -> Result<Receipt, Failure> {
        let bytes = command.admitted().map_or(0, |admitted| admitted.evidence.message.as_str().len());
        let room = Arc::clone(&self.room).try_acquire_many_owned(u32::try_from(bytes).unwrap_or(u32::MAX));
        let (reply, answer) = oneshot::channel();
        let job = Job { command, reply, _room: room.map_err(|_| Unavailable::Busy)? };
        self.queue.try_send(job).map_err(|error| match error {
            TrySendError::Full(_) => Unavailable::Busy,
            TrySendError::Closed(_) => Unavailable::Stopped,
        })?;
        let answer =
            tokio::time::timeout(ANSWER_TIMEOUT, answer).await.map_err(|_| Unavailable::OutcomeUnknown)?;
        answer.map_err(|_| Unavailable::Stopped)?
    }

    /// Looks at the committed state, which holds everything that this node has acknowledged.
    pub fn inspect<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.state.borrow())
    }

    /// Brings the committed state up to the event at `sequence`, which must be in the log.
    pub async fn reach(&self, sequence: u64) -> Result<(), Failure> {
        if self.inspect(|state| state.head().sequence) < sequence {
            self.submit(Command::Tick).await?;
        }
        Ok(())
    }

    /// Announces each new committed state.
    pub fn watch(&self) -> watch::Receiver<State> {
        self.state.clone()
    }
}
