//! The exchange's keys. Each names the next in an event that it signs.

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

    /// The key of the event at `sequence`.
    pub fn at(&self, sequence: u64) -> Option<&PublicKey> {
        self.0.iter().rfind(|(first, _)| *first <= sequence).map(|(_, key)| key)
    }

    /// The key of the next event.
    pub fn current(&self) -> Option<&PublicKey> {
        self.keys().next_back()
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &PublicKey> {
        self.0.iter().map(|(_, key)| key)
    }

    /// Learns from the event at `sequence`. What is known already stands.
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
