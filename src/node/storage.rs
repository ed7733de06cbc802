//! Where a node's log and tables are, and reaching them.

use std::path::PathBuf;

use anyhow::{Context as _, bail};
use sep_adapters::jetstream::{Access, Connection, JetStreamLog};
use sep_adapters::nats_server::{self, PrivateServer};
use sep_events::event::Head;
use sep_projections::Store;

use super::keys::KEY_FILE;
use super::options::{DEFAULT_DATA, Downloads};
use super::transport::NatsOptions;
use crate::commands::read_key;

#[derive(clap::Args)]
#[command(next_help_heading = "Storage")]
pub(crate) struct Storage {
    /// The folder for the exchange's key, its log and its database
    #[arg(long, value_name = "DIR", default_value = DEFAULT_DATA)]
    pub data: PathBuf,

    /// Keep the projections at sqlite:PATH instead of DIR/projections.sqlite
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,

    /// Use this NATS server (2.12.1 or later, with JetStream) instead of a private one
    #[arg(long, value_name = "URL", env = "SEP_NATS_URL", hide_env_values = true)]
    nats: Option<String>,

    #[command(flatten)]
    downloads: Downloads,

    #[command(flatten)]
    access: NatsOptions,
}

impl Storage {
    /// Everything in `data`.
    pub(super) fn private(data: PathBuf, downloads: Downloads) -> Self {
        Self { data, database_url: None, nats: None, downloads, access: NatsOptions::default() }
    }

    pub(super) fn database(&self) -> anyhow::Result<PathBuf> {
        let Some(url) = &self.database_url else { return Ok(self.data.join("projections.sqlite")) };
        let path = url
            .strip_prefix("sqlite://")
            .or_else(|| url.strip_prefix("sqlite:"))
            .and_then(|rest| rest.split('?').next());
        match path {
            Some(path) if !matches!(path, "" | ":memory:") => Ok(path.into()),
            _ => bail!(
                "--database-url: this release keeps its projections in a SQLite file; expected sqlite:PATH"
            ),
        }
    }

    pub(super) async fn open_store(&self) -> anyhow::Result<Store> {
        let database = self.database()?;
        Store::open(&database)
            .await
            .with_context(|| format!("opening {} (delete it to have it rebuilt)", database.display()))
    }

    /// Starts a private server unless another was named.
    pub(super) async fn connect(&self) -> anyhow::Result<(Connection, Option<PrivateServer>)> {
        if let Some(url) = &self.nats {
            return Ok((Connection::open(url, self.access.access()?).await?, None));
        }
        let download = self.downloads.into();
        let binary = tokio::task::spawn_blocking(move || nats_server::locate(download)).await??;
        let server = PrivateServer::start(&binary, &self.data).await?;
        Ok((Connection::open(server.url(), Access::default()).await?, Some(server)))
    }
}

/// The node may be running or not.
pub(crate) async fn rebuild_projections(storage: &Storage) -> anyhow::Result<Head> {
    let key = read_key(&storage.data.join(KEY_FILE))?.public_key();
    let (connection, server) =
        match PrivateServer::running_in(&storage.data).await.filter(|_| storage.nats.is_none()) {
            Some(url) => (Connection::open(&url, Access::default()).await?, None),
            None => storage.connect().await?,
        };
    let (live, scratch) =
        (storage.open_store().await?, tempfile::Builder::new().prefix("rebuild-").tempdir_in(&storage.data)?);
    let outcome = sep_projections::rebuild(
        &live,
        &scratch.path().join("projections.sqlite"),
        JetStreamLog::existing(connection),
        &key,
    )
    .await;
    live.close().await;
    if let Some(server) = server {
        server.stop().await;
    }
    outcome.context("nothing was changed")
}
