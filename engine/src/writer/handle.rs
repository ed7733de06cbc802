//! The way in to the writer: a bounded queue, and a view of the committed state.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use sep_events::acknowledgment::Acknowledgment;
use sep_events::crypto::SigningKey;
use sep_events::json::Signed;
use sep_events::refusal::Refusal;
use sep_events::trace::Trace;
use serde::{Deserialize, Serialize};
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
    catch_up_requests: mpsc::Sender<CatchUpRequest>,
    state: watch::Receiver<State>,
    forwarder: Option<Arc<dyn Forwarder>>,
}

/// Takes commands to another node's writer. That is only for speed: any writer is a safe one.
pub trait Forwarder: std::fmt::Debug + Send + Sync {
    /// `None` if this node's own writer is to decide.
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

/// No answer could be given. Sending the same message again is safe, and finds out.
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

#[derive(Debug)]
pub(super) struct Job {
    pub command: Command,
    pub trace: Option<Trace>,
    wants_acknowledgment: bool,
    reply: oneshot::Sender<Result<Accepted, Failure>>,
    _room: OwnedSemaphorePermit,
}

/// Someone wants the state to have the event at `sequence`.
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

    /// Gives the command back, to be freed when there is time.
    pub(super) fn answer(self, answer: Result<Accepted, Failure>) -> Command {
        // A sender that has gone away learns the outcome when it retries.
        let _ = self.reply.send(answer);
        self.command
    }
}

impl Engine {
    pub(super) fn new(
        state: watch::Receiver<State>,
    ) -> (Self, mpsc::Receiver<Job>, mpsc::Receiver<CatchUpRequest>) {
        let ((queue, jobs), (catch_up_requests, wished)) =
            (mpsc::channel(MAX_QUEUED_COMMANDS), mpsc::channel(MAX_QUEUED_COMMANDS));
        (
            Self {
                queue,
                room: Arc::new(Semaphore::new(MAX_QUEUED_BYTES)),
                catch_up_requests,
                state,
                forwarder: None,
            },
            jobs,
            wished,
        )
    }

    #[must_use]
    pub fn with_forwarder(self, forwarder: Arc<dyn Forwarder>) -> Self {
        Self { forwarder: Some(forwarder), ..self }
    }

    /// Has `command` decided. `Ok` means that its events are durable. A full queue is refused at once.
    pub async fn submit(&self, command: Command) -> Result<Receipt, Failure> {
        Ok(self.decide(command, false).await?.0)
    }

    /// The same, for a caller who is going to acknowledge a message.
    pub async fn submit_to_acknowledge(&self, command: Command) -> Result<Accepted, Failure> {
        self.decide(command, true).await
    }

    async fn decide(&self, command: Command, wants_acknowledgment: bool) -> Result<Accepted, Failure> {
        if let Some(forwarder) = &self.forwarder
            && let Some(answer) = forwarder.forward(&command).await
        {
            let receipt = answer?;
            // It is in the log whether or not this node can read it back yet.
            let _ = self.reach(receipt.head.sequence).await;
            return Ok((receipt, None));
        }
        let bytes = command.admitted().map_or(0, |admitted| admitted.evidence.message.as_str().len());
        let room = Arc::clone(&self.room).try_acquire_many_owned(u32::try_from(bytes).unwrap_or(u32::MAX));
        let (room, trace) = (room.map_err(|_| Unavailable::Busy)?, crate::trace::current());
        ask(&self.queue, |reply| Job { command, trace, wants_acknowledgment, reply, _room: room }).await?
    }

    /// How many commands are waiting for the writer.
    pub fn queued(&self) -> usize {
        MAX_QUEUED_COMMANDS - self.queue.capacity()
    }

    /// Looks at the committed state, which holds everything that this node has acknowledged.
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

    /// Announces each new committed state.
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
