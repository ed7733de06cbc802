//! Which exchange to call, and as whom.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use sep_client::Client;

use super::token_cache;
use crate::credentials::CredentialsFile;
use crate::node::{DEFAULT_ADDRESS, DEFAULT_DATA, OPERATOR_FILE};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Connection")]
pub(super) struct Remote {
    /// The credentials file of the agent to act as [default: sep-data/operator.json]
    #[arg(long = "as", value_name = "FILE", env = "SEP_CREDENTIALS")]
    credentials: Option<PathBuf>,

    /// The exchange's address [default: the one in the credentials file, or http://127.0.0.1:8470]
    #[arg(long, env = "SEP_URL")]
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    url: Option<String>,
}

impl Remote {
    pub(super) async fn client(&self) -> anyhow::Result<Client> {
        self.signing_client(None).await
    }

    /// Returns a client that signs with the key in `key_file`, or else the one in the credentials file. It
    /// reuses a cached token if there is one.
    pub(super) async fn signing_client(&self, key_file: Option<&Path>) -> anyhow::Result<Client> {
        let (_, file) = self.credentials()?;
        let url = self.url(&file);
        Ok(token_cache::attach(file.client(&url, key_file)?, &format!("{url}\n{}", file.render())).await?)
    }

    /// Returns a client like that of `signing_client`, but with no token yet. It does not use the token
    /// cache.
    pub(super) fn fresh_client(&self, key_file: Option<&Path>) -> anyhow::Result<Client> {
        let (_, file) = self.credentials()?;
        file.client(&self.url(&file), key_file)
    }

    pub(super) fn credentials(&self) -> anyhow::Result<(PathBuf, CredentialsFile)> {
        let default = Path::new(DEFAULT_DATA).join(OPERATOR_FILE);
        ensure!(
            self.credentials.is_some() || default.exists(),
            "name a credentials file with --as; there is no {}",
            default.display()
        );
        let path = self.credentials.clone().unwrap_or(default);
        CredentialsFile::read(&path).map(|file| (path, file))
    }

    pub(super) fn url(&self, file: &CredentialsFile) -> String {
        self.url.clone().or_else(|| file.url.clone()).unwrap_or_else(|| format!("http://{DEFAULT_ADDRESS}"))
    }
}
