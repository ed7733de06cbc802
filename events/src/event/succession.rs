//! The history of the exchange's keys. Each key signs the event that names its successor.

use serde::{Deserialize, Serialize};

use super::{ExchangeFact, Fact};
use crate::crypto::PublicKey;

/// Each key, with the sequence of the first event that it signs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Succession(Vec<(u64, PublicKey)>);

impl Succession {
    pub fn starting_with(key: PublicKey) -> Self {
        Self(vec![(1, key)])
    }

    /// Returns the key that signs the event at `sequence`.
    pub fn at(&self, sequence: u64) -> Option<&PublicKey> {
        self.0.iter().rfind(|(first, _)| *first <= sequence).map(|(_, key)| key)
    }

    /// Returns the key that signs the next event.
    pub fn current(&self) -> Option<&PublicKey> {
        self.keys().next_back()
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &PublicKey> {
        self.0.iter().map(|(_, key)| key)
    }

    /// Records the key that the event at `sequence` introduces, if any. An entry that is already known is
    /// never replaced.
    pub fn note(&mut self, fact: &Fact, sequence: u64) {
        let (first, key) = match fact {
            Fact::Exchange(ExchangeFact::Created(genesis)) => (1, genesis.public_key),
            Fact::Exchange(ExchangeFact::KeyRotated { public_key }) => {
                (sequence.saturating_add(1), **public_key)
            }
            _ => return,
        };
        if self.0.last().is_none_or(|(latest, _)| *latest < first) {
            self.0.push((first, key));
        }
    }
}
