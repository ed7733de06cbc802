//! The last append, if NATS never said that it was stored.
//!
//! After a failed write to its disk, a stream answers every question as usual, and ignores every append until
//! its server restarts. So the only test of a stream is an append, and the only safe one is the batch that
//! failed: its senders were told that it may have been stored, and the fence admits it once at most.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sep_engine::log::Unreachable;
use sep_events::event::SignedEvent;
use tokio::time::Instant;

#[derive(Clone, Debug)]
pub(super) struct Failed {
    pub after: u64,
    pub events: Arc<[SignedEvent]>,
    /// When appends at this place in the log first failed.
    pub since: Instant,
    pub cause: Unreachable,
}

#[derive(Clone, Debug, Default)]
pub(super) struct FailedAppend(Arc<Mutex<Option<Failed>>>);

impl FailedAppend {
    pub(super) fn get(&self) -> Option<Failed> {
        self.lock().clone()
    }

    pub(super) fn note(&self, after: u64, events: &[SignedEvent], cause: &Unreachable) {
        let mut failed = self.lock();
        let since =
            failed.as_ref().filter(|old| old.after == after).map_or_else(Instant::now, |old| old.since);
        *failed = Some(Failed { after, events: events.into(), since, cause: cause.clone() });
    }

    /// Forgets the failure if the log has grown since, whoever wrote to it.
    pub(super) fn note_end_of_log(&self, sequence: u64) {
        self.lock().take_if(|failed| sequence > failed.after);
    }

    fn lock(&self) -> MutexGuard<'_, Option<Failed>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
