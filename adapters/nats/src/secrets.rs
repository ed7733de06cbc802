//! Key-value buckets for data that must persist but must not be in the log. Values are encrypted with a key
//! that only the nodes have.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::kv;
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::stream::LastRawMessageErrorKind;
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::TryStreamExt as _;
use sep_engine::log::Unreachable;
use sep_events::crypto::SigningKey;
use sep_gateway::storage::SecretStore;

use super::cipher::Cipher;
use super::connection::TIMEOUT;
use super::{Connection, FailedBuckets};

const OPENING: &str = "opening a bucket";
const STORING: &str = "storing a secret";
/// The node's buckets. A full bucket refuses writes until some of its values expire.
#[derive(Clone, Copy, Debug)]
pub enum Bucket {
    /// Credentials, which never expire. Under version 1 of the rules it also takes accounts, notes and deliverables.
    Secrets,
    Grants,
    /// OAuth device codes. Anyone can ask for one, so they are kept apart from the grants.
    Devices,
    /// The ids of single-use proofs that have been used. Each is kept for longer than any proof is valid.
    Proofs,
}

impl Bucket {
    pub(super) async fn open(self, connection: &Connection) -> Result<kv::Store, Unreachable> {
        let config = kv::Config { num_replicas: connection.replicas, ..self.config() };
        let opening = || async {
            match connection.jetstream.get_key_value(&config.bucket).await {
                Ok(bucket) => Ok(bucket),
                Err(_) => connection.jetstream.create_key_value(config.clone()).await,
            }
        };
        connection.with_retries(OPENING, opening).await
    }

    fn config(self) -> kv::Config {
        let (name, minutes, mebibytes) = match self {
            Self::Secrets => ("SEP_SECRETS", 0, 0),
            Self::Grants => ("SEP_GRANTS", 25 * 60, 32),
            Self::Devices => ("SEP_DEVICES", 11, 4),
            Self::Proofs => ("SEP_PROOFS", 6, 128),
        };
        let (max_age, max_bytes) = (Duration::from_mins(minutes), mebibytes << 20);
        kv::Config { bucket: name.to_owned(), max_age, max_bytes, ..kv::Config::default() }
    }
}

#[derive(Clone, Debug)]
pub struct EncryptedBucket {
    connection: Connection,
    bucket: kv::Store,
    cipher: Arc<Cipher>,
    failures: FailedBuckets,
}

impl EncryptedBucket {
    pub async fn open(
        connection: Connection,
        bucket: Bucket,
        exchange_key: &SigningKey,
    ) -> Result<Self, Unreachable> {
        let bucket = bucket.open(&connection).await?;
        let cipher = Cipher::new(exchange_key).map_err(|cause| Unreachable::new(OPENING, cause))?;
        Ok(Self { connection, bucket, cipher: Arc::new(cipher), failures: FailedBuckets::default() })
    }

    /// Opens the bucket without creating it. Returns `None` if it is missing.
    pub async fn existing(
        connection: Connection,
        bucket: Bucket,
        exchange_key: &SigningKey,
    ) -> Result<Option<Self>, Unreachable> {
        if !connection.has_stream(&format!("KV_{}", bucket.config().bucket)).await? {
            return Ok(None);
        }
        Self::open(connection, bucket, exchange_key).await.map(Some)
    }

    /// Has every failed write noted in `failures`.
    #[must_use]
    pub fn reporting_to(self, failures: &FailedBuckets) -> Self {
        Self { failures: failures.clone(), ..self }
    }

    async fn write<T, E: std::fmt::Display>(
        &self,
        what: &str,
        call: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Unreachable> {
        self.connection
            .within(TIMEOUT, what, call)
            .await
            .inspect_err(|_| self.failures.note(&self.bucket.name, &self.bucket.prefix))
    }

    fn encrypted(&self, name: &str, secret: &[u8]) -> Result<Bytes, Unreachable> {
        self.cipher.encrypt(name, secret).map(Bytes::from).map_err(|cause| Unreachable::new(STORING, cause))
    }

    /// Reads the stored value from the stream's leader, since a replica may not yet have what another node
    /// has stored.
    async fn stored(&self, name: &str) -> Result<Option<StreamMessage>, Unreachable> {
        let reading = async {
            match self
                .bucket
                .stream
                .get_last_raw_message_by_subject(&format!("{}{name}", self.bucket.prefix))
                .await
            {
                Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
                outcome => outcome.map(Some),
            }
        };
        self.connection.within(TIMEOUT, "reading a secret", reading).await
    }

    async fn store_at(&self, name: &str, revision: u64, value: Bytes) -> Result<bool, Unreachable> {
        let updating = async {
            match self.bucket.update(name, value, revision).await {
                Err(error) if error.kind() == kv::UpdateErrorKind::WrongLastRevision => Ok(false),
                outcome => outcome.map(|_| true),
            }
        };
        self.write(STORING, updating).await
    }

    /// Re-encrypts with the current key every value that `previous` encrypted. It is safe to run again.
    pub async fn reencrypt(&self, previous: &SigningKey) -> Result<(), Unreachable> {
        const WHAT: &str = "encrypting the secrets with the new key";
        let previous = Cipher::new(previous).map_err(|cause| Unreachable::new(WHAT, cause))?;
        let listing =
            async { Ok::<Vec<_>, async_nats::Error>(self.bucket.keys().await?.try_collect().await?) };
        for name in self.connection.within(TIMEOUT * 30, WHAT, listing).await? {
            if let Some(entry) = self.stored(&name).await?
                && let Some(secret) = previous.decrypt(&name, &entry.payload)
                && !self.store_at(&name, entry.sequence, self.encrypted(&name, &secret)?).await?
            {
                return Err(Unreachable::new(WHAT, "another node is writing them; stop it first"));
            }
        }
        Ok(())
    }
}

#[async_trait]
impl SecretStore for EncryptedBucket {
    /// Returns a secret and its revision. A value that does not decrypt under this name counts as absent.
    async fn entry(&self, name: &str) -> Result<Option<(Vec<u8>, u64)>, Unreachable> {
        let stored = self.stored(name).await?;
        Ok(stored.and_then(|entry| Some((self.cipher.decrypt(name, &entry.payload)?, entry.sequence))))
    }

    async fn update(&self, name: &str, revision: Option<u64>, secret: &[u8]) -> Result<bool, Unreachable> {
        self.store_at(name, revision.unwrap_or_default(), self.encrypted(name, secret)?).await
    }

    async fn create(&self, name: &str, secret: &[u8]) -> Result<(), Unreachable> {
        self.write(STORING, self.bucket.create(name, self.encrypted(name, secret)?)).await.map(drop)
    }

    async fn replace(&self, name: &str, secret: &[u8]) -> Result<(), Unreachable> {
        self.write(STORING, self.bucket.put(name, self.encrypted(name, secret)?)).await.map(drop)
    }

    async fn claim(&self, name: &str) -> Result<bool, Unreachable> {
        self.store_at(name, 0, Bytes::new()).await
    }

    async fn remove(&self, name: &str) -> Result<(), Unreachable> {
        self.write("removing a secret", self.bucket.delete(name)).await
    }
}
