//! Reading a chain's events back, and folding them as the writer did.

use futures_util::TryStreamExt as _;
use sep_engine::chain::Chain;
use sep_events::event::{Fact, Recorded};
use sep_events::id::ChainId;
use sqlx::SqlitePool;

use super::{Store, StoreError, sql};

/// The chain as of the event at `until`. `visit` sees each event on the way, one at a time, so a
/// long history is never in memory whole.
pub(super) async fn fold(
    pool: &SqlitePool,
    id: &ChainId,
    until: u64,
    mut visit: impl FnMut(&Recorded, &Chain) -> Result<(), StoreError>,
) -> Result<Option<Chain>, StoreError> {
    let mut bodies = sqlx::query_scalar::<_, Vec<u8>>(
        "SELECT body FROM events WHERE chain_id = ? AND sequence <= ? ORDER BY sequence",
    )
    .bind(id.as_str())
    .bind(sql(until))
    .fetch(pool);
    let mut chain = None;
    while let Some(body) = bodies.try_next().await? {
        let recorded = Recorded::read(body.into())?;
        if let Fact::Chain(_, fact) = &recorded.event.fact {
            let after = Chain::evolve(chain.take(), id, fact, recorded.event.time)?;
            visit(&recorded, chain.insert(after))?;
        }
    }
    Ok(chain)
}

impl Store {
    pub(crate) async fn chain_at(&self, id: &ChainId, sequence: u64) -> Result<Option<Chain>, StoreError> {
        fold(&self.readers, id, sequence, |_, _| Ok(())).await
    }
}
