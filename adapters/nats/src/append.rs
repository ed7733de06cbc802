//! One conditional append to the log. A single server spends most of an atomic batch's time on opening it, so
//! the first events are sent ahead. The server's reply to the very first event shows that the batch is open.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_nats::Request;
use async_nats::header::{self, HeaderMap};
use async_nats::jetstream::response::Response;
use futures_util::FutureExt as _;
use futures_util::future::{BoxFuture, MaybeDone, join_all, maybe_done};
use sep_engine::log::{Append, AppendError, Unreachable};
use sep_events::event::SignedEvent;
use sep_events::trace::Trace;
use sep_gateway::metrics::METRICS;
use serde::Deserialize;
use tokio::time::Instant;

use super::connection::TIMEOUT;
use super::failed_append::FailedAppend;
use super::recent::Recent;
use super::{Connection, STREAM};

const WHAT: &str = "appending to the log";
/// The time that each event adds to a commit's timeout. Before nats-server 2.15, a single server syncs each
/// event of a batch separately.
const TIME_PER_EVENT: Duration = Duration::from_millis(10);
/// The longest that the commit waits to hear that the server has opened the batch.
const TIME_TO_OPEN: Duration = Duration::from_millis(100);
/// JetStream's error codes for a failed `Nats-Expected-Last-Sequence` check: the log has moved on, or another
/// append is under way. The last is that of a failed `Nats-Expected-Last-Msg-Id` check.
const WRONG_LAST_SEQUENCE: [u64; 3] = [10071, 10164, 10070];

pub struct BatchAppend {
    connection: Connection,
    recent: Arc<Mutex<Recent>>,
    failed: FailedAppend,
    after: u64,
    id: String,
    sent: usize,
    opening: Option<MaybeDone<BoxFuture<'static, ()>>>,
    began: Instant,
}

/// JetStream's acknowledgment of a commit.
#[derive(Deserialize)]
struct Stored {
    stream: String,
    seq: u64,
}

fn time_for(events: &[SignedEvent]) -> Duration {
    TIMEOUT + TIME_PER_EVENT * u32::try_from(events.len()).unwrap_or(u32::MAX)
}

fn with_trace(mut headers: HeaderMap, event: &SignedEvent) -> HeaderMap {
    for (name, value) in event.trace.iter().flat_map(Trace::headers) {
        headers.insert(name, value);
    }
    headers
}

impl BatchAppend {
    pub(super) fn new(
        connection: Connection,
        recent: Arc<Mutex<Recent>>,
        failed: FailedAppend,
        after: u64,
    ) -> Self {
        let id = uuid::Uuid::new_v4().to_string();
        Self { connection, recent, failed, after, id, sent: 0, opening: None, began: Instant::now() }
    }

    fn next_headers(&mut self, event: &SignedEvent, is_last: bool) -> HeaderMap {
        self.sent += 1;
        let mut headers = HeaderMap::new();
        if self.sent == 1 {
            headers.insert(header::NATS_EXPECTED_LAST_SEQUENCE, self.after.to_string());
        }
        // One event is atomic by itself, and skips the server's staging of a batch.
        if self.sent > 1 || !is_last {
            headers.insert(header::NATS_BATCH_ID, self.id.as_str());
            headers.insert(header::NATS_BATCH_SEQUENCE, self.sent.to_string());
            if is_last {
                headers.insert(header::NATS_BATCH_COMMIT, header::NATS_BATCH_COMMIT_FINAL);
            }
        }
        with_trace(headers, event)
    }

    /// Publishes the events that are not yet sent, and waits for no reply. If one is lost or refused, the
    /// batch is incomplete, and the reply to the commit reports that.
    async fn publish(&mut self, events: &[SignedEvent]) -> Result<(), async_nats::PublishError> {
        for event in events.iter().skip(self.sent) {
            let headers = self.next_headers(event, false);
            self.connection
                .client
                .publish_with_headers(event.subject.clone(), headers, event.body.clone())
                .await?;
        }
        Ok(())
    }

    fn request(
        &mut self,
        event: &SignedEvent,
        is_last: bool,
    ) -> impl Future<Output = Result<async_nats::Message, async_nats::RequestError>> + use<> {
        let request = Request::new().headers(self.next_headers(event, is_last)).payload(event.body.clone());
        let (client, subject) = (self.connection.client.clone(), event.subject.clone());
        async move { client.send_request(subject, request.timeout((!is_last).then_some(TIME_TO_OPEN))).await }
    }

    async fn finish(&mut self, events: &[SignedEvent]) -> Result<Response<Stored>, async_nats::Error> {
        let (last, earlier) = events.split_last().ok_or("an append needs an event")?;
        self.publish(earlier).await?;
        Ok(serde_json::from_slice(&self.request(last, true).await?.payload)?)
    }

