//! The options that say where a node's log and tables are, and the code that connects to them.

use std::path::PathBuf;

use anyhow::Context as _;
use sep_events::event::Head;
use sep_nats::server::{self, PrivateServer};
use sep_nats::{Access, Connection, JetStreamLog};
use sep_projections::{Database, Store, StoreError};

use super::keys::KEY_FILE;
use super::options::{DEFAULT_DATA, Downloads};
use super::transport::NatsOptions;
use crate::input::read_key;
use crate::secret_sources::secret_option;

const TABLES_FILE: &str = "projections.sqlite";
const CHECKED_AT_START: u64 = 64 << 20;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Storage")]
pub(crate) struct Storage {
    /// The folder for the exchange's key, its log and its database
    #[arg(long, value_name = "DIR", default_value = DEFAULT_DATA)]
    pub data: PathBuf,

    /// Keep the projections in PostgreSQL or at sqlite:PATH, instead of DIR/projections.sqlite; @FILE reads the URL from a file
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,

    /// Use these NATS servers (2.12.1 or later, with JetStream; separated by commas) instead of a private one; @FILE reads them from a file
    #[arg(long, value_name = "URL", env = "SEP_NATS_URL", hide_env_values = true)]
    nats: Option<String>,

    /// How many servers keep each stream that is created
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=5))]
    pub replicas: u8,

    #[command(flatten)]
    downloads: Downloads,

    #[command(flatten)]
    access: NatsOptions,
}

impl Storage {
    /// Returns storage that keeps everything in `data`, with a private nats-server and SQLite.
    pub(super) fn private(data: PathBuf, downloads: Downloads) -> Self {
        Self { data, database_url: None, nats: None, replicas: 1, downloads, access: NatsOptions::default() }
    }

    pub(super) fn is_private(&self) -> bool {
        self.nats.is_none()
    }

    pub(super) fn database(&self) -> anyhow::Result<Database> {
        let own = Database::Sqlite(self.data.join(TABLES_FILE));
        self.database_url
            .as_deref()
            .map(secret_option)
            .transpose()?
            .map_or(Ok(own), |url| url.parse())
            .context("--database-url")
    }

    pub(super) async fn open_store(&self) -> anyhow::Result<Store> {
        let database = self.database()?;

        Store::open(database.clone()).await.with_context(|| format!("opening {database}"))
    }

    /// Opens the tables. If the node's own file is cut short or corrupt, it is set aside to be rebuilt from the log.
    pub(super) async fn open_or_replace_store(&self) -> anyhow::Result<Store> {
        let error = match self.open_store().await {
            Ok(store) if !self.has_small_tables() => return Ok(store),
            Ok(store) => match store.check_pages().await {
                Ok(()) => return Ok(store),
                Err(error) => {
                    store.close().await;
                    error.into()
                }
            },
            Err(error) => error,
        };
        self.set_aside_if_corrupt(error)?;
        self.open_store().await
    }

    /// Checking every page of a larger file would delay the start. Its damage is mended when a query meets it.
    fn has_small_tables(&self) -> bool {
        self.data.join(TABLES_FILE).metadata().is_ok_and(|file| file.len() <= CHECKED_AT_START)
    }

    /// Moves the node's own tables out of the way if `error` says that they are corrupt, or else returns `error`.
    pub(crate) fn set_aside_if_corrupt(&self, error: anyhow::Error) -> anyhow::Result<()> {
        let (None, Some(StoreError::Corrupt(cause))) = (&self.database_url, error.downcast_ref()) else {
            return Err(error);
        };
        tracing::warn!(
            "{TABLES_FILE} is damaged ({cause}), so it is kept as {TABLES_FILE}.damaged and rebuilt; it cannot show whether the log has lost its end too, so compare the log with a backup or a checkpoint"
        );
        // After a rollback of the log, the damaged file may have the only copy of some events.
        for ending in ["-shm", "-wal", ""] {
            let [from, to] =
                ["", ".damaged"].map(|mark| self.data.join(format!("{TABLES_FILE}{mark}{ending}")));
            if from.try_exists()? {
                sep_files::rename(&from, &to)?;
            }
        }
        Ok(())
    }

    /// Runs `work` on a connection to NATS, whether or not the node is running. A private server is started
    /// for the purpose if none is up.
    pub(super) async fn with_connection<T>(
        &self,
        work: impl AsyncFnOnce(&Connection) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let (connection, server) = if !self.is_private() {
            self.connect().await?
        } else if let Some(url) = PrivateServer::running_in(&self.data).await {
            (Connection::open(&url, Access::default()).await?, None)
        } else {
            let server = PrivateServer::start_for_upkeep(&self.server_program().await?, &self.data).await?;
            (Connection::open(server.url(), Access::default()).await?, Some(server))
        };
        let outcome = work(&connection).await;
        connection.close().await;
        if let Some(server) = server {
            server.stop().await;
        }
        outcome
    }

    /// Connects to the servers that `--nats` names, or else starts a private server and connects to that.
    pub(super) async fn connect(&self) -> anyhow::Result<(Connection, Option<PrivateServer>)> {
        if let Some(url) = &self.nats {
            return Ok((
                Connection::open(&secret_option(url).context("--nats")?, self.access.access()?)
                    .await?
                    .with_replicas(self.replicas.into()),
                None,
            ));
        }
        let server = PrivateServer::start(&self.server_program().await?, &self.data).await?;
        Ok((Connection::open(server.url(), Access::default()).await?, Some(server)))
    }

    async fn server_program(&self) -> anyhow::Result<PathBuf> {
        let download = self.downloads.into();
        Ok(tokio::task::spawn_blocking(move || server::locate(download)).await??)
    }
}

pub(crate) async fn rebuild_projections(storage: &Storage) -> anyhow::Result<Head> {
    let key = read_key(&storage.data.join(KEY_FILE))?.public_key();
    let (live, scratch) =
        (storage.open_store().await?, tempfile::Builder::new().prefix("rebuild-").tempdir_in(&storage.data)?);
    let rebuild = async |connection: &Connection| {
        Ok(sep_projections::rebuild(&live, scratch.path(), JetStreamLog::existing(connection.clone()), &key)
            .await?)
    };
    let outcome = storage.with_connection(rebuild).await;
    live.close().await;
    outcome.context("nothing was changed")
}

/// Returns the name of the folder for a rail's journal.
pub(crate) fn journal_folder(rail: impl std::fmt::Display) -> PathBuf {
    format!("adapter-{rail}").into()
}
