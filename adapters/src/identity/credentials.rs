//! Client secrets. The log names a credential by a random id; its hash is kept apart, encrypted.

use std::fmt;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use sep_engine::log::Unreachable;
use sep_events::crypto::{Digest, random_bytes};
use sep_events::id::CredentialId;
use serde::{Deserialize, Serialize};

use crate::jetstream::Secrets;

/// 256 random bits, so a plain hash protects it as well as a slow one would.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "String")]
pub struct ClientSecret(String);

impl ClientSecret {
    pub fn generate() -> Self {
        Self(format!("sep_{}", BASE64_URL_SAFE_NO_PAD.encode(random_bytes::<32>())))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }

    fn hash(&self) -> Digest {
        Digest::of(&self.0)
    }
}

impl From<String> for ClientSecret {
    fn from(secret: String) -> Self {
        Self(secret)
    }
}

impl fmt::Debug for ClientSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ClientSecret(..)")
    }
}

#[derive(Clone, Debug)]
pub struct Credentials(pub Secrets);

impl Credentials {
    /// Fails rather than replace a secret.
    pub async fn store(&self, id: CredentialId, secret: &ClientSecret) -> Result<(), Unreachable> {
        self.0.create(&name(id), secret.hash().as_bytes()).await
    }

    pub async fn has(&self, id: CredentialId) -> Result<bool, Unreachable> {
        Ok(self.0.get(&name(id)).await?.is_some())
    }

    pub async fn matches(&self, id: CredentialId, offered: &ClientSecret) -> Result<bool, Unreachable> {
        let stored = self.0.get(&name(id)).await?;
        Ok(stored.is_some_and(|hash| super::are_equal(hash, offered.hash().as_bytes())))
    }

    /// Tidies up a secret that opens nothing. If this fails, the leftover is harmless.
    pub(crate) async fn discard(&self, id: CredentialId) {
        let _ = self.0.remove(&name(id)).await;
    }
}

fn name(id: CredentialId) -> String {
    format!("credential.{id}")
}
