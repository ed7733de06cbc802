//! Queries on a chain: its current state, its past states and its events.

use std::str::FromStr;

use sep_engine::chain::{Chain, ChainStatus};
use sep_events::authority::{Authority, Scope};
use sep_events::id::ChainId;
use sep_events::text::Malformed;
use sep_events::time::{TimeDelta, Timestamp};

use super::paging::Page;
use super::queries::member;
use super::sql::{containing, sql};
use super::{Store, StoreError, damaged, history};
use crate::views::{ChainView, Commentary, Step, Steps};
use crate::visibility::{Topic, Viewer, may_see};

const CHAINS_PER_SEARCH: usize = 50;

/// A moment in the log: just after an event, or at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AsOf {
    Sequence(u64),
    Time(Timestamp),
}

impl FromStr for AsOf {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        // A query string turns the `+` of an offset into a space.
        let time = || text.replace(' ', "+").parse().map(Self::Time).ok();
        text.parse()
            .map(Self::Sequence)
            .ok()
            .or_else(time)
            .ok_or_else(|| Malformed::new(text, "a sequence, or an RFC 3339 time"))
    }
}

impl std::fmt::Display for AsOf {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Sequence(sequence) => sequence.fmt(f),
            Self::Time(time) => time.fmt(f),
        }
    }
}

sep_events::serde_as_string!(AsOf);

/// A chain's state, and the document that its viewer may read.
#[derive(Debug)]
pub struct Snapshot {
    pub chain: Chain,
    pub view: ChainView,
}

impl Store {
    /// Returns a chain's document. An unknown chain and one that `viewer` may not see both give `None`.
    pub async fn chain(&self, viewer: &Authority, id: &ChainId) -> Result<Option<ChainView>, StoreError> {
        Ok(self.snapshot(viewer, id, None).await?.map(|snapshot| snapshot.view))
    }

    /// Returns a chain's current state, or its state at `as_of`. Only a viewer who may see the current chain
    /// may see its past, and a member only from the time that it joined.
    pub async fn snapshot(
        &self,
        viewer: &Authority,
        id: &ChainId,
        as_of: Option<AsOf>,
    ) -> Result<Option<Snapshot>, StoreError> {
        let last = match as_of {
            None => None,
            Some(AsOf::Sequence(last)) => Some(last),
            Some(AsOf::Time(time)) => {
                let head = self.head().await?.sequence;
                Some(self.events_before(time.plus(TimeDelta::milliseconds(1)), head).await?)
            }
        };
        let (mut commentary, mut then) = (Commentary::default(), None);
        let now = history::fold(&self.readers, id, u64::MAX, |recorded, chain| {
            let Some(last) = last else { return Ok(commentary.note(&recorded.event)?) };
            if recorded.head.sequence <= last {
                commentary.note(&recorded.event)?;
                then = Some(chain.clone());
            }
            Ok(())
        });
        let Some(now) = now.await?.filter(|now| may_see(viewer, now, Topic::Chain)) else { return Ok(None) };
        let viewer = Viewer::of(viewer, &now);
        let chain =
            if as_of.is_some() { then.filter(|then| viewer.may_see(then, Topic::Chain)) } else { Some(now) };
        Ok(chain.map(|chain| Snapshot { view: ChainView::of(&chain, commentary, viewer), chain }))
    }

    /// Returns the chain's events up to `until` that `viewer` may know of.
    pub async fn steps(
        &self,
        viewer: &Authority,
        id: &ChainId,
        until: u64,
    ) -> Result<Option<Vec<Step>>, StoreError> {
        // What an arbiter may see depends on whether the chain was referred to one by `until`.
        let outcome = if viewer.has(Scope::Arbitrate) { self.chain_at(id, until).await? } else { None };
        let viewer = outcome.map_or_else(|| Viewer::unreferred(viewer), |chain| Viewer::of(viewer, &chain));
        let mut steps = Steps::new(viewer);
        let chain = history::fold(&self.readers, id, until, |recorded, chain| {
            steps.note(recorded, chain);
            Ok(())
        });
        Ok(chain.await?.filter(|chain| viewer.may_see(chain, Topic::Chain)).map(|_| steps.finish()))
    }

    /// Returns the chains before the cursor `before`, newest first, that have `text` in their id or in a
    /// member's id or name.
    pub async fn search_chains(
        &self,
        viewer: &Authority,
        text: &str,
        status: Option<ChainStatus>,
        before: u64,
    ) -> Result<Page<Chain>, StoreError> {
        let has_member = || {
            sql!(
                "EXISTS (SELECT 1 FROM chain_members AS member WHERE member.sequence = chains.sequence AND participant_id"
            )
        };
        let own = sql!("AND (")
            + has_member()
            + sql!("= ?)", member(viewer))
            + viewer.has(Scope::Arbitrate).then(|| sql!("OR referred = 1"))
            + sql!(")");
        let pattern = containing(text);
        let matches = sql!("AND (lower(id) LIKE ? ESCAPE '!' OR", &*pattern)
            + has_member()
            + sql!("IN (SELECT id FROM participants WHERE search LIKE ? ESCAPE '!')))", &*pattern);
        let search = sql!("SELECT sequence, id FROM chains WHERE sequence < ?", before)
            + status.map(|status| sql!("AND status = ?", status.as_str()))
            + (!viewer.oversees()).then_some(own)
            + matches
            + sql!("ORDER BY sequence DESC LIMIT ?", CHAINS_PER_SEARCH as u64);
        let rows: Vec<(i64, String)> = search.all(&self.readers).await?;
        let next = rows.get(CHAINS_PER_SEARCH - 1).map(|(sequence, _)| sequence.cast_unsigned());
        let mut page = Page { items: Vec::new(), next };
        for (_, id) in rows {
            page.items.extend(
                self.chain_at(&id.parse().map_err(damaged)?, u64::MAX)
                    .await?
                    .filter(|chain| may_see(viewer, chain, Topic::Chain)),
            );
        }
        Ok(page)
    }
}
