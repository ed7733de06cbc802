//! Signing a batch, on every core and off the writer's thread.

use std::num::NonZeroUsize;
use std::sync::{Arc, LazyLock};

use sep_events::crypto::{PublicKey, SigningKey};
use sep_events::event::{Draft, Sealed};
use tokio::task::JoinError;

use crate::log::Corruption;
use crate::state::State;

/// Fewer signatures than this are not worth waking another thread for.
const MIN_SHARE: usize = 8;

static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZeroUsize::get));

/// The exchange's private keys.
#[derive(Clone, Debug)]
pub struct Keyring {
    pub current: Arc<SigningKey>,
    /// Present until it has handed the log over.
    pub previous: Option<Arc<SigningKey>>,
}

impl Keyring {
    fn signer(&self, key: &PublicKey) -> &SigningKey {
        self.previous.as_ref().filter(|previous| previous.public_key() == *key).unwrap_or(&self.current)
    }

    /// The last event must be ours as well as the next: anyone can write a log that ends by naming
    /// our key.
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

    pub(crate) fn seal(&self, draft: Draft) -> Sealed {
        let key = self.signer(draft.key());
        draft.seal(key)
    }
}

/// Fails only when the runtime is shutting down.
pub(super) async fn seal(mut drafts: Vec<Draft>, keyring: &Keyring) -> Result<Vec<Sealed>, JoinError> {
    let mut sealed = Vec::with_capacity(drafts.len());
    let share = drafts.len().div_ceil(*CORES).max(MIN_SHARE);
    let mut signers = Vec::new();
    while !drafts.is_empty() {
        let rest = drafts.split_off(share.min(drafts.len()));
        let (part, keyring) = (std::mem::replace(&mut drafts, rest), keyring.clone());
        signers.push(tokio::task::spawn_blocking(move || {
            part.into_iter().map(|draft| keyring.seal(draft)).collect::<Vec<_>>()
        }));
    }
    for signer in signers {
        sealed.extend(signer.await?);
    }
    Ok(sealed)
}
