//! All that differs between SQLite and PostgreSQL: connecting, and making the tables.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sep_events::event::Head;
use sqlx::any::AnyPoolOptions;
use sqlx::{AnyConnection, AnyPool, AssertSqlSafe, Connection as _};

use super::{WAIT_TIMEOUT, postgres};

/// The schema's version. Raise it whenever a table, or what goes into one, changes, to force a rebuild.
const VERSION: i64 = 9;
const TABLES: &str = include_str!("schema.sql");

/// Where the tables are. Its `Display` and `Debug` show no password.
#[derive(Clone, PartialEq, Eq)]
pub enum Database {
    Sqlite(PathBuf),
    /// Each version has a schema of its own, so nodes can be upgraded one at a time.
    Postgres {
        url: String,
        schema: String,
    },
}

#[derive(Debug, thiserror::Error)]
#[error("expected sqlite:PATH or postgres://USER:PASSWORD@HOST/DATABASE")]
pub struct UnknownDatabase;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
}

impl FromStr for Database {
    type Err = UnknownDatabase;

    fn from_str(url: &str) -> Result<Self, UnknownDatabase> {
        match url.split_once(':').ok_or(UnknownDatabase)? {
            ("postgres" | "postgresql", _) => {
                Ok(Self::Postgres { url: url.to_owned(), schema: format!("sep_{VERSION}") })
            }
            ("sqlite", rest) => match rest.strip_prefix("//").unwrap_or(rest).split('?').next() {
                None | Some("" | ":memory:") => Err(UnknownDatabase),
                Some(path) => Ok(Self::Sqlite(path.into())),
            },
            _ => Err(UnknownDatabase),
        }
    }
}

