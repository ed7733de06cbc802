//! The database: opening it, and knowing how far through the log it is.

mod approvals;
mod archive;
mod audit;
mod chains;
mod commit;
mod database;
mod erasures;
mod history;
mod paging;
mod payments;
mod pool;
mod postgres;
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

use tokio::sync::watch;

pub use self::audit::{EventFilter, Found, Period};
pub use self::chains::{AsOf, Snapshot};
use self::database::Access;
pub use self::database::{Database, UnknownDatabase};
pub use self::erasures::Erased;
pub use self::paging::{Page, PageBuilder, Paging};
pub use self::payments::{FoundPayments, MAX_TOTALLED, PaymentSearch};
use self::pool::Pool;
pub(crate) use self::rows::{Before, Rows};
use self::sql::{in_time, sql};

const READERS: u32 = 4;
const WAIT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub struct Store {
    database: Database,
    /// The pool for writes. It has one connection, because SQLite allows one writer at a time.
    writer: Pool,
    readers: Pool,
    /// A pool for the log writer's archive lookups, so that they never queue behind slow queries.
    recalls: Pool,
    position: watch::Sender<u64>,
    /// The furthest sequence that a reader has waited for.
    wanted: watch::Sender<u64>,
    /// Why the projector's last step failed, if it did.
    pause: watch::Sender<Option<Unreachable>>,
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{0}")]
    Sql(sqlx::Error),
    #[error("the file of the tables is corrupt ({0}); stop the node, and delete the file to have it rebuilt")]
    Corrupt(String),
    #[error("a row is damaged ({0}); delete the database to have it rebuilt")]
    Damaged(String),
    #[error("it is still catching up with the log")]
    Behind,
    #[error("it did not answer in time")]
    TimedOut,
    #[error("too large: the limit is {0} bytes")]
    TooLarge(usize),
    #[error(
        "it is behind a pooler in transaction or statement mode; connect directly, or set the pooler to session mode"
    )]
    SharedSessions,
    #[error(
        "{cause}; have an administrator run `CREATE SCHEMA {schema} AUTHORIZATION` with this role's name"
    )]
    Rights { cause: String, schema: String },
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        /// `SQLITE_CORRUPT`, `SQLITE_NOTADB` and `SQLITE_CORRUPT_INDEX`.
        const CORRUPT: [&str; 3] = ["11", "26", "779"];
        match error.as_database_error() {
            Some(cause) if cause.code().is_some_and(|code| CORRUPT.contains(&&*code)) => {
                Self::Corrupt(cause.message().to_owned())
            }
            _ => Self::Sql(error),
        }
    }
}

impl Store {
    /// Opens the tables, and creates them if necessary.
    pub async fn open(database: Database) -> Result<Self, StoreError> {
        let writer = Pool::open(&database, Access::Write, 1).await?;
        if let Database::Postgres { url, schema } = &database {
            in_time(postgres::require_own_sessions(url)).await?;
            database.prepare(&writer.get()).await.map_err(|error| postgres::explain_rights(error, schema))?;
        } else {
            database.prepare(&writer.get()).await?;
        }
        let store = Self {
            writer,
            readers: Pool::open(&database, Access::Read, READERS).await?,
            recalls: Pool::open(&database, Access::Read, 1).await?,
            database,
            position: watch::Sender::new(0),
            wanted: watch::Sender::new(0),
            pause: watch::Sender::new(None),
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

    /// Returns why this node's projector cannot go on, if it cannot.
    pub fn pause(&self) -> Option<Unreachable> {
        self.pause.borrow().clone()
    }

    /// Records why the projector cannot go on, or that it can. Returns whether it was paused before.
    pub(crate) fn set_pause(&self, cause: Option<Unreachable>) -> bool {
        self.pause.send_replace(cause).is_some()
    }

    /// Reads every page of a SQLite file, and fails if one is damaged. PostgreSQL looks after its own.
    pub async fn check_pages(&self) -> Result<(), StoreError> {
        if self.database.is_shared() {
            return Ok(());
        }
        let verdict: String =
            sqlx::query_scalar("PRAGMA quick_check(1)").fetch_one(&self.readers.get()).await?;
        if verdict == "ok" { Ok(()) } else { Err(StoreError::Corrupt(verdict.replace('\n', " "))) }
    }

    /// Returns once SQLite has found its file corrupt.
    pub async fn until_corrupt(&self) -> StoreError {
        tokio::select! {
            error = self.writer.until_corrupt() => error,
            error = self.readers.until_corrupt() => error,
            error = self.recalls.until_corrupt() => error,
        }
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
