//! Signs and stores the security log's entries in the background, so that callers do not wait.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sep_events::crypto::SigningKey;
use sep_events::json::{self, Signed};
use sep_events::time::Timestamp;
use tokio::sync::{mpsc, oneshot};
use uuid::Uuid;

use super::entry::{Category, Entry, Kind, StoredEntry};
use crate::storage::SecurityStore;

/// All the tries must fit in the stream's window for duplicates, so that a retry stores no entry twice.
const TRIES: u32 = 40;
const PAUSE: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(super) enum Job {
    Write { entry: Box<Entry>, time: Timestamp, omitted_before: u64 },
    Flush(oneshot::Sender<()>),
}

/// The task that writes the security log. It numbers entries per run and per category, so that a missing
/// entry shows as a gap without nodes having to coordinate.
#[derive(Debug)]
pub struct Recorder {
    store: Arc<dyn SecurityStore>,
    key: Arc<SigningKey>,
    jobs: mpsc::Receiver<Job>,
    run: Uuid,
    numbers: BTreeMap<Category, u64>,
}

impl Recorder {
    pub(super) fn new(
        store: Arc<dyn SecurityStore>,
        key: Arc<SigningKey>,
        jobs: mpsc::Receiver<Job>,
    ) -> Self {
        Self { store, key, jobs, run: Uuid::new_v4(), numbers: BTreeMap::new() }
    }

    /// Runs until the security log is dropped.
    pub async fn run(mut self) {
        while let Some(job) = self.jobs.recv().await {
            match job {
                Job::Write { entry, time, omitted_before } => self.write(*entry, time, omitted_before).await,
                Job::Flush(done) => drop(done.send(())),
            }
        }
    }

    async fn write(&mut self, entry: Entry, time: Timestamp, omitted_before: u64) {
        let (category, fields) = (entry.category(), json::to_value(&entry));
        if entry.kind == Kind::Alert {
            tracing::warn!("security alert: {fields}");
        }
        let number = self.numbers.entry(category).or_default();
        *number += 1;
        let id = format!("{}/{category}/{number}", self.run);

        let stored = StoredEntry {
            entry,
            id: id.clone(),
            time,
            keyid: self.key.public_key(),
            omitted_before: NonZeroU64::new(omitted_before),
        };
        let body = Bytes::from(Signed::new(&stored, &self.key).into_string());
        for _ in 0..TRIES {
            if self.store.append(category.as_str(), &id, body.clone()).await.is_ok() {
                return;
            }
            tokio::time::sleep(PAUSE).await;
        }
        tracing::warn!("the security log could not store {id}: {fields}");
    }
}
