//! The options that say where a node's log and tables are, and the code that connects to them.

use std::path::PathBuf;

use anyhow::Context as _;
use sep_events::event::Head;
use sep_nats::server::{self, PrivateServer};
use sep_nats::{Access, Connection, JetStreamLog};
use sep_projections::{Database, Store};

use super::keys::KEY_FILE;
use super::options::{DEFAULT_DATA, Downloads};
use super::transport::NatsOptions;
use crate::input::read_key;

#[derive(clap::Args)]
#[command(next_help_heading = "Storage")]
pub(crate) struct Storage {
    /// The folder for the exchange's key, its log and its database
    #[arg(long, value_name = "DIR", default_value = DEFAULT_DATA)]
    pub data: PathBuf,

    /// Keep the projections in PostgreSQL or at sqlite:PATH, instead of DIR/projections.sqlite
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,

    /// Use these NATS servers (2.12.1 or later, with JetStream; separated by commas) instead of a private one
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
        let own = Database::Sqlite(self.data.join("projections.sqlite"));
        self.database_url.as_deref().map_or(Ok(own), str::parse).context("--database-url")
    }

    pub(super) async fn open_store(&self) -> anyhow::Result<Store> {
        let database = self.database()?;
        let remedy = if database.is_shared() { "" } else { " (delete it to have it rebuilt)" };
        Store::open(database.clone()).await.with_context(|| format!("opening {database}{remedy}"))
    }

    /// Runs `work` on a connection to NATS, whether or not the node is running. A private server is started
    /// for the purpose if none is up.
    pub(super) async fn with_connection<T>(
        &self,
        work: impl AsyncFnOnce(&Connection) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let (connection, server) =
            match PrivateServer::running_in(&self.data).await.filter(|_| self.is_private()) {
                Some(url) => (Connection::open(&url, Access::default()).await?, None),
                None => self.connect().await?,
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
                Connection::open(url, self.access.access()?).await?.with_replicas(self.replicas.into()),
                None,
            ));
        }
        let download = self.downloads.into();
        let binary = tokio::task::spawn_blocking(move || server::locate(download)).await??;
        let server = PrivateServer::start(&binary, &self.data).await?;
        Ok((Connection::open(server.url(), Access::default()).await?, Some(server)))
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
