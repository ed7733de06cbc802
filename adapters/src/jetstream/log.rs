//! The log on a JetStream stream.

use std::time::Duration;

use async_nats::Request;
use async_nats::header::{self, HeaderMap};
use async_nats::jetstream::response::Response;
use sep_engine::log::{AppendError, Entry, Log, Unreachable};
use sep_events::event::Sealed;
use serde::Deserialize;

use super::connection::TIMEOUT;
use super::{Connection, STREAM, StreamError, stream};

/// A single server syncs each event of a batch by itself.
const TIME_PER_EVENT: Duration = Duration::from_millis(10);
/// The fence's two codes: the log has moved on, or another append is under way.
const WRONG_LAST_SEQUENCE: [u64; 2] = [10071, 10164];

#[derive(Clone, Debug)]
pub struct JetStreamLog {
    connection: Connection,
}

impl JetStreamLog {
    /// Creates the stream, or checks the one that is there.
    pub async fn open(connection: Connection) -> Result<Self, StreamError> {
        stream::ensure(&connection).await?;
        Ok(Self { connection })
    }

    /// For a reader that must create nothing.
    pub fn existing(connection: Connection) -> Self {
        Self { connection }
    }

    /// Only the last message asks for an answer. An earlier one that is lost or refused makes the
    /// batch incomplete, which that answer reports.
    async fn publish(&self, after: u64, events: &[Sealed]) -> Result<Response<Stored>, async_nats::Error> {
        let (last, earlier) = events.split_last().ok_or("an append needs an event")?;
        let (client, batch_id) = (&self.connection.client, uuid::Uuid::new_v4().to_string());
        let headers = |number: usize| {
            let mut headers = HeaderMap::new();
            if number == 1 {
                headers.insert(header::NATS_EXPECTED_LAST_SEQUENCE, after.to_string());
            }
            // One event is atomic by itself, and skips the server's staging of a batch.
            if !earlier.is_empty() {
                headers.insert(header::NATS_BATCH_ID, batch_id.as_str());
                headers.insert(header::NATS_BATCH_SEQUENCE, number.to_string());
                if number == events.len() {
                    headers.insert(header::NATS_BATCH_COMMIT, header::NATS_BATCH_COMMIT_FINAL);
                }
            }
            headers
        };
        for (number, event) in (1..).zip(earlier) {
            client.publish_with_headers(event.subject.clone(), headers(number), event.body.clone()).await?;
        }
        let commit = Request::new().headers(headers(events.len())).payload(last.body.clone()).timeout(None);
        Ok(serde_json::from_slice(&client.send_request(last.subject.clone(), commit).await?.payload)?)
    }
}

#[derive(Deserialize)]
struct Stored {
    stream: String,
    seq: u64,
}

impl Log for JetStreamLog {
    async fn append(&self, after: u64, events: &[Sealed]) -> Result<(), AppendError> {
        const WHAT: &str = "appending to the log";
        if !self.connection.is_connected() {
            return Err(AppendError::NotStored(Unreachable::new(WHAT, "NATS is not connected")));
        }
        let limit = TIMEOUT + TIME_PER_EVENT * u32::try_from(events.len()).unwrap_or(u32::MAX);
        match self.connection.within(limit, WHAT, self.publish(after, events)).await {
            Ok(Response::Ok(Stored { stream, seq }))
                if stream == STREAM && seq == after + events.len() as u64 =>
            {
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
        }
    }

    async fn last_sequence(&self) -> Result<u64, Unreachable> {
        self.connection.last_sequence(STREAM).await
    }

    async fn read(&self, after: u64) -> Result<Vec<Entry>, Unreachable> {
        self.connection.read(STREAM, None, after).await
    }
}
