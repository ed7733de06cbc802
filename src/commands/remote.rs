//! Which exchange to call, and as whom.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, ensure};
use sep_client::{Client, SigningKey};
use sep_events::json;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::input::{read_key, read_object};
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
    pub client_secret: String,
    /// PKCS#8 PEM. Absent if the agent keeps its key elsewhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub private_key: Option<String>,
}

impl CredentialsFile {
    pub(crate) fn new(client_id: String, client_secret: String) -> Self {
        Self { url: None, client_id, client_secret, private_key: None }
    }

    /// The file for an agent that `enrolled` has just named.
    pub(crate) fn of_agent(enrolled: Value, url: &str, key: Option<&SigningKey>) -> anyhow::Result<Self> {
        let file: Self =
            serde_json::from_value(enrolled).context("the exchange's answer has no credentials")?;
        Ok(Self { url: Some(url.to_owned()), private_key: key.map(SigningKey::to_pem), ..file })
    }

    pub(crate) fn read(path: &Path) -> anyhow::Result<Self> {
        json::typed(&read_object(path)?).with_context(|| path.display().to_string())
    }

    pub(crate) fn render(&self) -> String {
        format!("{:#}\n", json::to_value(self))
    }

    pub(crate) fn client(&self, url: &str) -> anyhow::Result<Client> {
        let client = Client::new(url, &self.client_id, &self.client_secret)?;
        Ok(match &self.private_key {
            Some(pem) => client.with_key(SigningKey::from_pem(pem).context("private_key")?),
            None => client,
        })
    }
}

impl Remote {
    pub(super) fn client(&self) -> anyhow::Result<Client> {
        Ok(self.client_and_url()?.0)
    }

    /// A client that signs with the key in `key_file`, or else the one in the credentials file.
    pub(super) fn signing_client(&self, key_file: Option<&Path>) -> anyhow::Result<Client> {
        let client = self.client()?;
        Ok(match key_file {
            Some(path) => client.with_key(read_key(path)?),
            None => client,
        })
    }

    pub(super) fn client_and_url(&self) -> anyhow::Result<(Client, String)> {
        let default = Path::new(DEFAULT_DATA).join(OPERATOR_FILE);
        ensure!(
            self.credentials.is_some() || default.exists(),
            "name a credentials file with --as; there is no {}",
            default.display()
        );
        let file = CredentialsFile::read(self.credentials.as_ref().unwrap_or(&default))?;
        let url = self
            .url
            .clone()
            .or_else(|| file.url.clone())
            .unwrap_or_else(|| format!("http://{DEFAULT_ADDRESS}"));
        Ok((file.client(&url)?, url))
    }
}
