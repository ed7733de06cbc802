//! What is erased unasked: texts that no message quoted, orders whose wait has ended, and chains past their retention.

use std::collections::HashSet;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use sep_engine::writer::Failure;
use sep_events::crypto::Digest;
use sep_events::id::ChainId;
use sep_events::prose::{Context, Lookup};
use sep_events::time::{TimeDelta, Timestamp};

use super::{ErasureOrder, ErasureProgress, Erasures};
use crate::erasable::{Item, Kind, Pattern};
use crate::mode::Mode;
use crate::texts::DRAFT_LIFETIME;

/// This is in the exchange's time, so that moving a sandbox's clock starts a round.
const ROUND_EVERY: TimeDelta = TimeDelta::hours(1);
const LOOK_AT_CLOCK_EVERY: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);
/// A message that was admitted at a draft's last moment has long been logged or refused by then.
const DRAFT_GRACE: TimeDelta = TimeDelta::minutes(10);

impl Erasures {
    /// Runs a round at once, and then one an hour. Several nodes may do so at the same time. With a `retention`, a chain
    /// is erased that long after its last change.
    pub async fn keep_up(self: Arc<Self>, retention: Option<TimeDelta>) -> Infallible {
        let mut last: Option<Timestamp> = None;
        loop {
            let now = self.exchange.now();
            if last.is_some_and(|last| now.since(last).abs() < ROUND_EVERY) {
                tokio::time::sleep(LOOK_AT_CLOCK_EVERY).await;
            } else if let Err(error) = self.round(retention).await {
                tracing::warn!(%error, "erasure could not go on, and will be tried again");
                tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            } else {
                last = Some(now);
            }
        }
    }

    async fn round(&self, retention: Option<TimeDelta>) -> Result<(), Failure> {
        if !self.exchange.has_erasure().await? {
            return Ok(());
        }
        self.drop_unquoted().await?;
        self.go_on_with_orders().await?;
        if let Some(retention) = retention {
            self.erase_older_than(retention).await?;
        }
        self.shred_all_erased().await
    }

    /// Returns the next value that is at least `age` old. Values are in the order of storing, so the first younger one
    /// ends the search. One from the future, which a clock that was set back leaves, is passed over.
    async fn next_older(
        &self,
        pattern: &Pattern,
        mut after: u64,
        age: TimeDelta,
    ) -> Result<Option<Item>, Failure> {
        while let Some(item) = self.erasable.next(pattern, after).await? {
            let now = self.exchange.now();
            if item.label.time <= now {
                return Ok((now.since(item.label.time) >= age).then_some(item));
            }
            after = item.place;
        }
        Ok(None)
    }

    async fn drop_unquoted(&self) -> Result<(), Failure> {
        let (drafts, mut after) = (Pattern::in_any_chain().kind(Kind::Draft), 0);
        while let Some(draft) = self.next_older(&drafts, after, DRAFT_LIFETIME + DRAFT_GRACE).await? {
            after = draft.place;
            if let Some(chain) = &draft.label.folder.chain
                && self.is_quoted(chain, Digest::of(&draft.content)).await?
            {
                self.erasable.keep(&draft).await?;
                // Another node may have erased the chain since the draft was read.
                for erased in
                    self.exchange.read().await?.0.erasures_in(&Context::Chain(chain.clone())).await?
                {
                    self.shred(&erased).await?;
                }
            }
            self.erasable.store.shred(draft.place).await?;
        }
        Ok(())
    }

    async fn is_quoted(&self, chain: &ChainId, hash: Digest) -> Result<bool, Failure> {
        let mut quoted = Lookup::default();
        self.exchange.read().await?.0.walk(chain, |event, _| quoted.note_event(event)).await?;
        Ok(quoted.wanted().iter().any(|quote| quote.reference.0 == hash))
    }

    async fn go_on_with_orders(&self) -> Result<(), Failure> {
        let operator = self.exchange.operator()?;
        for ErasureOrder { subject, .. } in self.waiting(&operator).await? {
            let carrying_out = async {
                self.check(&operator, &subject).await?;
                while self.carry_out(&operator, &subject, Mode::Live).await?.has_more {}
                Ok(())
            };
            unless_refused(carrying_out.await)?;
        }
        Ok(())
    }

    /// Looks only at chains that have something stored, so a chain with nothing to erase gets no event.
    async fn erase_older_than(&self, retention: TimeDelta) -> Result<(), Failure> {
        let (operator, mut after, mut seen) = (self.exchange.operator()?, 0, HashSet::new());
        while let Some(item) = self.next_older(&Pattern::in_any_chain(), after, retention).await? {
            after = item.place;
            let Some(id) = item.label.folder.chain.filter(|id| seen.insert(id.clone())) else { continue };
            let chain = self.exchange.chain(&operator, &id).await?;
            if chain.is_some_and(|chain| self.exchange.now().since(chain.changed_at) >= retention) {
                unless_refused(
                    self.erase_chain(&operator, &id, None, Mode::Live, &mut ErasureProgress::default()).await,
                )?;
            }
        }
        Ok(())
    }
}

/// Lets a round go on after a refusal, such as for a participant that has been given a new agent since the order.
fn unless_refused(outcome: Result<(), Failure>) -> Result<(), Failure> {
    match outcome {
        Err(Failure::Refused(refusal)) => {
            tracing::warn!(%refusal, "an erasure was refused, and will be tried again in an hour");
            Ok(())
        }
        other => other,
    }
}
