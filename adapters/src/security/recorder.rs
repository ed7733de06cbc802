//! Signs entries and stores them, off the callers' path.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sep_events::crypto::SigningKey;
use sep_events::json::{self, Object};
use sep_events::time::Timestamp;
use tokio::sync::{mpsc, oneshot};
use uuid::Uuid;

use super::entry::{Entry, Kind, Lane};
use crate::jetstream::SecurityStream;

/// Together, within the stream's memory for duplicates.
const TRIES: u32 = 40;
const PAUSE: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(super) enum Job {
    Write { entry: Entry, time: Timestamp, omitted_before: u64 },
    Flush(oneshot::Sender<()>),
}

/// Entries are numbered by run and by lane, so a gap shows without nodes having to take turns.
#[derive(Debug)]
pub struct Recorder {
    stream: SecurityStream,
    key: Arc<SigningKey>,
    jobs: mpsc::Receiver<Job>,
    run: Uuid,
    numbers: BTreeMap<Lane, u64>,
}

impl Recorder {
    pub(super) fn new(stream: SecurityStream, key: Arc<SigningKey>, jobs: mpsc::Receiver<Job>) -> Self {
        Self { stream, key, jobs, run: Uuid::new_v4(), numbers: BTreeMap::new() }
    }

    /// Runs until the security log is dropped.
    pub async fn run(mut self) {
        while let Some(job) = self.jobs.recv().await {
            match job {
                Job::Write { entry, time, omitted_before } => self.write(&entry, time, omitted_before).await,
                Job::Flush(done) => drop(done.send(())),
            }
        }
    }

    async fn write(&mut self, entry: &Entry, time: Timestamp, omitted_before: u64) {
        let (lane, fields) = (entry.lane(), json::to_value(entry));
        if entry.kind == Kind::Alert {
            tracing::warn!("security alert: {fields}");
        }
        let number = self.numbers.entry(lane).or_default();
        *number += 1;
        let id = format!("{}/{lane}/{number}", self.run);

        let mut signed = fields.as_object().map(Object::from).unwrap_or_default();
        signed.set("id", &id);
        signed.set("time", &time);
        signed.set("keyid", &self.key.public_key());
        if omitted_before > 0 {
            signed.set("omitted_before", &omitted_before);
        }
        let body = Bytes::from(signed.signed(&self.key).into_string());
        for _ in 0..TRIES {
            if self.stream.append(lane.as_str(), &id, body.clone()).await.is_ok() {
                return;
            }
            tokio::time::sleep(PAUSE).await;
        }
        tracing::warn!("the security log could not store {id}: {fields}");
    }
}
