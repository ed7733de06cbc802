//! The log on a JetStream stream.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use sep_engine::log::{Append as _, Entry, Log, Unreachable};
use tokio::time::Instant;

use super::append::BatchAppend;
use super::failed_append::FailedAppend;
use super::recent::Recent;
use super::{Connection, STREAM, StreamError, stream};

/// How long a deposed stream leader may go on answering. A leader that has lost its quorum takes up to 10
/// seconds to notice, and checks only every 10 seconds.
const STALE_LEADER: Duration = Duration::from_secs(25);

/// A single server takes about as long to open and close an atomic batch as to sync this many messages.
const FEW_EVENTS: usize = 12;

#[derive(Clone, Debug)]
pub struct JetStreamLog {
    connection: Connection,
    recent: Arc<Mutex<Recent>>,
    failed: FailedAppend,
}

impl JetStreamLog {
    /// Creates the stream, or checks the settings of the existing one.
    pub async fn open(connection: Connection) -> Result<Self, StreamError> {
        stream::ensure(&connection).await?;
        Ok(Self::existing(connection))
    }

    /// Opens the log without creating or checking the stream, for a reader that must change nothing.
    pub fn existing(connection: Connection) -> Self {
        Self { connection, recent: Arc::default(), failed: FailedAppend::default() }
    }

    /// Returns since when, and why, this node's appends have failed, unless the log has grown since.
    pub fn failed_append(&self) -> Option<(Instant, Unreachable)> {
        self.failed.get().map(|failed| (failed.since, failed.cause))
    }

    /// Sends the append that failed again, to find out whether the log takes writes.
    pub async fn retry_failed_append(&self) {
        if let Some(failed) = self.failed.get() {
            // The outcome shows in `failed_append`.
            let _ = self.begin(failed.after).commit(&failed.events).await;
        }
    }
}

impl Log for JetStreamLog {
    type Append = BatchAppend;

    fn begin(&self, after: u64) -> BatchAppend {
        BatchAppend::new(self.connection.clone(), Arc::clone(&self.recent), self.failed.clone(), after)
    }

    async fn last_sequence(&self) -> Result<u64, Unreachable> {
        self.connection.last_sequence(STREAM).await.inspect(|end| self.failed.note_end_of_log(*end))
    }

    async fn read(&self, after: u64) -> Result<Vec<Entry>, Unreachable> {
        let own = self.recent.lock().unwrap_or_else(PoisonError::into_inner).page(after);
        if own.is_empty() { self.connection.read(STREAM, None, after).await } else { Ok(own) }
    }

    /// A cluster stages no batch on disk, and refuses a fenced message while another is under way.
    fn few_events(&self) -> usize {
        if self.connection.is_clustered() { 0 } else { FEW_EVENTS }
    }

    fn staleness(&self) -> Duration {
        if self.connection.is_clustered() { STALE_LEADER } else { Duration::ZERO }
    }
}

#[async_trait]
impl sep_gateway::storage::LogHead for JetStreamLog {
    async fn last_sequence(&self) -> Result<u64, Unreachable> {
        Log::last_sequence(self).await
    }
}
