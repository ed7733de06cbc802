//! The security log: logins, refusals and alerts, signed and kept apart from the events.

mod entry;
mod query;
mod recorder;
mod watch;

use std::sync::{Arc, Mutex, PoisonError};

use sep_events::authority::Authority;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;
use serde_json::{Map, Value, json};
use tokio::sync::mpsc;

pub use self::entry::{Entry, Kind, StoredEntry};
pub use self::query::{Filter, Item};
use self::recorder::Job;
pub use self::recorder::Recorder;
use self::watch::AlertMonitor;
use crate::call::Call;
use crate::exchange::Exchange;
use crate::mode::Mode;
use crate::storage::SecurityStore;

const MAX_QUEUED_ENTRIES: usize = 8192;

#[derive(Debug)]
pub struct SecurityLog {
    exchange: Arc<Exchange>,
    store: Arc<dyn SecurityStore>,
    watch: Mutex<AlertMonitor>,
    queue: mpsc::Sender<Job>,
}

impl SecurityLog {
    pub(crate) fn new(exchange: Arc<Exchange>, store: Arc<dyn SecurityStore>) -> (Self, Recorder) {
        let (queue, jobs) = mpsc::channel(MAX_QUEUED_ENTRIES);
        let recorder = Recorder::new(Arc::clone(&store), Arc::clone(&exchange.key), jobs);
        (Self { exchange, store, watch: Mutex::default(), queue }, recorder)
    }

    pub fn record_allowed(&self, call: &Call, caller: &Authority) {
        let details = json!({"operation": call.operation(), "dry_run": call.mode == Ok(Mode::DryRun)});
        self.record(Entry::new(Kind::RequestAllowed, call.peer.address, details).by(caller));
    }

    pub fn record_refusal(
        &self,
        call: &Call,
        caller: Option<&Authority>,
        refusal: &Refusal,
        mut details: Map<String, Value>,
    ) {
        // A format error quotes the caller's input after the field's name, so cut the reason off there.
        let quotes_from =
            refusal.reason.find([':', '`', '"']).filter(|_| refusal.code == Code::InvalidFormat);
        let reason = quotes_from.and_then(|end| refusal.reason.get(..end)).unwrap_or(&refusal.reason);
        details.extend([
            ("operation".to_owned(), json!(call.operation())),
            ("error".to_owned(), json!(refusal.code.wire().error)),
            ("reason".to_owned(), json!(sep_events::text::shorten(reason, 300))),
        ]);
        let entry = Entry::new(Kind::RequestRefused, call.peer.address, details.into());
        self.record(caller.into_iter().fold(entry, Entry::by));
    }

    /// Queues an entry, and never blocks or fails. A dropped entry is counted in the next `omitted_before`.
    pub fn record(&self, entry: Entry) {
        let now = Timestamp::now();
        let mut watch = self.watch.lock().unwrap_or_else(PoisonError::into_inner);
        for entry in watch.observe(entry, now) {
            let omitted_before = std::mem::take(&mut watch.omitted);
            if self.queue.try_send(Job::Write { entry: Box::new(entry), time: now, omitted_before }).is_err()
            {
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
