//! An agent's credentials file.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, bail};
use sep_client::Client;
use sep_events::crypto::SigningKey;
use sep_events::id::AgentId;
use sep_events::json;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::input::{read_key, read_object};

/// The credentials that an agent needs to act. The file is secret.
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

    /// Builds the credentials of a new agent from `enrolled`, the exchange's response to its enrolment.
    pub(crate) fn of_agent(enrolled: Value, url: &str, key: Option<&SigningKey>) -> anyhow::Result<Self> {
        let file: Self =
            serde_json::from_value(enrolled).context("the exchange's answer has no credentials")?;
        Ok(Self { url: Some(url.to_owned()), private_key: key.map(SigningKey::to_pem), ..file })
    }

    pub(crate) fn default_path(id: &AgentId) -> PathBuf {
        format!("{}@{}.json", id.name(), id.participant()).into()
    }

    pub(crate) fn read(path: &Path) -> anyhow::Result<Self> {
        json::typed(&read_object(path)?).with_context(|| path.display().to_string())
    }

    pub(crate) fn render(&self) -> String {
        format!("{:#}\n", json::to_value(self))
    }

    pub(crate) fn write(&self, path: &Path) -> anyhow::Result<()> {
        sep_files::replace_private(path, self.render()).with_context(|| format!("writing {}", path.display()))
    }

    /// Returns the signing key in `key_file` if one is named, or else the key in these credentials.
    pub(crate) fn key(&self, key_file: Option<&Path>) -> anyhow::Result<Option<SigningKey>> {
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
