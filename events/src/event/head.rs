//! The hash chain.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Recorded;
use crate::crypto::Digest;

/// An event's sequence and hash. The hash covers every earlier event too, so the pair identifies the whole
/// log up to that event. It is also the receipt for an accepted message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Head {
    pub sequence: u64,
    /// The hash of the event's signed text, which is its canonical form without `signature`.
    pub hash: Digest,
}

/// A break in the hash chain, which proves that the log has changed since it was written.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Break {
    #[error("a gap in the log: event {expected} is missing, and event {found} stands in its place")]
    Gap { expected: u64, found: u64 },
    #[error(
        "a broken link in the log: the prevhash of event {sequence} is not the hash of the event before it"
    )]
    Link { sequence: u64 },
}

impl Head {
    pub const EMPTY: Self = Self { sequence: 0, hash: Digest::ZERO };

    /// Advances to `next`, and fails unless that event directly follows this one by sequence and by hash.
    pub fn advance(&mut self, next: &Recorded) -> Result<(), Break> {
        let (expected, found) = (self.sequence + 1, next.head.sequence);
        if found != expected {
            return Err(Break::Gap { expected, found });
        }
        if next.previous != self.hash {
            return Err(Break::Link { sequence: found });
        }
        *self = next.head;
        Ok(())
    }
}
