//! What the services need of storage, besides the writer and the SQL tables. Every call must return
//! within a bounded time.

use std::fmt::Debug;
use std::ops::Deref;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use sep_engine::log::{Entry, Unreachable};
use sep_events::id::{ParticipantId, WebhookId};
use sep_events::json;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The end of the event log.
#[async_trait]
pub trait LogHead: Debug + Send + Sync {
    /// Returns a sequence that covers every write that any node has acknowledged.
    async fn last_sequence(&self) -> Result<u64, Unreachable>;
}

/// Named values that every node shares and that must not be in the log. The store encrypts them.
#[async_trait]
pub trait SecretStore: Debug + Send + Sync {
    /// Returns the value with its revision. The read reflects whatever any node stored before this call.
    async fn entry(&self, name: &str) -> Result<Option<(Vec<u8>, u64)>, Unreachable>;

    /// Stores a value, and fails if the name already has one.
    async fn create(&self, name: &str, value: &[u8]) -> Result<(), Unreachable>;

    async fn replace(&self, name: &str, value: &[u8]) -> Result<(), Unreachable>;

    /// Stores a value only if the name is still at `revision` or, when that is `None`, is unused. Returns
    /// whether the value was stored.
    async fn update(&self, name: &str, revision: Option<u64>, value: &[u8]) -> Result<bool, Unreachable>;

    /// Returns true to the first caller that claims `name`, on any node, and false to the rest.
    async fn claim(&self, name: &str) -> Result<bool, Unreachable>;

    async fn remove(&self, name: &str) -> Result<(), Unreachable>;
}

/// A handle on a [`SecretStore`], which can also keep values as JSON.
#[derive(Clone, Debug)]
pub struct Secrets(Arc<dyn SecretStore>);

impl Secrets {
    pub fn new(store: impl SecretStore + 'static) -> Self {
        Self(Arc::new(store))
    }

    pub async fn get(&self, name: &str) -> Result<Option<Vec<u8>>, Unreachable> {
        Ok(self.entry(name).await?.map(|(value, _)| value))
    }

    /// Returns a JSON value, with the revision to give to [`Self::swap`].
    pub async fn load<T: DeserializeOwned>(&self, name: &str) -> Result<Option<(T, u64)>, Unreachable> {
        let entry = self.entry(name).await?;
        Ok(entry.and_then(|(text, revision)| Some((serde_json::from_slice(&text).ok()?, revision))))
    }

    /// Stores a JSON value if the revision still matches, as [`SecretStore::update`] does.
    pub async fn swap(
        &self,
        name: &str,
        revision: Option<u64>,
        value: &impl Serialize,
    ) -> Result<bool, Unreachable> {
        let text = json::to_value(value).to_string();
        self.update(name, revision, text.as_bytes()).await
    }
}

impl Deref for Secrets {
    type Target = dyn SecretStore;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

/// Encrypted values whose bytes can be destroyed. A name is words joined by dots, and in a pattern `*` stands for any
/// one word. A name may have several values, since storing one never removes another. Every read reflects whatever any
/// node did before it.
#[async_trait]
pub trait ErasableStore: Debug + Send + Sync {
    /// Stores a value, and returns true. If `last` is given, it does so only if that is the place of the name's newest
    /// value, or is 0 and the name has none.
    async fn add(&self, name: &str, value: &[u8], last: Option<u64>) -> Result<bool, Unreachable>;

    async fn newest(&self, pattern: &str) -> Result<Option<Stored>, Unreachable>;

    /// Returns the oldest value after the place `after`.
    async fn next(&self, pattern: &str, after: u64) -> Result<Option<Stored>, Unreachable>;

    async fn count_names(&self, pattern: &str) -> Result<u64, Unreachable>;

    /// Overwrites and removes a value. One that is gone already is no error.
    async fn shred(&self, place: u64) -> Result<(), Unreachable>;
}

/// The name under which an [`ErasableStore`] records how far erasures have been carried out. A backup must leave it
/// out, so that a restored exchange carries them all out again.
pub const ERASURE_PROGRESS: &str = "progress";

pub struct Stored {
    pub name: String,
    /// Places rise in the order of storing. A restore numbers them anew.
    pub place: u64,
    /// This is empty if the value does not decrypt.
    pub value: Vec<u8>,
}

impl Debug for Stored {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Stored").field("name", &self.name).field("place", &self.place).finish_non_exhaustive()
    }
}

/// Storage for the security log. Each category has its own limit, so a flood in one cannot push
/// out another's history.
#[async_trait]
pub trait SecurityStore: Debug + Send + Sync {
    /// Stores an entry. A second entry with the same `id` within two minutes is dropped.
    async fn append(&self, category: &str, id: &str, body: Bytes) -> Result<(), Unreachable>;

    /// Returns a page of the entries after a sequence, in one category or in all.
    async fn read(&self, category: Option<&str>, after: u64) -> Result<Vec<Entry>, Unreachable>;

    async fn last_sequence(&self) -> Result<u64, Unreachable>;
}

/// The history of delivery attempts for each webhook. It is keyed by the webhook's owner, so that the owner
/// can still read it after the webhook is removed.
#[async_trait]
pub trait DeliveryStore: Debug + Send + Sync {
    async fn append(&self, owner: &ParticipantId, id: WebhookId, body: Bytes) -> Result<(), Unreachable>;

    /// Returns a page of the attempts after a sequence.
    async fn read(&self, owner: &ParticipantId, id: WebhookId, after: u64)
    -> Result<Vec<Entry>, Unreachable>;
}
