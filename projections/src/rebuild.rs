//! Rebuilding the tables beside the live ones, which go on serving until the swap.

use std::path::Path;

use sep_engine::log::{Corruption, Log, ReadError, Unreachable};
use sep_events::crypto::PublicKey;
use sep_events::event::{Head, Succession};

use crate::{Projector, Store};

/// With SQLite it builds in the folder `scratch`. It only reads the log, so nothing is sent or paid again.
pub async fn rebuild(
    live: &Store,
    scratch: &Path,
    log: impl Log,
    key: &PublicKey,
) -> Result<Head, ReadError> {
    let beside = live.open_beside(scratch).await.map_err(Unreachable::from)?;
    let mut projector = Projector::open(beside.clone(), log, Succession::default()).await?;
    projector.catch_up().await?;

    // From here the live tables stand still, and the new ones must not be behind them: the writer
    // has forgotten what it knows the tables to hold.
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
