//! The checkpoints that witnesses have cosigned, and the key by which they know the log.
//!
//! These are kept beside the log, since a checkpoint that was an event would never cover the log.

use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_events::crypto::{SigningKey, random_bytes};
use sep_events::time::{TimeDelta, Timestamp};
use sep_projections::{Page, Paging};
use sep_verifier::{KeyKind, NoteKey, SignedCheckpoint};
use serde::{Deserialize, Serialize};

use crate::exchange::Exchange;
use crate::storage::Secrets;

const KEY: &str = "witnessing.key";
const LATEST: &str = "witnessing.latest";
/// The history keeps a checkpoint this often while the log grows. So this is about how far an auditor must allow that
/// an event was backdated.
const KEEP_EVERY: TimeDelta = TimeDelta::hours(1);
/// Each item is a read of its own.
const PAGE_ITEMS: u32 = 100;

#[derive(Debug)]
pub struct Witnessing {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) secrets: Secrets,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct WitnessStatus {
    /// The vkey that a witness must be given. It stays when the exchange's key is rotated.
    #[schemars(with = "String")]
    log_key: NoteKey,
    /// The last checkpoint that any witness has cosigned.
    #[serde(skip_serializing_if = "Option::is_none")]
    latest: Option<SignedCheckpoint>,
}

#[derive(Serialize, Deserialize)]
struct Latest {
    checkpoint: SignedCheckpoint,
    kept: Kept,
}

/// How many checkpoints the history has, and the size and time of its last.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Kept {
    count: u64,
    size: u64,
    at: Timestamp,
}

/// Returns what the history becomes, if a checkpoint of `size` is to be added to it.
fn kept_after(kept: Option<Kept>, size: u64, now: Timestamp) -> Option<Kept> {
    let is_due = kept.is_none_or(|kept| size > kept.size && now.since(kept.at).abs() >= KEEP_EVERY);
    is_due.then(|| Kept { count: kept.map_or(0, |kept| kept.count) + 1, size, at: now })
}

fn in_history(number: u64) -> String {
    format!("witnessing.history.{number}")
}

impl Witnessing {
    /// Returns the key that signs checkpoints for witnesses, and makes it on first use. Public witnesses never change a
    /// log's key, so the exchange's own would not do.
    pub async fn key(&self) -> Result<SigningKey, Unreachable> {
        let mut seed = self.secrets.get(KEY).await?;
        if seed.is_none() {
            // Another node may store its key first, so the stored one is read back.
            self.secrets.update(KEY, None, &random_bytes::<32>()).await?;
            seed = self.secrets.get(KEY).await?;
        }
        seed.and_then(|seed| seed.try_into().ok())
            .map(|seed| SigningKey::from_seed(&seed))
            .ok_or_else(|| Unreachable::new("reading the key for witnesses", "it is damaged"))
    }

    pub async fn status(&self) -> Result<WitnessStatus, Failure> {
        let log_key =
            NoteKey { name: self.exchange.origin(), kind: KeyKind::Log, key: self.key().await?.public_key() };
        Ok(WitnessStatus { log_key, latest: self.latest().await? })
    }

    pub(crate) async fn latest(&self) -> Result<Option<SignedCheckpoint>, Unreachable> {
        Ok(self.secrets.load::<Latest>(LATEST).await?.map(|(latest, _)| latest.checkpoint))
    }

    /// Returns a page of the cosigned checkpoints that were kept, oldest first.
    pub async fn history(&self, paging: Paging) -> Result<Page<SignedCheckpoint>, Failure> {
        let count = self.secrets.load::<Latest>(LATEST).await?.map_or(0, |(latest, _)| latest.kept.count);
        let (last, mut items) =
            (count.min(paging.after.saturating_add(paging.limit().min(PAGE_ITEMS).into())), Vec::new());
        for before in paging.after..last {
            items.extend(self.secrets.load(&in_history(before + 1)).await?.map(|(checkpoint, _)| checkpoint));
        }
        Ok(Page { items, next: (last < count).then_some(last) })
    }

    /// Returns whether this node is the one to send checkpoints. Two would each find the witnesses ahead of it.
    pub fn is_this_nodes_job(&self) -> bool {
        !self.exchange.peers.has_peers() || self.exchange.peers.is_writer()
    }

    /// Stores a checkpoint that has just been cosigned, unless another node has stored a later one.
    pub async fn record(&self, checkpoint: SignedCheckpoint) -> Result<(), Unreachable> {
        let (before, revision) = self.secrets.load::<Latest>(LATEST).await?.unzip();
        if before.as_ref().is_some_and(|before| before.checkpoint.claim.size > checkpoint.claim.size) {
            return Ok(());
        }
        let kept = before.map(|before| before.kept);
        let more = kept_after(kept, checkpoint.claim.size, Timestamp::now());
        if let Some(more) = more {
            self.secrets
                .replace(&in_history(more.count), serde_json::json!(checkpoint).to_string().as_bytes())
                .await?;
        }
        if let Some(kept) = more.or(kept) {
            self.secrets.swap(LATEST, revision, &Latest { checkpoint, kept }).await?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_history_gains_a_checkpoint_an_hour_and_none_while_the_log_stands_still() {
        let at = |minutes: i64| Timestamp::from_unix_seconds(minutes * 60).unwrap();
        let first = kept_after(None, 5, at(0));
        assert_eq!(first, Some(Kept { count: 1, size: 5, at: at(0) }));
        assert_eq!([kept_after(first, 9, at(59)), kept_after(first, 5, at(600))], [None, None]);
        assert_eq!(kept_after(first, 9, at(60)), Some(Kept { count: 2, size: 9, at: at(60) }));
    }
}