impl Database {
    /// Returns whether other nodes are expected to use the same tables.
    pub fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres { .. })
    }

    /// Whether the tables are in a file below `folder`.
    pub fn is_within(&self, folder: &Path) -> bool {
        matches!(self, Self::Sqlite(path) if path.starts_with(folder))
    }

    /// Returns a location for a second set of tables. One connection can reach both sets.
    pub(super) fn beside(&self, scratch_folder: &Path) -> Self {
        match self {
            Self::Sqlite(_) => Self::Sqlite(scratch_folder.join("projections.sqlite")),
            Self::Postgres { url, schema } => {
                Self::Postgres { url: url.clone(), schema: format!("{schema}_rebuild") }
            }
        }
    }

    /// Returns the URL to connect to, and the statements that set a connection up.
    fn address(&self, access: Access) -> (String, String) {
        sqlx::any::install_default_drivers();
        match self {
            Self::Sqlite(path) => {
                let path = utf8_percent_encode(&path.to_string_lossy(), NON_ALPHANUMERIC).to_string();
                // `synchronous = NORMAL` is enough: a commit lost in a power cut is projected again.
                let (mode, settings) = match access {
                    Access::Write => (
                        "rwc",
                        "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -8000; PRAGMA wal_autocheckpoint = 4000",
                    ),
                    Access::Read => ("rw", "PRAGMA query_only = true"),
                };
                (format!("sqlite:{path}?mode={mode}"), settings.to_owned())
            }
            // A node that is paused in a transaction must not hold the others up.
            Self::Postgres { url, schema } => (
                url.clone(),
                format!(
                    "SET search_path = {schema}; SET idle_in_transaction_session_timeout = '3s'; SET client_min_messages = warning"
                ),
            ),
        }
    }

    /// Fails with the cause if a SQLite file cannot be opened. A pool would only try again until it timed out.
    pub(super) async fn check_opens(&self, access: Access) -> sqlx::Result<()> {
        if self.is_shared() {
            return Ok(());
        }
        let (url, settings) = self.address(access);
        let mut connection = AnyConnection::connect(&url).await?;
        let outcome = script(&mut connection, settings).await;
        connection.close().await.and(outcome)
    }

    /// Opens a pool. Its connections are opened once and kept, so that all of them stay on the same file.
    pub(super) fn pool_options(&self, access: Access, connections: u32) -> (AnyPoolOptions, String) {
        let (url, settings) = self.address(access);
        let options = AnyPoolOptions::new()
            .min_connections(connections)
            .max_connections(connections)
            .idle_timeout(None)
            .max_lifetime(None)
            .test_before_acquire(self.is_shared())
            .acquire_timeout(WAIT_TIMEOUT)
            .after_connect(move |connection, _| Box::pin(script(connection, settings.clone())));
        (options, url)
    }

    /// Returns whether this release's tables exist. It only reads, so it is safe while a node of an older
    /// release is using its own tables.
    pub async fn has_tables(&self) -> sqlx::Result<bool> {
        if matches!(self, Self::Sqlite(path) if !path.exists()) {
            return Ok(false);
        }
        self.check_opens(Access::Read).await?;
        let (options, url) = self.pool_options(Access::Read, 1);
        let reader = options.connect(&url).await?;
        let found = match self {
            Self::Sqlite(_) => sqlx::query_scalar("PRAGMA user_version")
                .fetch_one(&reader)
                .await
                .map(|found: i64| found == VERSION),
            Self::Postgres { schema, .. } => postgres::find_schema(&mut *reader.acquire().await?, schema)
                .await
                .map(|(_, has_tables)| has_tables),
        };
        reader.close().await;
        found
    }

    /// Creates the tables, unless those of this version already exist.
    pub(super) async fn prepare(&self, writer: &AnyPool) -> sqlx::Result<()> {
        let start = format!("INSERT INTO position VALUES (0, '{}');", Head::EMPTY.hash);
        let mut transaction =
            writer.begin_with(if self.is_shared() { "BEGIN" } else { "BEGIN IMMEDIATE" }).await?;
        let making = match self {
            Self::Sqlite(_) => {
                match sqlx::query_scalar("PRAGMA user_version").fetch_one(&mut *transaction).await? {
                    VERSION => return Ok(()),
                    version => {
                        // At version 0 the file is new or belongs to another program, so drop nothing.
                        let ours = tables().filter(|_| version != 0);
                        let drops: String =
                            ours.flat_map(|table| ["DROP TABLE IF EXISTS ", table, ";"]).collect();
                        format!("{drops}{TABLES}{start}PRAGMA user_version = {VERSION};")
                    }
                }
            }
            Self::Postgres { schema, .. } => {
                script(
                    &mut transaction,
                    "DO $$ BEGIN PERFORM pg_advisory_xact_lock(hashtext('sep')); END $$".to_owned(),
                )
                .await?;
                let (has_schema, has_tables) = postgres::find_schema(&mut transaction, schema).await?;
                if has_tables {
                    return Ok(());
                }
                let words =
                    [(", WITHOUT ROWID", ""), (" STRICT", ""), ("INTEGER", "BIGINT"), ("BLOB", "BYTEA")];
                let tables = words.iter().fold(TABLES.to_owned(), |text, (from, to)| text.replace(from, to));
                // Even with `IF NOT EXISTS`, this would need the right to create schemas.
                let schema = if has_schema { String::new() } else { format!("CREATE SCHEMA {schema};") };
                format!("{schema}{tables}{start}")
            }
        };
        script(&mut transaction, making).await?;
        transaction.commit().await
    }

    /// Drops the PostgreSQL schema. For SQLite it does nothing, because the file is deleted with its folder.
    pub(super) async fn remove(&self, connection: &mut AnyConnection) -> sqlx::Result<()> {
        let Self::Postgres { schema, .. } = self else { return Ok(()) };
        script(connection, format!("DROP SCHEMA IF EXISTS {schema} CASCADE")).await
    }

    /// Makes these tables reachable from `connection`, and returns the schema name to reach them by. On
    /// PostgreSQL it also lifts the connection's timeout for idle transactions.
    pub(super) async fn attach(&self, connection: &mut AnyConnection) -> sqlx::Result<&str> {
        match self {
            Self::Sqlite(path) => {
                sqlx::query("ATTACH ? AS other")
                    .bind(path.to_string_lossy().into_owned())
                    .execute(connection)
                    .await?;
                Ok("other")
            }
            Self::Postgres { schema, .. } => {
                script(connection, "SET idle_in_transaction_session_timeout = 0".to_owned()).await?;
                Ok(schema)
            }
        }
    }
}

pub(super) fn tables() -> impl Iterator<Item = &'static str> {
    TABLES.lines().filter_map(|line| line.strip_prefix("CREATE TABLE ")?.split(' ').next())
}

/// Runs raw SQL. Nothing is escaped, so `text` must never contain outside input.
pub(super) async fn script(connection: &mut AnyConnection, text: String) -> sqlx::Result<()> {
    sqlx::Executor::execute(connection, sqlx::raw_sql(AssertSqlSafe(text))).await.map(drop)
}

impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Postgres { schema, .. } => write!(f, "the PostgreSQL schema {schema}"),
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
