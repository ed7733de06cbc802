//! Rebuilding the tables beside the live ones, which go on serving until the swap.

use std::path::Path;

use sep_engine::log::{Corruption, Log, ReadError, Unreachable};
use sep_events::crypto::PublicKey;
use sep_events::event::{Head, Succession};

use crate::{Projector, Store};

/// Rebuilds the tables from the log and swaps them in. With SQLite the new tables are built in the folder
/// `scratch`. A rebuild only reads the log, so nothing is sent or paid again.
pub async fn rebuild(
    live: &Store,
    scratch: &Path,
    log: impl Log,
    key: &PublicKey,
) -> Result<Head, ReadError> {
    let beside = live.open_beside(scratch).await.map_err(Unreachable::from)?;
    let mut projector = Projector::open(beside.clone(), log, Succession::default()).await?;
    projector.catch_up().await?;

    // From here the live tables are locked. The new tables must catch up with them, because the writer has
    // dropped from memory whatever the live tables hold.
    let swap = live.begin_swap(&beside).await.map_err(Unreachable::from)?;
    let head = projector.catch_up().await?;
    if head.sequence < swap.position {
        return Err(Corruption::Shortened { seen: swap.position, found: head.sequence }.into());
    }
    if let Some(signer) = projector.signer().filter(|signer| *signer != key) {
        return Err(Corruption::WrongKey { expected: signer.to_string(), found: key.to_string() }.into());
    }
    swap.finish().await.map_err(Unreachable::from)?;
    beside.discard().await.map_err(Unreachable::from)?;
    Ok(head)
}
