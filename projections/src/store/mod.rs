//! The database: opening it, and knowing how far through the log it is.

mod approvals;
mod archive;
mod audit;
mod chains;
mod commit;
mod database;
mod history;
mod paging;
mod queries;
mod rows;
mod sql;
mod swap;

use std::time::Duration;

use sep_engine::Inconsistent;
use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_events::event::{Head, Unreadable};
use sep_events::refusal::Code;
use sqlx::AnyPool;
use tokio::sync::watch;

pub use self::audit::{EventFilter, Found, Period};
pub use self::chains::{AsOf, Snapshot};
use self::database::Access;
pub use self::database::{Database, UnknownDatabase};
pub use self::paging::{Page, Paging};
pub(crate) use self::rows::{Before, Rows};
use self::sql::sql;

const READERS: u32 = 4;
const WAIT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub struct Store {
    database: Database,
    /// The pool for writes. It has one connection, because SQLite allows one writer at a time.
    writer: AnyPool,
    readers: AnyPool,
    /// A pool for the log writer's archive lookups, so that they never queue behind slow queries.
    recalls: AnyPool,
    position: watch::Sender<u64>,
    /// The furthest sequence that a reader has waited for.
    wanted: watch::Sender<u64>,
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{0}")]
    Sql(#[from] sqlx::Error),
    #[error("a row is damaged ({0}); delete the database to have it rebuilt")]
    Damaged(String),
    #[error("it is still catching up with the log")]
    Behind,
    #[error("it did not answer in time")]
    TimedOut,
    #[error("too large: the limit is {0} bytes")]
    TooLarge(usize),
}

impl Store {
    /// Opens the tables, and creates them if necessary.
    pub async fn open(database: Database) -> Result<Self, StoreError> {
        let writer = database.connect(Access::Write, 1).await?;
        database.prepare(&writer).await?;
        let store = Self {
            writer,
            readers: database.connect(Access::Read, READERS).await?,
            recalls: database.connect(Access::Read, 1).await?,
            database,
            position: watch::Sender::new(0),
            wanted: watch::Sender::new(0),
        };
        store.announce(store.head().await?);
        Ok(store)
    }

    /// Waits, for a bounded time, until the tables reflect the event at `sequence`.
    pub async fn reach(&self, sequence: u64) -> Result<(), StoreError> {
        raise(&self.wanted, sequence);
        let mut position = self.position.subscribe();
        let reached =
            tokio::time::timeout(WAIT_TIMEOUT, position.wait_for(|position| *position >= sequence)).await;
        reached.map(drop).map_err(|_| StoreError::Behind)
    }

    pub async fn close(&self) {
        tokio::join!(self.readers.close(), self.recalls.close());
        self.writer.close().await;
    }

    /// Returns the sequence and hash of the last event that the tables reflect.
    pub async fn head(&self) -> Result<Head, StoreError> {
        let row =
            sql!("SELECT sequence, hash FROM position").all::<(i64, String)>(&self.readers).await?.pop();
        let (sequence, hash) = row.ok_or_else(|| damaged("it has no position"))?;
        Ok(Head { sequence: sequence.cast_unsigned(), hash: hash.parse().map_err(damaged)? })
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    pub(crate) fn announce(&self, head: Head) {
        raise(&self.position, head.sequence);
    }

    /// Returns once a reader waits for an event after `sequence`.
    pub(crate) async fn is_wanted_past(&self, sequence: u64) {
        // `self` owns the channel's sender, so the channel cannot close.
        let _ = self.wanted.subscribe().wait_for(|wanted| *wanted > sequence).await;
    }
}

fn raise(mark: &watch::Sender<u64>, to: u64) {
    mark.send_if_modified(|mark| std::mem::replace(mark, to.max(*mark)) < to);
}

fn damaged(problem: impl std::fmt::Display) -> StoreError {
    StoreError::Damaged(problem.to_string())
}

impl From<Unreadable> for StoreError {
    fn from(problem: Unreadable) -> Self {
        damaged(problem)
    }
}

impl From<Inconsistent> for StoreError {
    fn from(problem: Inconsistent) -> Self {
        damaged(problem)
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(problem: serde_json::Error) -> Self {
        damaged(problem)
    }
}

impl From<StoreError> for Unreachable {
    fn from(error: StoreError) -> Self {
        Self::new("reading the database", error)
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        if let StoreError::TooLarge(_) = error {
            return Code::TooLarge.because(error).into();
        }
        tracing::warn!(%error, "a query failed");
        Unreachable::from(error).into()
    }
}
