//! Reading a stream with no consumer. A read is one batched direct get, which leaves nothing on the
//! server to leak, and nothing to resume after a reconnection.

use std::time::Duration;

use async_nats::jetstream::response::Response;
use async_nats::{Message, StatusCode, header};
use futures_util::stream::{self, FuturesUnordered, Stream, StreamExt as _};
use sep_engine::log::{Entry, Unreachable};
use serde::Deserialize;
use serde_json::json;

use super::Connection;
use super::connection::TIMEOUT;

pub(super) const PAGE_MESSAGES: usize = 1000;
const PAGE_BYTES: usize = 4 << 20;
const ASK_AGAIN_AFTER: Duration = Duration::from_millis(300);
/// A follower answers its leader every second, and stands for election after 4 seconds without one.
const MAX_SILENCE: Duration = Duration::from_millis(3500);

#[derive(Deserialize)]
pub(super) struct StreamState {
    pub first_seq: u64,
    pub messages: u64,
    pub last_seq: u64,
}

#[derive(Deserialize)]
struct Info {
    state: StreamState,
    cluster: Option<Replication>,
}

#[derive(Deserialize)]
struct Replication {
    leader: Option<String>,
    /// Every server that keeps the stream, except the one that answers.
    #[serde(default)]
    replicas: Vec<Follower>,
}

#[derive(Deserialize)]
struct Follower {
    name: String,
    /// Nanoseconds since the leader heard from it. This is zero if it never has.
    active: i64,
    current: bool,
}

/// For 10 seconds after it has made or reset its copy, the stream's first leader answers even as a follower, from a
/// state that may lag.
fn is_from_follower(answer: &Response<Info>) -> bool {
    matches!(answer, Response::Ok(Info { cluster: Some(Replication { leader: Some(leader), replicas }), .. })
        if replicas.iter().any(|other| other.name == *leader))
}

impl Replication {
    /// A leader that is cut off goes on answering for up to 25 seconds, while the others elect another.
    fn has_majority(&self) -> bool {
        let is_heard = |follower: &&Follower| {
            i128::from(follower.active) < MAX_SILENCE.as_nanos().cast_signed()
                && (follower.active != 0 || follower.current)
        };
        2 * (1 + self.replicas.iter().filter(is_heard).count()) > 1 + self.replicas.len()
    }
}

impl Connection {
    /// Returns a page of the messages after the sequence `after`, filtered by `subject` if one is given.
    pub(super) async fn read(
        &self,
        stream: &str,
        subject: Option<&str>,
        after: u64,
    ) -> Result<Vec<Entry>, Unreachable> {
        Ok(self
            .read_with_subjects(stream, subject, after)
            .await?
            .into_iter()
            .map(|(_, entry)| entry)
            .collect())
    }

    pub(super) async fn read_with_subjects(
        &self,
        stream: &str,
        subject: Option<&str>,
        after: u64,
    ) -> Result<Vec<(String, Entry)>, Unreachable> {
        let read = |limit| self.within(limit, "reading the log", self.direct_get(stream, subject, after));
        // A replica can be lost after it has begun to answer.
        if self.is_clustered()
            && let Ok(page) = read(TIMEOUT).await
        {
            return Ok(page);
        }
        read(TIMEOUT * 2).await
    }

    pub(super) async fn last_sequence(&self, stream: &str) -> Result<u64, Unreachable> {
        Ok(self.stream_state(stream).await?.last_seq)
    }

    pub(super) async fn stream_state(&self, stream: &str) -> Result<StreamState, Unreachable> {
        const WHAT: &str = "asking where the log ends";
        let no_options = json!({});
        let request = self.jetstream.request(format!("STREAM.INFO.{stream}"), &no_options);
        let mut answer = self.within(TIMEOUT, WHAT, request).await?;
        if is_from_follower(&answer) {
            answer = self.within(TIMEOUT, WHAT, self.ask_leader(stream)).await?;
        }
        match answer {
            Response::Ok(Info { cluster: Some(Replication { leader: None, .. }), .. })
                if self.is_clustered() =>
            {
                Err(Unreachable::new(WHAT, "the stream has no leader"))
            }
            Response::Ok(Info { cluster: Some(replication), .. }) if !replication.has_majority() => {
                Err(Unreachable::new(WHAT, "the stream's leader has not heard from a majority"))
            }
            Response::Ok(Info { state, .. }) => Ok(state),
            Response::Err { error } => Err(Unreachable::new(WHAT, error)),
        }
    }

