//! In-memory storage for a single node under test.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt as _};
use sep_engine::log::{Entry, Log, Unreachable};
use sep_engine::testing::MemoryLog;
use sep_engine::writer::Failure;
use sep_events::id::CredentialId;
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;
use serde_json::Value;

use crate::storage::{ErasableStore, LogHead, SecretStore, SecurityStore, Stored};
use crate::{ClientSecret, Invitations, Peers};

#[async_trait]
impl LogHead for MemoryLog {
    async fn last_sequence(&self) -> Result<u64, Unreachable> {
        Log::last_sequence(self).await
    }
}

type Revisions = HashMap<String, (Vec<u8>, u64)>;

/// Both the bucket of secrets and the erasable store. A shredded value leaves an empty place.
#[derive(Clone, Debug, Default)]
pub(super) struct MemorySecrets(Arc<Mutex<Revisions>>, Arc<Mutex<Places>>);

type Places = Vec<Option<(String, Vec<u8>)>>;

impl MemorySecrets {
    pub(super) fn is_empty(&self) -> bool {
        self.0.lock().unwrap().is_empty() && self.1.lock().unwrap().is_empty()
    }

    fn matching(&self, pattern: &str) -> Vec<Stored> {
        let fits = |name: &str| {
            name.split('.').count() == pattern.split('.').count()
                && name
                    .split('.')
                    .zip(pattern.split('.'))
                    .all(|(word, wanted)| wanted == "*" || word == wanted)
        };
        let places = (1..).zip(self.1.lock().unwrap().clone());
        let stored =
            places.filter_map(|(place, held)| held.map(|(name, value)| Stored { name, place, value }));
        stored.filter(|stored| fits(&stored.name)).collect()
    }
}

#[async_trait]
impl ErasableStore for MemorySecrets {
    async fn add(&self, name: &str, value: &[u8], last: Option<u64>) -> Result<bool, Unreachable> {
        let is_current =
            last.is_none_or(|last| last == self.matching(name).pop().map_or(0, |stored| stored.place));
        self.1.lock().unwrap().extend(is_current.then(|| Some((name.to_owned(), value.to_vec()))));
        Ok(is_current)
    }

    async fn newest(&self, pattern: &str) -> Result<Option<Stored>, Unreachable> {
        Ok(self.matching(pattern).pop())
    }

    async fn next(&self, pattern: &str, after: u64) -> Result<Option<Stored>, Unreachable> {
        Ok(self.matching(pattern).into_iter().find(|stored| stored.place > after))
    }

    async fn count_names(&self, pattern: &str) -> Result<u64, Unreachable> {
        Ok(self.matching(pattern).into_iter().map(|stored| stored.name).collect::<HashSet<_>>().len() as u64)
    }

    async fn shred(&self, place: u64) -> Result<(), Unreachable> {
        self.1.lock().unwrap()[usize::try_from(place).unwrap() - 1] = None;
        Ok(())
    }
}

#[async_trait]
impl SecretStore for MemorySecrets {
    async fn entry(&self, name: &str) -> Result<Option<(Vec<u8>, u64)>, Unreachable> {
        Ok(self.0.lock().unwrap().get(name).cloned())
    }

    async fn create(&self, name: &str, value: &[u8]) -> Result<(), Unreachable> {
        let is_new = self.update(name, None, value).await?;
        is_new.then_some(()).ok_or_else(|| Unreachable::new("storing a secret", "the name is taken"))
    }

    async fn replace(&self, name: &str, value: &[u8]) -> Result<(), Unreachable> {
        let mut values = self.0.lock().unwrap();
        let (stored, revision) = values.entry(name.to_owned()).or_default();
        (*stored, *revision) = (value.to_vec(), *revision + 1);
        Ok(())
    }

    async fn update(&self, name: &str, revision: Option<u64>, value: &[u8]) -> Result<bool, Unreachable> {
        let mut values = self.0.lock().unwrap();
        let is_current = values.get(name).map(|(_, revision)| *revision) == revision;
        if is_current {
            values.insert(name.to_owned(), (value.to_vec(), revision.unwrap_or_default() + 1));
        }
        Ok(is_current)
    }

    async fn claim(&self, name: &str) -> Result<bool, Unreachable> {
        self.update(name, None, &[]).await
    }

    async fn remove(&self, name: &str) -> Result<(), Unreachable> {
        self.0.lock().unwrap().remove(name);
        Ok(())
    }
}

/// A stub for everything that these tests do not use: other nodes, the security log and people's logins.
#[derive(Debug)]
pub(super) struct Absent;

#[async_trait]
impl Peers for Absent {
    fn is_writer(&self) -> bool {
        true
    }

    fn has_peers(&self) -> bool {
        false
    }

    fn check_has_writer(&self) -> Result<(), Unreachable> {
        Ok(())
    }

    async fn common_rules(&self) -> RulesVersion {
        RulesVersion::NEWEST
    }

    async fn broadcast(&self, _: &str, _: &Value) {}

    async fn subscribe<'a>(&'a self, _: &str) -> Result<BoxStream<'a, Value>, Unreachable> {
        Ok(futures_util::stream::pending().boxed())
    }
}

#[async_trait]
impl SecurityStore for Absent {
    async fn append(&self, _: &str, _: &str, _: Bytes) -> Result<(), Unreachable> {
        unreachable!("the recorder is not running")
    }

    async fn read(&self, _: Option<&str>, _: u64) -> Result<Vec<Entry>, Unreachable> {
        unreachable!("no test reads the security log")
    }

    async fn last_sequence(&self) -> Result<u64, Unreachable> {
        unreachable!("no test reads the security log")
    }
}

#[async_trait]
impl Invitations for Absent {
    async fn invite(&self, _: CredentialId, _: &ClientSecret, _: Timestamp) -> Result<(), Failure> {
        unreachable!("no test invites a person")
    }

    async fn discard(&self, _: CredentialId) {}
}
