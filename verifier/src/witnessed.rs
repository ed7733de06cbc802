//! Holds a log to the checkpoints that witnesses have cosigned, and to their clocks.

use sep_events::event::Recorded;
use sep_events::time::Timestamp;
use serde::Serialize;

use super::policy::{Cosignature, Vouched};
use super::{Flaw, Hash};

/// What the witnesses vouch for.
#[derive(Clone, Debug, Serialize)]
pub struct Witnessed {
    /// They had seen no other history, and no later event, as of this time.
    pub as_of: Timestamp,
    /// Their cosignatures on the last event's checkpoint.
    pub cosignatures: Vec<Cosignature>,
    /// How many events the first cosigned checkpoint covers. All that is known of when those happened is that it was
    /// by `first_seen`.
    pub first_size: u64,
    pub first_seen: Timestamp,
    /// No later event happened more than this long after the time that it states.
    pub backdating_seconds: i64,
}

pub(super) struct Follower<'a> {
    /// The checkpoints that the log has yet to reach, largest first.
    ahead: Vec<&'a Vouched>,
    reached: u64,
    /// The earliest time that an event has stated since the last checkpoint.
    earliest: Option<Timestamp>,
    so_far: Option<Witnessed>,
}

impl<'a> Follower<'a> {
    pub(super) fn new(checkpoints: &'a [Vouched]) -> Self {
        let mut ahead: Vec<_> = checkpoints.iter().collect();
        ahead.sort_by_key(|vouched| std::cmp::Reverse((vouched.claim.size, vouched.seen_by)));
        Self { ahead, reached: 0, earliest: None, so_far: None }
    }

    /// Takes the next event, with the log's origin and a way to get the root that includes it.
    pub(super) fn take(
        &mut self,
        event: &Recorded,
        origin: &str,
        root: impl Fn() -> Hash,
    ) -> Result<(), Flaw> {
        let (sequence, time) = (event.head.sequence, event.event.time);
        self.earliest = Some(self.earliest.unwrap_or(time).min(time));
        while let Some(vouched) = self.ahead.pop_if(|next| next.claim.size == sequence) {
            if vouched.claim.origin != origin || vouched.claim.root != root() {
                return Err(Flaw::WitnessedOther);
            }
            let late =
                self.earliest.take().map_or(0, |earliest| vouched.seen_by.since(earliest).num_seconds() + 1);
            let (first_size, first_seen, backdating_seconds) = match &self.so_far {
                Some(before) => (before.first_size, before.first_seen, before.backdating_seconds.max(late)),
                None => (sequence, vouched.seen_by, 0),
            };
            let (as_of, cosignatures) = (vouched.as_of, vouched.cosignatures.clone());
            self.so_far = Some(Witnessed { as_of, cosignatures, first_size, first_seen, backdating_seconds });
            self.reached = sequence;
        }
        Ok(())
    }

    /// Requires the witnesses to vouch for the whole of a log of `size` events. A flaw comes with its place.
    pub(super) fn finish(self, size: u64) -> Result<Witnessed, (u64, Flaw)> {
        match (self.ahead.first(), self.so_far) {
            (Some(largest), _) => Err((size + 1, Flaw::CutShort(largest.claim.size))),
            (None, Some(witnessed)) if self.reached == size => Ok(witnessed),
            _ => Err((self.reached + 1, Flaw::Unwitnessed)),
        }
    }
}
