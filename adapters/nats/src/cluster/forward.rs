//! Forwards commands to the node that holds the writer's lease, and decides those that other nodes forward.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{Message, Request, RequestErrorKind};
use sep_engine::log::Unreachable;
use sep_engine::writer::{Engine, Failure, Forwarder, Forwarding, Unavailable};
use sep_engine::{Command, Receipt, trace};
use sep_events::id::NodeId;
use sep_events::refusal::Refusal;
use sep_events::time::Timestamp;
use sep_events::trace::Trace;
use sep_gateway::Peers as _;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use super::envelope::answering;
use super::{Cluster, no_writer, subject};
use crate::Requests;

/// How long a forwarded command may take. This allows for a takeover of the lease, and for the new writer's
/// own retries.
const FORWARD_TIMEOUT: Duration = Duration::from_secs(8);
const WAIT_FOR_A_WRITER: Duration = Duration::from_secs(3);

type Outcome = Result<Receipt, Failure>;

impl Forwarder for Cluster {
    fn forward<'a>(&'a self, command: &'a Command) -> Forwarding<'a> {
        Box::pin(async {
            let unknown = |_| Some(Err(Unavailable::OutcomeUnknown.into()));
            if self.is_writer() {
                None
            } else {
                timeout(FORWARD_TIMEOUT, Box::pin(self.deliver(command))).await.unwrap_or_else(unknown)
            }
        })
    }
}

impl Cluster {
    /// Sends the command to the lease holder, and tries again if the holder changes. Returns `None` if this
    /// node should decide the command itself.
    async fn deliver(&self, command: &Command) -> Option<Outcome> {
        let mut holders = self.holder.subscribe();
        loop {
            let known =
                timeout(WAIT_FOR_A_WRITER, holders.wait_for(|holder| holder.is_some() || self.may_write))
                    .await;
            let Ok(Ok(holder)) = known.map(|known| known.map(|holder| *holder)) else {
                return Some(Err(no_writer().into()));
            };
            let holder = holder.filter(|holder| *holder != self.id)?;
            tokio::select! {
                answer = self.ask(holder, command) => match answer {
                    Some(answer) => return Some(answer),
                    None => self.change(|lease| lease.lapse(holder, Instant::now())),
                },
                // A command that is not safe to repeat waits for the old holder, which may yet decide it.
                _ = holders.changed(), if command.is_repeatable() => {}
            }
        }
    }

    /// Sends the command to `holder` and returns the outcome. Returns `None` if `holder` is gone, and so has
    /// not received the command.
    async fn ask(&self, holder: NodeId, command: &Command) -> Option<Outcome> {
        const WHAT: &str = "reaching the writer";
        let (subject, client) = (subject(holder), &self.connection.client);
        let question =
            self.envelopes.wrap(subject.as_bytes(), &(command, trace::current()), Timestamp::now());
        // A command that is too large for NATS is refused, since its event would be larger still.
        if question.len() > client.max_payload() {
            return Some(Err(Refusal::too_large().into()));
        }
        let asking = async {
            match client.send_request(subject, Request::new().payload(question.clone()).timeout(None)).await {
                Err(error) if error.kind() == RequestErrorKind::NoResponders => Ok(None),
                outcome => outcome.map(Some),
            }
        };
        Some(match self.connection.within(FORWARD_TIMEOUT, WHAT, asking).await.transpose()? {
            Ok(reply) => match self.envelopes.open(answering(&question), &reply.payload, Timestamp::now()) {
                Some((_, answer)) => answer,
                None => Err(Unreachable::new(WHAT, "the answer is not a node's").into()),
            },
            Err(cause) => Err(cause.into()),
        })
    }

    /// Subscribes to forwarded commands, and returns a future that decides them on `own`. That engine must
    /// not forward. Once `closing` is cancelled, the future answers the commands that have arrived, and ends.
    pub async fn take_commands(
        self: Arc<Self>,
        own: Engine,
        closing: CancellationToken,
    ) -> Result<impl Future<Output = ()>, Unreachable> {
        let requests = Requests::new(self.listen(self.id).await?);
        Ok(requests.serve(closing, move |request| Arc::clone(&self).decide(own.clone(), request)))
    }

    async fn decide(self: Arc<Self>, own: Engine, Message { subject, payload, reply, .. }: Message) {
        let opened =
            self.envelopes.open::<(Command, Option<Trace>)>(subject.as_bytes(), &payload, Timestamp::now());
        let Some(((_, (command, trace)), reply)) = opened.zip(reply) else { return };
        let answer: Outcome = trace::within(trace, own.submit(command)).await;
        self.connection
            .publish(reply, self.envelopes.wrap(answering(&payload), &answer, Timestamp::now()))
            .await;
    }
}
