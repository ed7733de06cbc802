//! A participant's messages, signed as they are read.

use std::sync::Arc;
use std::time::Duration;

use futures_util::Stream;
use sep_engine::log::Unreachable;
use sep_engine::writer::{Archive as _, Failure};
use sep_events::authority::{Authority, Scope};
use sep_events::json::Signed;
use sep_events::refusal::Refusal;
use sep_projections::views::InboxMessage;
use sep_projections::{Page, Paging, StoreError};
use serde::Serialize;
use serde_json::json;

use super::{Gateway, Peer};
use crate::identity::tokens::Principal;
use crate::security::{Entry, Kind};

/// The least time between two looks for news.
pub(crate) const PACE: Duration = Duration::from_millis(100);

#[derive(Debug, Serialize, schemars::JsonSchema)]
pub(crate) struct Item {
    pub sequence: u64,
    pub message: Signed<InboxMessage>,
}

impl Gateway {
    pub(crate) async fn inbox(
        &self,
        peer: Peer,
        viewer: &Authority,
        paging: Paging,
    ) -> Result<Page<Item>, Failure> {
        viewer.require_any(&Scope::TAKING_PART)?;
        self.read().await?;
        let page = self.signed_inbox(viewer, paging).await.map_err(Unreachable::from)?;
        self.record_delivery(peer, viewer, &page.items);
        Ok(page)
    }

    /// Waits for the first message after `after`.
    pub(crate) async fn next_in_inbox(&self, viewer: &Authority, after: u64) -> Result<Item, Failure> {
        let mut items =
            self.next_items(viewer, Paging { after, limit: Some(1) }).await.map_err(Unreachable::from)?;
        Ok(items.pop().ok_or_else(Unreachable::late)?)
    }

    /// Pages as they arrive. The last item is an error that says why the principal has ended, unless
    /// it is the node that stops.
    pub(crate) fn follow_inbox(
        self: Arc<Self>,
        peer: Peer,
        principal: Principal,
        after: u64,
    ) -> Result<impl Stream<Item = Result<Vec<Item>, Refusal>>, Refusal> {
        principal.authority.require_any(&Scope::TAKING_PART)?;
        let counted = self.open_stream(&principal.authority)?;
        Ok(futures_util::stream::try_unfold(
            (self, principal, after, counted),
            move |(gateway, principal, after, counted)| async move {
                let items = tokio::select! {
                    biased;
                    reason = gateway.ended(&principal) => return Err(reason),
                    () = gateway.closing.cancelled() => return Ok(None),
                    items = gateway.next_items(&principal.authority, Paging { after, limit: None }) => items.unwrap_or_default(),
                };
                gateway.record_delivery(peer, &principal.authority, &items);
                Ok(items
                    .last()
                    .map(|last| last.sequence)
                    .map(|after| (items, (gateway, principal, after, counted))))
            },
        ))
    }

    async fn next_items(&self, viewer: &Authority, paging: Paging) -> Result<Vec<Item>, StoreError> {
        let mut position = self.store.position();
        loop {
            position.mark_unchanged();
            let items = self.signed_inbox(viewer, paging).await?.items;
            if !items.is_empty() {
                return Ok(items);
            }
            // The sender lives in the store, so the channel cannot close.
            let _ = tokio::join!(position.changed(), tokio::time::sleep(PACE));
        }
    }

    async fn signed_inbox(&self, viewer: &Authority, paging: Paging) -> Result<Page<Item>, StoreError> {
        let Page { items: unsigned, next } = self.store.inbox(viewer, paging).await?;
        let mut items = Vec::with_capacity(unsigned.len());
        for (sequence, message) in unsigned {
            items.push(Item { sequence, message: Signed::new(&message, &self.key) });
            tokio::task::consume_budget().await;
        }
        Ok(Page { items, next })
    }

    fn record_delivery(&self, peer: Peer, viewer: &Authority, items: &[Item]) {
        if let Some((first, last)) = items.first().zip(items.last()) {
            let details = json!({"first": first.sequence, "last": last.sequence, "count": items.len()});
            self.security.record(Entry::new(Kind::MessagesDelivered, peer.address, details).by(viewer));
        }
    }
}
