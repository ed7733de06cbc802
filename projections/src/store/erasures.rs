//! Queries for erasure. They check no permissions, so the caller must.

use sep_engine::chain::Chain;
use sep_events::event::{ChainFact, Event, ExchangeFact, Fact, LifecycleFact, Recorded};
use sep_events::id::{ChainId, ParticipantId};
use sep_events::prose::Context;

use super::paging::{Page, Paging};
use super::sql::{Sql, sql};
use super::{Store, StoreError, damaged, history};

/// An event that erases something.
#[derive(Clone, Debug)]
pub struct Erased {
    pub sequence: u64,
    /// The chain, or `None` for what is stored outside any chain.
    pub chain: Option<ChainId>,
    /// Whose things are erased, or `None` for everyone's.
    pub owner: Option<ParticipantId>,
}

impl Store {
    /// Returns a page of the erasures after the event at `after`.
    pub async fn erasures_after(&self, after: u64) -> Result<Vec<Erased>, StoreError> {
        self.erasures(sql!("AND sequence > ? ORDER BY sequence LIMIT 100", after)).await
    }

    /// Returns the erasures in one chain, or of one participant's listings.
    pub async fn erasures_in(&self, context: &Context) -> Result<Vec<Erased>, StoreError> {
        self.erasures(match context {
            Context::Chain(id) => sql!("AND chain_id = ?", id.as_str()),
            Context::Listings(owner) => sql!("AND about = ?", owner.as_str()),
        })
        .await
    }

    async fn erasures(&self, which: Sql) -> Result<Vec<Erased>, StoreError> {
        let bodies =
            sql!("SELECT body FROM events WHERE type IN ('chain.erased', 'participant.erased')") + which;
        let read = |(body,): (Vec<u8>,)| {
            let Recorded { head, event, .. } = Recorded::read(body.into())?;
            let (chain, owner) = match event.fact {
                Fact::Chain(id, ChainFact::Lifecycle(LifecycleFact::Erased { participant_id })) => {
                    (Some(id), participant_id)
                }
                Fact::Exchange(ExchangeFact::ParticipantErased { participant_id }) => {
                    (None, Some(participant_id))
                }
                _ => return Err(damaged("an event is not of the type that its row gives")),
            };
            Ok(Erased { sequence: head.sequence, chain, owner })
        };
        bodies.all(&self.readers).await?.into_iter().map(read).collect()
    }

    /// Lists the ids of the chains that `member` is in.
    pub async fn chains_of(&self, member: &ParticipantId, after: u64) -> Result<Page<ChainId>, StoreError> {
        let ids = sql!(
            "SELECT sequence, id FROM chain_members JOIN chains USING (sequence) WHERE participant_id = ? AND sequence > ?",
            member.as_str(),
            after
        );
        let Page { items, next } = self.page::<String>(ids, Paging { after, limit: Some(u32::MAX) }).await?;
        Ok(Page {
            items: items.iter().map(|(_, id)| id.parse().map_err(damaged)).collect::<Result<_, _>>()?,
            next,
        })
    }

    /// Gives `visit` each of a chain's events, with the state after it. Returns the chain's last state.
    pub async fn walk(
        &self,
        id: &ChainId,
        mut visit: impl FnMut(&Event, &Chain) + Send,
    ) -> Result<Option<Chain>, StoreError> {
        history::fold(&self.readers, id, u64::MAX, |recorded, chain| {
            visit(&recorded.event, chain);
            Ok(())
        })
        .await
    }
}
