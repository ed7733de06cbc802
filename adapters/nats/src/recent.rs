//! A cache of the events that this node has just appended, so that its projector need neither fetch nor parse them.

use std::collections::VecDeque;

use sep_engine::log::Entry;
use sep_events::event::SignedEvent;

use super::read::PAGE_MESSAGES;

const MAX_BYTES: usize = 4 << 20;

/// A run of consecutive events, all of which the stream has acknowledged.
#[derive(Debug, Default)]
pub(super) struct Recent {
    entries: VecDeque<Entry>,
    bytes: usize,
}

impl Recent {
    pub(super) fn add(&mut self, after: u64, events: &[SignedEvent]) {
        if self.entries.back().is_some_and(|last| last.sequence != after) {
            *self = Self::default();
        }
        for (sequence, event) in (after + 1..).zip(events) {
            self.bytes += event.body.len();
            self.entries.push_back(Entry {
                sequence,
                body: event.body.clone(),
                recorded: event.recorded.clone(),
            });
        }
        while self.bytes > MAX_BYTES
            && let Some(oldest) = self.entries.pop_front()
        {
            self.bytes -= oldest.body.len();
        }
    }

    /// Returns a page of the events after `after`. The page is empty unless the very next event is cached.
    pub(super) fn page(&self, after: u64) -> Vec<Entry> {
        let start = self.entries.binary_search_by_key(&after.saturating_add(1), |entry| entry.sequence);
        start.into_iter().flat_map(|start| self.entries.range(start..).take(PAGE_MESSAGES).cloned()).collect()
    }
}
