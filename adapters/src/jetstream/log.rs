//! The log on a JetStream stream. It uses no consumer: a read is one batched direct get, which
//! leaves nothing on the server to leak, and nothing to resume after a reconnection.

use std::time::Duration;

use async_nats::header::{self, HeaderMap};
use async_nats::jetstream::response::Response;
use async_nats::{Request, StatusCode};
use futures_util::StreamExt as _;
use sep_engine::log::{AppendError, Entry, Log, Unreachable};
use sep_events::event::Sealed;
use serde::Deserialize;
use serde_json::json;

use super::connection::TIMEOUT;
use super::{Connection, STREAM, StreamError, stream};

const PAGE_EVENTS: usize = 1000;
const PAGE_BYTES: usize = 4 << 20;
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

    async fn direct_get(&self, after: u64) -> Result<Vec<Entry>, async_nats::Error> {
        let client = &self.connection.client;
        let inbox = client.new_inbox();
        let mut replies = client.subscribe(inbox.clone()).await?;
        let request = json!({"seq": after + 1, "batch": PAGE_EVENTS, "max_bytes": PAGE_BYTES});
        client
            .publish_with_reply(format!("$JS.API.DIRECT.GET.{STREAM}"), inbox, request.to_string().into())
            .await?;

        let mut entries = Vec::new();
        while let Some(reply) = replies.next().await {
            match reply.status {
                None => {
                    // The server's header comes after any that the message was stored with.
                    let sequence =
                        reply.headers.as_ref().and_then(|headers| headers.get_last(header::NATS_SEQUENCE));
                    entries.push(Entry {
                        sequence: sequence.ok_or("a reply has no sequence")?.as_str().parse()?,
                        body: reply.payload,
                    });
                }
                Some(StatusCode::NOT_FOUND) => return Ok(entries),
                Some(end_of_batch) if end_of_batch.is_success() => return Ok(entries),
                Some(status) => return Err(format!("NATS answered {status}").into()),
            }
        }
        Err("the connection closed".into())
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
        #[derive(Deserialize)]
        struct Info {
            state: State,
        }
        #[derive(Deserialize)]
        struct State {
            last_seq: u64,
        }
        const WHAT: &str = "asking where the log ends";
        let no_options = json!({});
        let request = self.connection.jetstream.request(format!("STREAM.INFO.{STREAM}"), &no_options);
        match self.connection.within(TIMEOUT, WHAT, request).await? {
            Response::Ok(Info { state }) => Ok(state.last_seq),
            Response::Err { error } => Err(Unreachable::new(WHAT, error)),
        }
    }

    async fn read(&self, after: u64) -> Result<Vec<Entry>, Unreachable> {
        self.connection.within(TIMEOUT * 2, "reading the log", self.direct_get(after)).await
    }
}
