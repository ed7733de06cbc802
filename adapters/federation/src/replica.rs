//! A copy of a peer's offerings, pulled when a search needs it and kept for as long as the peer allows.

use std::time::Duration;

use sep_engine::search::Search;
use sep_events::sadar::QueryScope;
use sep_outbound::Failed;
use serde_json::json;
use tokio::time::Instant;

use super::Federation;
use super::config::MAX_PAGE_SIZE;
use super::peer::Peer;
use super::results::Results;
use super::wire::{Found, Pulled};

const MAX_PAGES: usize = 100;
const MAX_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct Replica {
    items: Vec<Found>,
    /// The cursor at which the pull resumes, so that an interrupted pull loses nothing. It is `None` once the
    /// replica is complete.
    next: Option<u64>,
    pages: usize,
    bytes: usize,
    scope: QueryScope,
    began: Instant,
    ttl_seconds: u32,
}

impl Replica {
    pub(super) fn empty() -> Self {
        let (scope, began) = (QueryScope::default(), Instant::now());
        Self { items: Vec::new(), next: Some(0), pages: 0, bytes: 0, scope, began, ttl_seconds: 0 }
    }

    fn age(&self) -> u32 {
        u32::try_from(self.began.elapsed().as_secs()).unwrap_or(u32::MAX)
    }

    /// Returns the matching offerings, each with its remaining TTL. It returns up to one more than a page, so
    /// that the caller can tell when the results were truncated.
    fn matching(&self, search: &Search) -> Vec<Found> {
        let age = self.age();
        let left = |found: &Found| found.ttl_seconds.min(self.ttl_seconds).saturating_sub(age);
        let matching =
            self.items.iter().filter(|found| found.answers(search)).take(MAX_PAGE_SIZE as usize + 1);
        tokio::task::block_in_place(|| {
            matching.map(|found| Found { ttl_seconds: left(found), ..found.clone() }).collect()
        })
    }
}

impl Federation {
    pub(super) async fn search_replica(&self, peer: &Peer, search: &Search, patience: Duration) -> Results {
        let mut replica = peer.replica.lock().await;
        let mut items = replica.matching(search);
        let has_lapsed_item = replica.next.is_none() && items.iter().any(|found| found.ttl_seconds == 0);
        if has_lapsed_item || replica.age() >= replica.ttl_seconds {
            *replica = Replica::empty();
        }
        let mut error = None;
        if replica.next.is_some() {
            error = peer.within(patience, Box::pin(self.pull(peer, &mut replica))).await.err();
            items = replica.matching(search);
        }
        Results::of(items)
            .with_gap(&peer.urn, error)
            .with_gap(&peer.urn, search.check_within(&replica.scope, "its replica").err())
    }

    async fn pull(&self, peer: &Peer, replica: &mut Replica) -> Result<(), Failed> {
        while let Some(after) = replica.next {
            if replica.pages >= MAX_PAGES || replica.bytes >= MAX_BYTES {
                return Err(format!("its replica stops at {MAX_PAGES} pages or {} MiB", MAX_BYTES >> 20));
            }
            let (Pulled { mut items, next }, link) =
                self.ask(peer, &format!("/replica?after={after}"), None).await?;
            items.retain(|found| found.registry == peer.urn);
            replica.bytes += json!(items).to_string().len();
            replica.pages += 1;
            replica.items.extend(items);
            (replica.next, replica.ttl_seconds, replica.scope) = (next, link.ttl_seconds, link.scope.clone());
        }
        Ok(())
    }
}
