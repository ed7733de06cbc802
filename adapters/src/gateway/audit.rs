//! Checkpoints, and what is proved against them.

use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_events::id::ChainId;
use sep_events::refusal::{Code, Refusal};
use sep_projections::StoreError;
use sep_verifier::{Bundle, Checkpoint, SignedCheckpoint};

use super::Gateway;

impl Gateway {
    /// Covers every event that was acknowledged before this call.
    pub(crate) async fn checkpoint(&self) -> Result<SignedCheckpoint, Failure> {
        let (store, size) = self.read().await?;
        let origin = self.engine.inspect(|state| state.genesis().map(|genesis| genesis.exchange_id.urn()));
        let root = store.root(size).await.map_err(failure)?;
        Ok(Checkpoint { origin: origin.unwrap_or_default(), size, root }.sign(&self.key))
    }

    pub(crate) async fn bundle(&self, viewer: &Authority, id: &ChainId) -> Result<Bundle, Failure> {
        let bundle = self.store.bundle(viewer, id, self.checkpoint().await?).await.map_err(failure)?;
        Ok(bundle.ok_or_else(|| unknown_chain(id))?)
    }
}

pub(crate) fn unknown_chain(id: &ChainId) -> Refusal {
    Code::InvalidChainId.because(format_args!("you are in no chain {id}"))
}

pub(crate) fn failure(error: StoreError) -> Failure {
    if let StoreError::TooLarge(_) = error {
        return Code::TooLarge.because(error).into();
    }
    tracing::warn!(%error, "a query failed");
    sep_engine::log::Unreachable::from(error).into()
}
