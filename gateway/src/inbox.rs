//! A participant's inbox. The exchange signs each message when it is read.

use std::sync::Arc;

use futures_util::Stream;
use schemars::JsonSchema;
use sep_engine::log::Unreachable;
use sep_engine::writer::{Archive as _, Failure};
use sep_events::authority::{Authority, Scope};
use sep_events::json::Signed;
use sep_events::refusal::Refusal;
use sep_projections::views::InboxMessage;
use sep_projections::{Page, Paging};
use serde::Serialize;
use serde_json::json;

use crate::call::Peer;
use crate::exchange::{Exchange, POLL_INTERVAL};
use crate::principal::Principal;
use crate::security::{Entry, Kind, SecurityLog};
use crate::texts::Texts;
use crate::throttle::Throttle;

#[derive(Debug, Serialize, JsonSchema)]
pub struct InboxItem {
    /// The sequence of the event that the message is about.
    pub sequence: u64,
    pub message: Signed<InboxMessage>,
}

#[derive(Debug)]
pub struct Inbox {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) texts: Arc<Texts>,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) security: Arc<SecurityLog>,
}

impl Inbox {
    pub async fn page(
        &self,
        peer: Peer,
        viewer: &Authority,
        paging: Paging,
    ) -> Result<Page<InboxItem>, Failure> {
        viewer.require_any(&Scope::TAKING_PART)?;
        self.exchange.read().await?;
        let page = self.signed_inbox(viewer, paging).await?;
        self.record_delivery(peer, viewer, &page.items);
        Ok(page)
    }

    /// Waits for the first message after `after`.
    pub async fn next(&self, viewer: &Authority, after: u64) -> Result<InboxItem, Failure> {
        let mut items = self.next_items(viewer, Paging { after, limit: Some(1) }).await?;
        Ok(items.pop().ok_or_else(Unreachable::late)?)
    }

    /// Streams pages of messages as they arrive. If the principal stops being valid, the stream ends with an
    /// error that says why. If the node stops, the stream just ends.
    pub fn follow(
        self: Arc<Self>,
        peer: Peer,
        principal: Principal,
        after: u64,
    ) -> Result<impl Stream<Item = Result<Vec<InboxItem>, Refusal>>, Refusal> {
        principal.authority.require_any(&Scope::TAKING_PART)?;
        let counted = self.throttle.open_stream(&principal.authority)?;
        Ok(futures_util::stream::try_unfold(
            (self, principal, after, counted),
            move |(inbox, principal, after, counted)| async move {
                let items = tokio::select! {
                    biased;
                    reason = inbox.exchange.ended(&principal) => return Err(reason),
                    () = inbox.exchange.closing.cancelled() => return Ok(None),
                    items = inbox.next_items(&principal.authority, Paging { after, limit: None }) => items.unwrap_or_default(),
                };
                inbox.record_delivery(peer, &principal.authority, &items);
                Ok(items
                    .last()
                    .map(|last| last.sequence)
                    .map(|after| (items, (inbox, principal, after, counted))))
            },
        ))
    }

    async fn next_items(&self, viewer: &Authority, paging: Paging) -> Result<Vec<InboxItem>, Failure> {
        let mut position = self.exchange.store.position();
        loop {
            position.mark_unchanged();
            let items = self.signed_inbox(viewer, paging).await?.items;
            if !items.is_empty() {
                return Ok(items);
            }
            // The store owns the channel's sender, so the channel cannot close.
            let _ = tokio::join!(position.changed(), tokio::time::sleep(POLL_INTERVAL));
        }
    }

    async fn signed_inbox(&self, viewer: &Authority, paging: Paging) -> Result<Page<InboxItem>, Failure> {
        let page = self.exchange.store.inbox(viewer, paging).await?;
        let Page { items: unsigned, next } = self.texts.reveal_page(page).await?;
        let mut items = Vec::with_capacity(unsigned.len());
        for (sequence, message) in unsigned {
            items.push(InboxItem { sequence, message: Signed::new(&message, &self.exchange.key) });
            tokio::task::consume_budget().await;
        }
        Ok(Page { items, next })
    }

    fn record_delivery(&self, peer: Peer, viewer: &Authority, items: &[InboxItem]) {
        if let Some((first, last)) = items.first().zip(items.last()) {
            let details = json!({"first": first.sequence, "last": last.sequence, "count": items.len()});
            self.security.record(Entry::new(Kind::MessagesDelivered, peer.address, details).by(viewer));
        }
    }
}
