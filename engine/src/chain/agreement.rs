//! What the parties to a chain commit to.

use std::sync::Arc;

use schemars::JsonSchema;
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, MessageId};
use sep_events::json::Canonical;
use sep_events::terms::{Condition, Terms};
use serde::Serialize;

/// What the parties commit to. The commitment hash is the SHA-256 of its canonical form.
#[derive(Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Agreement {
    pub(super) chain_id: ChainId,
    pub(super) conditions: Arc<Vec<Condition>>,
    pub(super) terms: Arc<Terms>,
    pub(super) terms_message_id: MessageId,
}

impl Agreement {
    pub fn to_canonical(&self) -> Canonical {
        Canonical::of(self)
    }

    pub fn hash(&self) -> Digest {
        Digest::of(self.to_canonical().as_str())
    }
}
