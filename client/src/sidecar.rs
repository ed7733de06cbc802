//! Signing through `sep sidecar`, so that the key never enters this process.

use std::fmt;

use reqwest::{RequestBuilder, Url};
use sep_events::crypto::PublicKey;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::Error;
use crate::http::{http_client, perform};

#[derive(Clone)]
pub(crate) struct Sidecar {
    http: reqwest::Client,
    /// The sidecar's URL. Its path is a secret, since whoever has it can act as the agent.
    url: Url,
    pub public_key: PublicKey,
}

/// The agent that a sidecar signs for, and the URL of that agent's exchange.
#[derive(Deserialize)]
pub(crate) struct Identity {
    pub url: String,
    pub client_id: String,
    public_key: PublicKey,
}

impl Sidecar {
    /// Asks the sidecar at `url` who it signs for.
    pub(crate) async fn connect(url: &str) -> Result<(Self, Identity), Error> {
        let url = Url::parse(url).map_err(|_| Error::invalid("the sidecar's address is not a URL"))?;
        let http = http_client(&url)?;
        let identity: Identity =
            serde_json::from_str(&text(http.get(url.clone())).await?).map_err(Error::invalid)?;
        Ok((Self { http, url, public_key: identity.public_key }, identity))
    }

    pub(crate) async fn jws(&self, typ: &str, claims: &Value) -> Result<String, Error> {
        text(self.http.post(format!("{}/jws", self.url)).json(&json!({"typ": typ, "claims": claims}))).await
    }

    pub(crate) async fn message(&self, message: &Value) -> Result<String, Error> {
        text(self.http.post(format!("{}/message", self.url)).json(message)).await
    }
}

async fn text(request: RequestBuilder) -> Result<String, Error> {
    perform(request).await?.text().await.map_err(|error| Error::transport(&error))
}

impl fmt::Debug for Sidecar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sidecar").field("public_key", &self.public_key).finish_non_exhaustive()
    }
}
