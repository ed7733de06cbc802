//! A copy of a peer's offerings, pulled when a search needs it and kept for as long as the peer allows.

use sep_engine::search::Search;
use sep_events::sadar::QueryScope;
use sep_outbound::Failed;
use serde_json::json;
use tokio::time::Instant;

use super::config::MAX_PAGE_SIZE;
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
    pub scope: QueryScope,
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
    pub(super) fn matching(&self, search: &Search) -> Vec<Found> {
        let age = self.age();
        let left = |found: &Found| found.ttl_seconds.min(self.ttl_seconds).saturating_sub(age);
        let matching =
            self.items.iter().filter(|found| found.answers(search)).take(MAX_PAGE_SIZE as usize + 1);
        tokio::task::block_in_place(|| {
            matching.map(|found| Found { ttl_seconds: left(found), ..found.clone() }).collect()
        })
    }

    pub(super) fn is_complete(&self) -> bool {
        self.next.is_none()
    }

    /// Whether the replica must be pulled afresh before `matches`, which it has just given, are shown.
    pub(super) fn is_out_of_date(&self, matches: &[Found]) -> bool {
        let has_lapsed_item = self.is_complete() && matches.iter().any(|found| found.ttl_seconds == 0);
        has_lapsed_item || self.age() >= self.ttl_seconds
    }

    /// Returns the cursor of the page to pull next. It fails if the replica has no room for another.
    pub(super) fn next_page(&self) -> Result<Option<u64>, Failed> {
        if !self.is_complete() && (self.pages >= MAX_PAGES || self.bytes >= MAX_BYTES) {
            return Err(format!("its replica stops at {MAX_PAGES} pages or {} MiB", MAX_BYTES >> 20));
        }
        Ok(self.next)
    }

    pub(super) fn add(&mut self, Pulled { items, next }: Pulled, ttl_seconds: u32, scope: QueryScope) {
        self.bytes += json!(items).to_string().len();
        self.pages += 1;
        self.items.extend(items);
        (self.next, self.ttl_seconds, self.scope) = (next, ttl_seconds, scope);
    }
}
