//! Signing a batch, on every core and off the writer's thread.

use std::num::NonZeroUsize;
use std::sync::{Arc, LazyLock};

use sep_events::crypto::SigningKey;
use sep_events::event::{Draft, Sealed};
use tokio::task::JoinError;

/// Fewer signatures than this are not worth waking another thread for.
const MIN_SHARE: usize = 8;

static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZeroUsize::get));

/// Fails only when the runtime is shutting down.
pub(super) async fn seal(mut drafts: Vec<Draft>, key: &Arc<SigningKey>) -> Result<Vec<Sealed>, JoinError> {
    let mut sealed = Vec::with_capacity(drafts.len());
    let share = drafts.len().div_ceil(*CORES).max(MIN_SHARE);
    let mut signers = Vec::new();
    while !drafts.is_empty() {
        let rest = drafts.split_off(share.min(drafts.len()));
        let (part, key) = (std::mem::replace(&mut drafts, rest), Arc::clone(key));
        signers.push(tokio::task::spawn_blocking(move || {
            part.into_iter().map(|draft| draft.seal(&key)).collect::<Vec<_>>()
        }));
    }
    for signer in signers {
        sealed.extend(signer.await?);
    }
    Ok(sealed)
}