    /// Publishes each event by itself, without waiting for the one before. Returns the first refusal, or else the last
    /// acknowledgment.
    ///
    /// The expected sequence alone is no fence here: if another writer's event took the place of our first, our second
    /// would follow it. So each event also names the id of the one before.
    async fn publish_each(&mut self, events: &[SignedEvent]) -> Result<Response<Stored>, async_nats::Error> {
        let (client, id, after) = (&self.connection.client, &self.id, self.after);
        let id_at = |sequence: u64| format!("{id}.{sequence}");
        let publish = |(before, event): (u64, &SignedEvent)| {
            let mut headers = HeaderMap::new();
            headers.insert(header::NATS_EXPECTED_LAST_SEQUENCE, before.to_string());
            headers.insert(header::NATS_MESSAGE_ID, id_at(before + 1));
            if before > after {
                headers.insert(header::NATS_EXPECTED_LAST_MESSAGE_ID, id_at(before));
            }
            let request = Request::new().headers(with_trace(headers, event)).payload(event.body.clone());
            client.send_request(event.subject.clone(), request.timeout(None))
        };
        let mut last = None;
        for reply in join_all((after..).zip(events).map(publish)).await {
            match serde_json::from_slice(&reply?.payload)? {
                refusal @ Response::Err { .. } => return Ok(refusal),
                stored @ Response::Ok(_) => last = Some(stored),
            }
        }
        Ok(last.ok_or("an append needs an event")?)
    }

    fn connected(&self) -> Result<Connection, AppendError> {
        let connection = self.connection.is_connected().then(|| self.connection.clone());
        connection.ok_or_else(|| AppendError::NotStored(Unreachable::new(WHAT, "NATS is not connected")))
    }

    /// Reads the server's answer, and records the outcome.
    fn conclude(
        &self,
        events: &[SignedEvent],
        answer: Result<Response<Stored>, Unreachable>,
    ) -> Result<(), AppendError> {
        let outcome = match answer {
            Ok(Response::Ok(Stored { stream, seq }))
                if stream == STREAM && seq == self.after + events.len() as u64 =>
            {
                self.recent.lock().unwrap_or_else(PoisonError::into_inner).add(self.after, events);
                Ok(())
            }
            Ok(Response::Ok(_)) => {
                Err(AppendError::Unknown(Unreachable::new(WHAT, "the answer is not for this append")))
            }
            Ok(Response::Err { error }) if WRONG_LAST_SEQUENCE.contains(&error.error_code().0) => {
                Err(AppendError::Conflict)
            }
            // A server that fails half-way through a batch may finish it when it restarts.
            Ok(Response::Err { error }) => Err(AppendError::Unknown(Unreachable::new(WHAT, error))),
            Err(cause) => Err(AppendError::Unknown(cause)),
        };
        match &outcome {
            Ok(()) => self.failed.note_end_of_log(self.after + 1),
            Err(AppendError::Unknown(cause)) => self.failed.note(self.after, events, cause),
            Err(AppendError::Conflict | AppendError::NotStored(_)) => {}
        }
        METRICS.count_append(events.len(), self.began.elapsed(), &outcome);
        outcome
    }
}

impl Append for BatchAppend {
    /// Sends every event but the last, which is kept back because the commit header needs an event to travel
    /// on.
    async fn send_ahead(&mut self, events: &[SignedEvent]) {
        let Some((_, earlier @ [first, ..])) = events.split_last() else { return };
        if !self.connection.is_connected() {
            return;
        }
        if self.sent == 0 {
            let asking =
                tokio::time::timeout(TIME_TO_OPEN, tokio::task::unconstrained(self.request(first, false)));
            // The first poll sends the request. If the client's queue is too full for that, the batch is
            // incomplete and is sent again.
            self.opening.insert(maybe_done(asking.map(drop).boxed())).now_or_never();
        }
        let _ = tokio::time::timeout(TIMEOUT, self.publish(earlier)).await;
    }

    async fn opened(&mut self) {
        if let Some(opening) = &mut self.opening {
            opening.await;
        }
    }

    async fn commit(mut self, events: &[SignedEvent]) -> Result<(), AppendError> {
        let connection = self.connected()?;
        let answer = connection.within(time_for(events), WHAT, self.finish(events)).await;
        self.conclude(events, answer)
    }

    async fn commit_each(mut self, events: &[SignedEvent]) -> Result<(), AppendError> {
        let answer = self.connected()?.within(time_for(events), WHAT, self.publish_each(events)).await;
        self.conclude(events, answer)
    }
}

impl std::fmt::Debug for BatchAppend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("BatchAppend").field("after", &self.after).finish_non_exhaustive()
    }
}
