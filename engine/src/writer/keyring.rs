//! Signing a batch, on every core if it is long.

use std::sync::Arc;

use rayon::prelude::*;
use sep_events::crypto::{PublicKey, SigningKey};
use sep_events::event::{Draft, SignedEvent};

use crate::log::Corruption;
use crate::state::State;

/// Fewer signatures than this are not worth waking another thread for.
const MIN_SHARE: usize = 16;

/// The exchange's private keys.
#[derive(Clone, Debug)]
pub struct Keyring {
    pub current: Arc<SigningKey>,
    /// The key that is being rotated out. It signs until the log records the handover to `current`.
    pub previous: Option<Arc<SigningKey>>,
}

impl Keyring {
    fn signer(&self, key: &PublicKey) -> &SigningKey {
        self.previous.as_ref().filter(|previous| previous.public_key() == *key).unwrap_or(&self.current)
    }

    /// Checks that this keyring holds both the key that signed the last event and the key for the next. The
    /// second alone proves nothing, since anyone can write a log that ends by handing over to our key.
    pub(super) fn check_owns(&self, state: &State) -> Result<(), Corruption> {
        let mut keys = [state.keys().current(), state.keys().at(state.head().sequence)].into_iter().flatten();
        match keys.find(|key| self.signer(key).public_key() != **key) {
            Some(key) => Err(Corruption::WrongKey {
                expected: key.to_string(),
                found: self.current.public_key().to_string(),
            }),
            None => Ok(()),
        }
    }

    pub(crate) fn sign(&self, draft: Draft) -> SignedEvent {
        let key = self.signer(draft.key());
        draft.sign(key)
    }
}

pub(super) fn sign_all(drafts: Vec<Draft>, keyring: &Keyring) -> Vec<SignedEvent> {
    drafts.into_par_iter().with_min_len(MIN_SHARE).map(|draft| keyring.sign(draft)).collect()
}