    /// Asks for the stream's state, and waits past any follower's answer for the leader's.
    async fn ask_leader(&self, stream: &str) -> Result<Response<Info>, async_nats::Error> {
        let inbox = self.client.new_inbox();
        let mut replies = self.client.subscribe(inbox.clone()).await?;
        self.client.publish_with_reply(format!("$JS.API.STREAM.INFO.{stream}"), inbox, "{}".into()).await?;
        loop {
            let answer =
                serde_json::from_slice(&replies.next().await.ok_or("the connection closed")?.payload)?;
            if !is_from_follower(&answer) {
                return Ok(answer);
            }
        }
    }

    /// Sends `request` until a replica begins to answer, and returns that replica's replies.
    ///
    /// NATS hands each request to a random replica, and goes on choosing one that is cut off until it drops the route.
    async fn ask_any_replica(
        &self,
        subject: &str,
        request: &str,
    ) -> Result<impl Stream<Item = Message> + use<>, async_nats::Error> {
        let mut attempts = FuturesUnordered::new();
        loop {
            let inbox = self.client.new_inbox();
            attempts.push(self.client.subscribe(inbox.clone()).await?.into_future());
            self.client.publish_with_reply(subject.to_owned(), inbox, request.to_owned().into()).await?;
            // The caller's time limit ends the loop. Earlier attempts stay open, so a slow server still gets to answer.
            tokio::select! {
                Some((first, rest)) = attempts.next() => return Ok(stream::iter(first).chain(rest)),
                () = tokio::time::sleep(ASK_AGAIN_AFTER), if self.is_clustered() => {}
                else => return Err("the connection closed".into()),
            }
        }
    }

    async fn direct_get(
        &self,
        stream: &str,
        subject: Option<&str>,
        after: u64,
    ) -> Result<Vec<(String, Entry)>, async_nats::Error> {
        let request = json!({"seq": after.saturating_add(1), "next_by_subj": subject, "batch": PAGE_MESSAGES, "max_bytes": PAGE_BYTES});
        let mut replies =
            self.ask_any_replica(&format!("$JS.API.DIRECT.GET.{stream}"), &request.to_string()).await?;

        let mut entries = Vec::new();
        while let Some(reply) = replies.next().await {
            match reply.status {
                None => {
                    // The last value is the server's own: it comes after any that the message was stored
                    // with.
                    let header = |name| {
                        reply
                            .headers
                            .as_ref()
                            .and_then(|headers| headers.get_last(name))
                            .ok_or("a reply lacks a header")
                    };
                    let (subject, sequence) = (
                        header(header::NATS_SUBJECT)?.to_string(),
                        header(header::NATS_SEQUENCE)?.as_str().parse()?,
                    );
                    entries.push((subject, Entry { sequence, body: reply.payload, recorded: None }));
                }
                Some(StatusCode::NOT_FOUND) => return Ok(entries),
                Some(end_of_batch) if end_of_batch.is_success() => return Ok(entries),
                Some(status) => return Err(format!("NATS answered {status}").into()),
            }
        }
        Err("the connection closed".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_follower_gives_itself_away_by_listing_the_leader_among_the_others() {
        let answer = |others: [&str; 2]| {
            let replicas = others.map(|name| json!({"name": name, "active": 1, "current": true}));
            let state = json!({"first_seq": 1, "messages": 9, "last_seq": 9});
            serde_json::from_value(json!({"state": state, "cluster": {"leader": "a", "replicas": replicas}}))
                .unwrap()
        };
        assert!(!is_from_follower(&answer(["b", "c"])));
        assert!(is_from_follower(&answer(["a", "c"])));
    }
}
