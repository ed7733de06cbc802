//! The database: opening it, and knowing how far through the log it is.

mod archive;
mod audit;
mod chains;
mod history;
mod paging;
mod queries;
mod rows;
mod swap;

use std::path::Path;
use std::time::Duration;

use sep_engine::Inconsistent;
use sep_engine::log::Unreachable;
use sep_events::event::{Head, Unreadable};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{AssertSqlSafe, SqlitePool};
use tokio::sync::watch;

pub use self::audit::{EventFilter, Found, Period};
pub use self::chains::{AsOf, Snapshot, may_see};
pub use self::paging::{Page, Paging};
pub(crate) use self::rows::Rows;

/// Raised whenever a table, or what goes into one, changes. The tables are then rebuilt.
const SCHEMA_VERSION: i64 = 4;
const SCHEMA: &str = include_str!("schema.sql");
const READERS: u32 = 4;
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub struct Store {
    /// One connection: SQLite has one writer at a time.
    writer: SqlitePool,
    readers: SqlitePool,
    /// The writer's lookups never queue behind slow queries.
    recalls: SqlitePool,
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
    #[error("too large: the limit is {0} bytes")]
    TooLarge(usize),
}

impl Store {
    /// Opens the database at `path`, or creates it. Tables of another version are emptied.
    pub async fn open(path: &Path) -> Result<Self, StoreError> {
        let options = SqliteConnectOptions::new()
            .filename(path)
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            // A commit lost with the power is read from the log again.
            .synchronous(SqliteSynchronous::Normal)
            .busy_timeout(PATIENCE);
        let writer = connect(options.clone(), 1).await?;
        prepare(&writer).await?;

        let reading = options.create_if_missing(false).pragma("query_only", "true");
        let store = Self {
            writer,
            readers: connect(reading.clone(), READERS).await?,
            recalls: connect(reading, 1).await?,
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
            tokio::time::timeout(PATIENCE, position.wait_for(|position| *position >= sequence)).await;
        reached.map(drop).map_err(|_| StoreError::Behind)
    }

    pub async fn close(&self) {
        tokio::join!(self.readers.close(), self.recalls.close());
        self.writer.close().await;
    }

    /// The last event that the tables reflect.
    pub(crate) async fn head(&self) -> Result<Head, StoreError> {
        let (sequence, hash): (u64, String) =
            sqlx::query_as("SELECT sequence, hash FROM position").fetch_one(&self.writer).await?;
        Ok(Head { sequence, hash: hash.parse().map_err(damaged)? })
    }

    pub(crate) fn announce(&self, head: Head) {
        raise(&self.position, head.sequence);
    }

    /// Returns once a reader waits for an event after `sequence`.
    pub(crate) async fn is_wanted_past(&self, sequence: u64) {
        // The sender lives in `self`, so the channel cannot close.
        let _ = self.wanted.subscribe().wait_for(|wanted| *wanted > sequence).await;
    }
}

fn raise(mark: &watch::Sender<u64>, to: u64) {
    mark.send_if_modified(|mark| std::mem::replace(mark, to.max(*mark)) < to);
}

/// Connections are opened once and kept, so that all of them stay on the same file.
async fn connect(options: SqliteConnectOptions, connections: u32) -> sqlx::Result<SqlitePool> {
    SqlitePoolOptions::new()
        .min_connections(connections)
        .max_connections(connections)
        .idle_timeout(None)
        .max_lifetime(None)
        .test_before_acquire(false)
        .acquire_timeout(PATIENCE)
        .connect_with(options)
        .await
}

async fn prepare(writer: &SqlitePool) -> sqlx::Result<()> {
    let mut transaction = writer.begin_with("BEGIN IMMEDIATE").await?;
    let version: i64 = sqlx::query_scalar("PRAGMA user_version").fetch_one(&mut *transaction).await?;
    if version == SCHEMA_VERSION {
        return Ok(());
    }
    // At version 0 the file is new or is someone else's, and nothing in it is ours to drop.
    let ours = tables().filter(|_| version != 0);
    let drops = ours.flat_map(|table| ["DROP TABLE IF EXISTS ", table, ";"]).collect::<String>();
    let script = format!("{drops}{SCHEMA}PRAGMA user_version = {SCHEMA_VERSION};");
    sqlx::raw_sql(AssertSqlSafe(script)).execute(&mut *transaction).await?;
    sqlx::query("INSERT INTO position VALUES (0, ?)")
        .bind(Head::EMPTY.hash.to_string())
        .execute(&mut *transaction)
        .await?;
    transaction.commit().await
}

fn tables() -> impl Iterator<Item = &'static str> {
    SCHEMA.lines().filter_map(|line| line.strip_prefix("CREATE TABLE ")?.split(' ').next())
}

/// SQL's integers are signed. No log comes near the difference, but a cursor from outside may.
fn sql(sequence: u64) -> i64 {
    i64::try_from(sequence).unwrap_or(i64::MAX)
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
