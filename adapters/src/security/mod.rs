//! The security log: logins, refusals and alerts, signed and kept apart from the events.

mod entry;
mod query;
mod recorder;
mod watch;

use std::sync::{Arc, Mutex, PoisonError};

use sep_events::crypto::SigningKey;
use sep_events::time::Timestamp;
use tokio::sync::mpsc;

pub(crate) use self::entry::{Entry, Kind};
pub(crate) use self::query::{Filter, Item};
use self::recorder::Job;
pub use self::recorder::Recorder;
use self::watch::Watch;
use crate::jetstream::SecurityStream;

const MAX_QUEUED_ENTRIES: usize = 8192;

#[derive(Debug)]
pub struct SecurityLog {
    stream: SecurityStream,
    watch: Mutex<Watch>,
    queue: mpsc::Sender<Job>,
}

impl SecurityLog {
    pub(crate) fn new(stream: SecurityStream, key: Arc<SigningKey>) -> (Self, Recorder) {
        let (queue, jobs) = mpsc::channel(MAX_QUEUED_ENTRIES);
        (Self { stream: stream.clone(), watch: Mutex::default(), queue }, Recorder::new(stream, key, jobs))
    }

    /// Never waits, and never fails: what cannot be kept is counted in the next entry.
    pub(crate) fn record(&self, entry: Entry) {
        let now = Timestamp::now();
        let mut watch = self.watch.lock().unwrap_or_else(PoisonError::into_inner);
        for entry in watch.see(entry, now) {
            let omitted_before = std::mem::take(&mut watch.omitted);
            if self.queue.try_send(Job::Write { entry, time: now, omitted_before }).is_err() {
                watch.omitted = omitted_before + 1;
            }
        }
    }

    /// Waits, for a bounded time, until what has been recorded is stored.
    pub async fn flush(&self) {
        let (done, is_done) = tokio::sync::oneshot::channel();
        if self.queue.try_send(Job::Flush(done)).is_ok() {
            let _ = tokio::time::timeout(std::time::Duration::from_secs(2), is_done).await;
        }
    }
}
