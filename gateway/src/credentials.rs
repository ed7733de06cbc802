//! Client secrets. The log names each by a random id, and the secret's hash is stored encrypted outside it.

use std::fmt;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use schemars::JsonSchema;
use sep_engine::log::Unreachable;
use sep_events::crypto::{Digest, PublicKey, random_bytes};
use sep_events::id::CredentialId;
use sep_events::schemars;
use serde::{Deserialize, Serialize};

use crate::storage::Secrets;

/// A client secret. It has 256 random bits, so a fast hash protects it as well as a slow one would.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(from = "String")]
#[schemars(inline)]
pub struct ClientSecret(String);

impl ClientSecret {
    pub fn generate() -> Self {
        Self::of(random_bytes())
    }

    pub(crate) fn of(bytes: [u8; 32]) -> Self {
        Self(format!("sep_{}", BASE64_URL_SAFE_NO_PAD.encode(bytes)))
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
pub struct Credentials(pub(crate) Secrets);

impl Credentials {
    pub fn new(secrets: Secrets) -> Self {
        Self(secrets)
    }

    /// Stores the hash of a new secret. Fails if `id` already has one, so a secret is never replaced.
    pub async fn store(&self, id: CredentialId, secret: &ClientSecret) -> Result<(), Unreachable> {
        self.0.create(&name(id), secret.hash().as_bytes()).await
    }

    pub async fn has(&self, id: CredentialId) -> Result<bool, Unreachable> {
        Ok(self.0.get(&name(id)).await?.is_some())
    }

    pub async fn has_login(&self, id: CredentialId) -> Result<bool, Unreachable> {
        Ok(self.0.get(&login_name(id)).await?.is_some())
    }

    pub async fn matches(&self, id: CredentialId, offered: &ClientSecret) -> Result<bool, Unreachable> {
        let stored = self.0.get(&name(id)).await?;
        Ok(stored.is_some_and(|hash| are_equal(hash, offered.hash().as_bytes())))
    }

    /// Removes a secret that no longer grants access. A failure is ignored, because the leftover is harmless.
    pub async fn discard(&self, id: CredentialId) {
        let _ = self.0.remove(&name(id)).await;
    }
}

fn name(id: CredentialId) -> String {
    format!("credential.{id}")
}

/// Returns the name under which a person's login is kept.
pub fn login_name(id: CredentialId) -> String {
    format!("login.{id}")
}

/// Returns the name under which the private half of a delegated key is kept.
pub(crate) fn delegated_key_name(key: &PublicKey) -> String {
    format!("delegated.{}", hex::encode(key.as_bytes()))
}

/// Compares two secrets in a time that does not depend on where they differ.
pub fn are_equal(one: impl AsRef<[u8]>, other: impl AsRef<[u8]>) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(one.as_ref(), other.as_ref()).is_ok()
}
