//! Everything that is kept outside the log so that it can be erased. This module files and destroys values, and the
//! services above it decide who may.

mod documents;
mod pattern;

use std::sync::Arc;

use aws_lc_rs::hmac;
use sep_engine::log::Unreachable;
use sep_events::crypto::{Digest, random_bytes};
use sep_events::json;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};

pub(crate) use self::documents::{Address, Documents};
pub(crate) use self::pattern::{Folder, Kind, Pattern};
use crate::exchange::Exchange;
use crate::mode::Mode;
use crate::storage::{ErasableStore, Stored};

#[derive(Debug)]
pub(crate) struct Erasable {
    pub exchange: Arc<Exchange>,
    pub store: Arc<dyn ErasableStore>,
}

/// The first line of every stored value. The content follows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Label {
    pub folder: Folder,
    /// The end of the log when the value was stored. An erasure spares whatever came after it.
    pub sequence: u64,
    /// The exchange's time when the value was stored.
    pub time: Timestamp,
}

pub(crate) struct Item {
    pub name: String,
    pub place: u64,
    pub label: Label,
    pub content: Vec<u8>,
}

impl Item {
    fn read(Stored { name, place, value }: Stored) -> Option<Self> {
        let mut parts = value.splitn(2, |byte| *byte == b'\n');
        let label = serde_json::from_slice(parts.next()?).ok()?;
        Some(Self { name, place, label, content: parts.next()?.to_vec() })
    }
}

impl Label {
    fn attached_to(&self, content: &[u8]) -> Vec<u8> {
        [json::to_value(self).to_string().as_bytes(), b"\n", content].concat()
    }
}

/// Makes a folder's salts. The same content always gets the same salt, so a retry gets the same hash. The secret is
/// erased with the folder, and then not even the operator can make a salt again.
pub(crate) struct Salts(hmac::Key);

impl Salts {
    pub(crate) fn of(&self, content: &str) -> String {
        hex::encode(hmac::sign(&self.0, content.as_bytes()))
    }
}

impl Erasable {
    /// Stores a value beside any others of that name. `last` is as in [`ErasableStore::add`].
    pub(crate) async fn add(
        &self,
        folder: &Folder,
        name: &Pattern,
        content: &[u8],
        last: Option<u64>,
    ) -> Result<bool, Unreachable> {
        let sequence = self.exchange.inspect(|state| state.head().sequence);
        let label = Label { folder: folder.clone(), sequence, time: self.exchange.now() };
        self.store.add(&name.to_string(), &label.attached_to(content), last).await
    }

    /// Does as [`Self::add`], and then destroys the name's earlier values.
    pub(crate) async fn replace(
        &self,
        folder: &Folder,
        name: &Pattern,
        content: &[u8],
        last: Option<u64>,
    ) -> Result<bool, Unreachable> {
        let is_stored = self.add(folder, name, content, last).await?;
        self.shred_all_but_newest(&name.to_string()).await.map(|()| is_stored)
    }

    pub(crate) async fn shred_all_but_newest(&self, name: &str) -> Result<(), Unreachable> {
        let newest = self.store.newest(name).await?.map_or(0, |stored| stored.place);
        while let Some(older) = self.store.next(name, 0).await?.filter(|stored| stored.place < newest) {
            self.store.shred(older.place).await?;
        }
        Ok(())
    }

    /// Stores a copy of a draft as a text, with the same label.
    pub(crate) async fn keep(&self, draft: &Item) -> Result<(), Unreachable> {
        let name = draft.name.replacen(&format!(".{}.", Kind::Draft), &format!(".{}.", Kind::Text), 1);
        self.store.add(&name, &draft.label.attached_to(&draft.content), Some(0)).await.map(drop)
    }

    pub(crate) async fn newest(&self, pattern: &Pattern) -> Result<Option<Item>, Unreachable> {
        Ok(self.store.newest(&pattern.to_string()).await?.and_then(Item::read))
    }

    /// Returns the oldest value after the place `after`. It passes over any that does not decrypt.
    pub(crate) async fn next(&self, pattern: &Pattern, mut after: u64) -> Result<Option<Item>, Unreachable> {
        while let Some(stored) = self.store.next(&pattern.to_string(), after).await? {
            after = stored.place;
            if let Some(item) = Item::read(stored) {
                return Ok(Some(item));
            }
        }
        Ok(None)
    }

    /// Destroys the values that were stored before the event at `sequence`, and any that do not decrypt.
    pub(crate) async fn shred_before(&self, pattern: &Pattern, sequence: u64) -> Result<(), Unreachable> {
        let (pattern, mut after) = (pattern.to_string(), 0);
        while let Some(stored) = self.store.next(&pattern, after).await? {
            after = stored.place;
            if Item::read(stored).is_none_or(|item| item.label.sequence < sequence) {
                self.store.shred(after).await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn shred(&self, pattern: &Pattern) -> Result<(), Unreachable> {
        self.shred_before(pattern, u64::MAX).await
    }

    /// Returns a folder's salts. A dry run stores no new secret, so its salts may differ from the real ones.
    pub(crate) async fn salts(&self, folder: &Folder, mode: Mode) -> Result<Salts, Unreachable> {
        let (name, fresh) = (folder.name(Kind::Salt, None, Digest::ZERO), random_bytes::<32>());
        let secret = match self.newest(&name).await? {
            Some(known) => known.content,
            None if mode == Mode::DryRun || self.add(folder, &name, &fresh, Some(0)).await? => fresh.to_vec(),
            // Another request has stored one meanwhile.
            None => self.newest(&name).await?.ok_or_else(Unreachable::late)?.content,
        };
        Ok(Salts(hmac::Key::new(hmac::HMAC_SHA256, &secret)))
    }
}
