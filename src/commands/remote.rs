//! Which exchange to call, and as whom.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, bail, ensure};
use sep_adapters::files;
use sep_client::{Client, SigningKey};
use sep_events::id::AgentId;
use sep_events::json;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::input::{read_key, read_object};
use super::token_cache;
use crate::node::{DEFAULT_ADDRESS, DEFAULT_DATA, OPERATOR_FILE};

#[derive(clap::Args)]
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

/// What an agent needs to act. It is secret.
#[derive(Serialize, Deserialize)]
pub(crate) struct CredentialsFile {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    pub client_id: String,
    /// Absent if the agent logs in with its key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<String>,
    /// PKCS#8 PEM. Absent if the agent keeps its key elsewhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub private_key: Option<String>,
}

impl CredentialsFile {
    pub(crate) fn new(id: &AgentId, client_secret: Option<String>) -> Self {
        Self { url: None, client_id: id.to_string(), client_secret, private_key: None }
    }

    /// The file for an agent that `enrolled` has just named.
    pub(crate) fn of_agent(enrolled: Value, url: &str, key: Option<&SigningKey>) -> anyhow::Result<Self> {
        let file: Self =
            serde_json::from_value(enrolled).context("the exchange's answer has no credentials")?;
        Ok(Self { url: Some(url.to_owned()), private_key: key.map(SigningKey::to_pem), ..file })
    }

    pub(super) fn default_path(id: &AgentId) -> PathBuf {
        format!("{}@{}.json", id.name(), id.participant()).into()
    }

    pub(crate) fn read(path: &Path) -> anyhow::Result<Self> {
        json::typed(&read_object(path)?).with_context(|| path.display().to_string())
    }

    pub(crate) fn render(&self) -> String {
        format!("{:#}\n", json::to_value(self))
    }

    pub(super) fn write(&self, path: &Path) -> anyhow::Result<()> {
        files::replace_private(path, self.render()).with_context(|| format!("writing {}", path.display()))
    }

    /// The one in `key_file`, or else this file's own.
    pub(super) fn key(&self, key_file: Option<&Path>) -> anyhow::Result<Option<SigningKey>> {
        match key_file {
            Some(path) => read_key(path).map(Some),
            None => self.private_key.as_deref().map(SigningKey::from_pem).transpose().context("private_key"),
        }
    }

    pub(crate) fn client(&self, url: &str, key_file: Option<&Path>) -> anyhow::Result<Client> {
        Ok(match (&self.client_secret, self.key(key_file)?) {
            (Some(secret), key) => {
                key.into_iter().fold(Client::new(url, &self.client_id, secret)?, Client::with_key)
            }
            (None, Some(key)) => Client::from_key(url, &self.client_id, key)?,
            (None, None) => bail!("the credentials have neither a client_secret nor a private_key"),
        })
    }
}

impl Remote {
    pub(super) async fn client(&self) -> anyhow::Result<Client> {
        self.signing_client(None).await
    }

    /// A client that signs with the key in `key_file`, or else the one in the credentials file.
    pub(super) async fn signing_client(&self, key_file: Option<&Path>) -> anyhow::Result<Client> {
        let (_, file) = self.credentials()?;
        let url = self.url(&file);
        Ok(token_cache::attach(file.client(&url, key_file)?, &format!("{url}\n{}", file.render())).await?)
    }

    /// The same, with no token yet.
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
