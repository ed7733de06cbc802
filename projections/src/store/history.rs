//! Reading a chain's events back, and folding them as the writer did.

use std::ops::ControlFlow;

use sep_engine::chain::Chain;
use sep_events::event::{Fact, Recorded};
use sep_events::id::ChainId;

use super::pool::Pool;
use super::sql::sql;
use super::{Store, StoreError};

/// Returns the chain as of the event at `until`. `visit` is called with each event in turn, so a long history
/// is never in memory all at once.
pub(super) async fn fold(
    pool: &Pool,
    id: &ChainId,
    until: u64,
    mut visit: impl FnMut(&Recorded, &Chain) -> Result<(), StoreError> + Send,
) -> Result<Option<Chain>, StoreError> {
    let mut chain = None;
    let take = |(body,): (Vec<u8>,)| {
        let recorded = Recorded::read(body.into())?;
        if let Fact::Chain(_, fact) = &recorded.event.fact {
            let after = Chain::follow(chain.take(), id, fact, recorded.event.time)?;
            visit(&recorded, chain.insert(after))?;
        }
        Ok(ControlFlow::Continue(()))
    };
    let bodies = sql!(
        "SELECT body FROM events WHERE chain_id = ? AND sequence <= ? ORDER BY sequence",
        id.as_str(),
        until
    );
    bodies.each(pool, take).await?;
    Ok(chain)
}

impl Store {
    pub(crate) async fn chain_at(&self, id: &ChainId, sequence: u64) -> Result<Option<Chain>, StoreError> {
        fold(&self.readers, id, sequence, |_, _| Ok(())).await
    }
}
