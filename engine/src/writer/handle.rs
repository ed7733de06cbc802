//! The handle through which other tasks reach the writer: a bounded queue, and a view of the committed state.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use sep_events::acknowledgment::Acknowledgment;
use sep_events::crypto::SigningKey;
use sep_events::json::Signed;
use sep_events::refusal::Refusal;
use sep_events::time::Timestamp;
use sep_events::trace::Trace;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch};

use super::RealTime;
use crate::command::Command;
use crate::log::Unreachable;
use crate::state::{Receipt, State};

pub(super) const MAX_QUEUED_COMMANDS: usize = 4096;
const MAX_QUEUED_BYTES: usize = 64 << 20;
/// How long a caller waits for the writer. This is a last resort, as the writer's own waits are much shorter.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

/// A handle on the writer. The writer stops once every handle is dropped.
#[derive(Clone)]
pub struct Engine {
    real_time: RealTime,
    queue: mpsc::Sender<Job>,
    room: Arc<Semaphore>,
    catch_up_requests: mpsc::Sender<CatchUpRequest>,
    state: watch::Receiver<State>,
    forwarder: Option<Arc<dyn Forwarder>>,
}

/// Forwards commands to another node's writer. This is only for speed, since any writer can safely decide.
pub trait Forwarder: std::fmt::Debug + Send + Sync {
    /// Forwards `command` and returns its answer, or `None` if this node's own writer should decide it.
    fn forward<'a>(&'a self, command: &'a Command) -> Forwarding<'a>;
}

pub type Forwarding<'a> = Pin<Box<dyn Future<Output = Option<Result<Receipt, Failure>>> + Send + 'a>>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Failure {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

/// The writer could give no answer. Sending the same message again is safe, and reveals the outcome.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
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

/// A receipt, and a message's signed acknowledgment if this node's writer has made one.
pub type Accepted = (Receipt, Option<Signed<Acknowledgment>>);

/// A command in the writer's queue, with the channel for its answer.
#[derive(Debug)]
pub(super) struct Job {
    pub command: Command,
    pub trace: Option<Trace>,
    wants_acknowledgment: bool,
    reply: oneshot::Sender<Result<Accepted, Failure>>,
    _room: OwnedSemaphorePermit,
}

/// A request for the writer to catch up with the log, at least as far as the event at `sequence`.
#[derive(Debug)]
pub(super) struct CatchUpRequest {
    pub sequence: u64,
    pub reply: oneshot::Sender<Result<(), Unreachable>>,
}

impl Job {
    pub(super) fn decided(&self, receipt: Receipt, key: &SigningKey) -> Accepted {
        let acknowledgment = match &self.command {
            Command::Message(admitted) if self.wants_acknowledgment => {
                Some(Signed::new(&receipt.acknowledgment(admitted.message.id), key))
            }
            _ => None,
        };
        (receipt, acknowledgment)
    }

    /// Sends the answer. Returns the command, so that the writer can free it after answering the others.
    pub(super) fn answer(self, answer: Result<Accepted, Failure>) -> Command {
        // A sender that has gone away learns the outcome when it retries.
        let _ = self.reply.send(answer);
        self.command
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").field("queued", &self.queued()).finish_non_exhaustive()
    }
}

impl Engine {
    pub(super) fn new(
        state: watch::Receiver<State>,
        real_time: RealTime,
    ) -> (Self, mpsc::Receiver<Job>, mpsc::Receiver<CatchUpRequest>) {
        let ((queue, jobs), (catch_up_requests, requested)) =
            (mpsc::channel(MAX_QUEUED_COMMANDS), mpsc::channel(MAX_QUEUED_COMMANDS));
        (
            Self {
                real_time,
                queue,
                room: Arc::new(Semaphore::new(MAX_QUEUED_BYTES)),
                catch_up_requests,
                state,
                forwarder: None,
            },
            jobs,
            requested,
        )
    }

    /// Reads the clock that the writer uses. Any time that may enter the log must come from here.
    pub fn real_time(&self) -> Timestamp {
        (self.real_time)()
    }

    #[must_use]
    pub fn with_forwarder(self, forwarder: Arc<dyn Forwarder>) -> Self {
        Self { forwarder: Some(forwarder), ..self }
    }

    /// Submits `command` and waits for its decision. `Ok` means that its events are durable. If the queue is
    /// full, this fails at once with `Busy`.
    pub async fn submit(&self, command: Command) -> Result<Receipt, Failure> {
        Ok(self.decide(command, false).await?.0)
    }

    /// Like `submit`, but also returns a message's signed acknowledgment if this node's writer decided it.
    pub async fn submit_to_acknowledge(&self, command: Command) -> Result<Accepted, Failure> {
        self.decide(command, true).await
    }

    async fn decide(&self, command: Command, wants_acknowledgment: bool) -> Result<Accepted, Failure> {
        if let Some(forwarder) = &self.forwarder
            && let Some(answer) = forwarder.forward(&command).await
        {
            let receipt = answer?;
            // Ignore a failure to catch up: the events are in the log, even if this
            // node cannot read them yet.
            let _ = self.reach(receipt.head.sequence).await;
            return Ok((receipt, None));
        }
        let bytes = command.admitted().map_or(0, |admitted| admitted.evidence.message.as_str().len());
        let room = Arc::clone(&self.room).try_acquire_many_owned(u32::try_from(bytes).unwrap_or(u32::MAX));
        let (room, trace) = (room.map_err(|_| Unavailable::Busy)?, crate::trace::current());
        ask(&self.queue, |reply| Job { command, trace, wants_acknowledgment, reply, _room: room }).await?
    }

    /// Returns how many commands are waiting for the writer.
    pub fn queued(&self) -> usize {
        MAX_QUEUED_COMMANDS - self.queue.capacity()
    }

    /// Calls `look` on the committed state, which holds everything that this node's writer has acknowledged.
    pub fn inspect<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.state.borrow())
    }

    /// Brings the committed state up to the event at `sequence`, which must be in the log.
    pub async fn reach(&self, sequence: u64) -> Result<(), Failure> {
        if self.inspect(|state| state.head().sequence) < sequence {
            ask(&self.catch_up_requests, |reply| CatchUpRequest { sequence, reply }).await??;
        }
        Ok(())
    }

    /// Returns a receiver that is notified of each new committed state.
    pub fn watch(&self) -> watch::Receiver<State> {
        self.state.clone()
    }
}

async fn ask<Q, A>(
    queue: &mpsc::Sender<Q>,
    question: impl FnOnce(oneshot::Sender<A>) -> Q,
) -> Result<A, Unavailable> {
    let (reply, answer) = oneshot::channel();
    queue.try_send(question(reply)).map_err(|error| match error {
        TrySendError::Full(_) => Unavailable::Busy,
        TrySendError::Closed(_) => Unavailable::Stopped,
    })?;
    let answer =
        tokio::time::timeout(ANSWER_TIMEOUT, answer).await.map_err(|_| Unavailable::OutcomeUnknown)?;
    answer.map_err(|_| Unavailable::Stopped)
}
