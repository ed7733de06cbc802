//! Watches for faults that no request would reveal in time, and mends those that it can.

use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use sep_engine::log::Log as _;
use sep_engine::rules::is_ahead;
use sep_engine::writer::{Archive as _, Engine};
use sep_events::time::Timestamp;
use sep_gateway::{FaultKind, Operations};
use sep_nats::{Connection, FailedBuckets, JetStreamLog};
use sep_projections::Store;
use tokio::time::{Instant, sleep};

use super::clock::{Clock, last_real_time};
use super::disk::Disk;

const POLL: Duration = Duration::from_millis(500);
/// The writer is still trying by itself for about this long.
const WRITERS_OWN_RETRIES: Duration = Duration::from_secs(2);
const TIME_BETWEEN_RESTARTS: Duration = Duration::from_secs(20);
/// A NATS server that is cut off from the others keeps its clients, so a node must leave it by itself.
const TIME_ON_A_DEAD_END: Duration = Duration::from_secs(4);
/// A read waits this long for the tables before it fails.
const STALL: Duration = Duration::from_secs(5);

pub(super) struct Monitor {
    pub operations: Arc<Operations>,
    pub engine: Engine,
    pub connection: Connection,
    pub log: JetStreamLog,
    pub failed_buckets: FailedBuckets,
    pub store: Store,
    pub clock: Clock,
    pub data: PathBuf,
    /// Restarts the private server, if the node has one.
    pub restart_nats: Option<Box<dyn Fn() + Send + Sync>>,
}

impl Monitor {
    pub(super) async fn run(self) -> Infallible {
        tokio::select! {
            never = self.watch_writes() => never,
            never = self.watch_tables() => never,
            never = self.watch_clock() => never,
        }
    }

    fn set(&self, kind: FaultKind, detail: Option<String>) {
        self.operations.faults.set(kind, detail);
    }

    async fn watch_writes(&self) -> Infallible {
        let (mut was_full, mut restarted_at, mut last_hope) = (false, None::<Instant>, Instant::now());
        loop {
            let is_full = self.look_at_disk().await;
            let unreachable = self.log.last_sequence().await.err();
            if unreachable.is_none() {
                last_hope = Instant::now();
            } else if self.connection.is_clustered() && last_hope.elapsed() >= TIME_ON_A_DEAD_END {
                self.connection.try_another_server().await;
                last_hope = Instant::now();
            }
            let is_refused = unreachable.is_none() && self.look_at_writes().await;
            self.set(
                FaultKind::LogUnreachable,
                unreachable.map(|cause| format!("{cause}; check NATS and the way to it")),
            );

            // Any of the server's streams may have failed a write while the disk was full.
            was_full |= is_full;
            if let Some(restart) = &self.restart_nats
                && (was_full || is_refused)
                && !is_full
                && restarted_at.is_none_or(|then| then.elapsed() >= TIME_BETWEEN_RESTARTS)
            {
                tracing::warn!("restarting nats-server, whose streams take no write after one has failed");
                restart();
                (was_full, restarted_at) = (false, Some(Instant::now()));
            } else if is_refused && !is_full {
                self.log.retry_failed_append().await;
            }
            sleep(POLL).await;
        }
    }

    /// Returns whether the disk is full, and the node cannot do without it.
    async fn look_at_disk(&self) -> bool {
        let data = self.data.clone();
        let is_needed = self.restart_nats.is_some() || self.store.database().is_within(&data);
        let (full, low) = match tokio::task::spawn_blocking(move || Disk::of(&data)).await {
            Ok(Ok(Disk::Full(detail))) if is_needed => (Some(detail), None),
            Ok(Ok(Disk::Full(detail) | Disk::Low(detail))) => (None, Some(detail)),
            // A disk that cannot be asked shows itself when a write fails.
            _ => (None, None),
        };
        let is_full = full.is_some();
        self.set(FaultKind::DiskFull, full);
        self.set(FaultKind::DiskLow, low);
        is_full
    }

    /// Returns whether NATS answers questions, and yet takes no write to the log or to a bucket.
    async fn look_at_writes(&self) -> bool {
        let failed = match self.log.failed_append() {
            Some((since, cause)) if since.elapsed() >= WRITERS_OWN_RETRIES => Some(cause),
            _ => self.failed_buckets.probe(&self.connection).await.err(),
        };
        let remedy = if self.restart_nats.is_some() {
            "see nats/server.log in the data folder"
        } else {
            "see the NATS server's log, and if its disk was full, free some space and restart it"
        };
        self.set(FaultKind::LogRefusesWrites, failed.as_ref().map(|cause| format!("{cause}; {remedy}")));
        failed.is_some()
    }

    async fn watch_tables(&self) -> Infallible {
        let position = self.store.position();
        // This is where the tables were when they were last seen to move or to be up to date.
        let mut last = (*position.borrow(), Instant::now());
        loop {
            sleep(POLL).await;
            let (projected, logged) =
                (*position.borrow(), self.engine.inspect(|state| state.head().sequence));
            if projected >= logged || projected > last.0 {
                last = (projected, Instant::now());
            }
            let stalled = (last.1.elapsed() >= STALL).then(|| match self.store.pause() {
                Some(cause) => format!("{cause}; mend the database, and the node goes on by itself"),
                None => format!("the tables have stopped at event {projected} of {logged}; check the database, and that a projector is running"),
            });
            self.set(FaultKind::TablesStalled, stalled);
        }
    }

    async fn watch_clock(&self) -> Infallible {
        loop {
            let leap = self.clock.unconfirmed_leap().map(|wall| {
                format!("the system's clock has leapt to {wall}; put it right if it is wrong, since it is believed once it has lasted 30 seconds")
            });
            self.set(FaultKind::ClockLeap, leap);
            let last_event = self.engine.inspect(last_real_time);
            self.set(FaultKind::LogAhead, last_event.and_then(|time| log_ahead(time, self.clock.now())));
            sleep(POLL).await;
        }
    }
}

/// Describes the fault if the log's last event is in the future.
pub(super) fn log_ahead(last_event: Timestamp, now: Timestamp) -> Option<String> {
    is_ahead(last_event, now).then(|| {
        format!("the log's last event is from {last_event}, and no deadline fires until then; put every node's clock right, and then run `sep set-clock-back`")
    })
}
