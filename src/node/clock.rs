//! A wall clock that believes a leap only once it has lasted.
//!
//! The log's time does not go back by itself. So a few seconds of a clock that is a year ahead would fire every deadline,
//! and then freeze the exchange for a year.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use sep_engine::State;
use sep_engine::writer::RealTime;
use sep_events::time::{TimeDelta, Timestamp};

/// The wall clock may differ from the time that has passed by this much, and is still believed at once.
const TOLERANCE: TimeDelta = TimeDelta::minutes(1);
const TIME_TO_CONFIRM: TimeDelta = TimeDelta::seconds(30);
/// At a start, only the log says what time it was. A longer gap than this is taken for a leap.
const USUAL_GAP: TimeDelta = TimeDelta::days(1);
const POLL: Duration = Duration::from_millis(250);

#[derive(Clone, Copy)]
struct Reading {
    wall: Timestamp,
    /// The time since the machine started. It counts sleep, and nobody can set it.
    uptime: TimeDelta,
}

impl Reading {
    fn now() -> Self {
        let uptime = Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default();
        Self { wall: Timestamp::now(), uptime: TimeDelta::from_std(uptime).unwrap_or_default() }
    }

    /// Returns what the wall clock would read at `later` if nobody had set it.
    fn carried_to(self, later: Self) -> Timestamp {
        self.wall.plus(later.uptime - self.uptime)
    }

    fn agrees_with(self, later: Self) -> bool {
        later.wall.since(self.carried_to(later)).abs() <= TOLERANCE
    }
}

struct Belief {
    trusted: Reading,
    /// The first reading after a leap that is not confirmed yet.
    leap: Option<Reading>,
}

impl Belief {
    /// Takes a reading, and returns the time to go by.
    fn update(&mut self, now: Reading) -> Timestamp {
        let leap = self.leap.filter(|leap| leap.agrees_with(now)).unwrap_or(now);
        if self.trusted.agrees_with(now) || now.uptime - leap.uptime >= TIME_TO_CONFIRM {
            *self = Self { trusted: now, leap: None };
        } else {
            self.leap = Some(leap);
        }
        self.trusted.carried_to(now)
    }
}

#[derive(Clone)]
pub(super) struct Clock(Arc<Mutex<Belief>>);

impl Clock {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Belief { trusted: Reading::now(), leap: None })))
    }

    pub(super) fn now(&self) -> Timestamp {
        // The reading is taken under the lock, so that readings arrive in order.
        let mut belief = self.lock();
        belief.update(Reading::now())
    }

    pub(super) fn real_time(&self) -> RealTime {
        let clock = self.clone();
        Arc::new(move || clock.now())
    }

    /// Returns what the wall clock reads, if it has leapt and the leap is not confirmed yet.
    pub(super) fn unconfirmed_leap(&self) -> Option<Timestamp> {
        self.now();
        self.lock().leap.map(|leap| leap.wall)
    }

    /// Waits, if the wall clock is far past the log's last event, until it is put right or has lasted.
    pub(super) async fn confirm_since(&self, last_event: Timestamp) {
        let began = Reading::now();
        let is_doubtful = |now: Reading| now.wall.since(last_event) > USUAL_GAP;
        if is_doubtful(began) {
            tracing::warn!(
                "the clock reads {}, and the log's last event is from {last_event}; waiting {} seconds in case the clock is wrong (--trust-clock skips this)",
                began.wall,
                TIME_TO_CONFIRM.num_seconds()
            );
        }
        let mut now = began;
        while is_doubtful(now) && now.uptime - began.uptime < TIME_TO_CONFIRM {
            tokio::time::sleep(POLL).await;
            now = Reading::now();
        }
        // A clock that has only just gone further ahead must last like any other leap.
        let trusted = if now.wall <= began.carried_to(now) { now } else { began };
        *self.lock() = Belief { trusted, leap: None };
    }

    fn lock(&self) -> MutexGuard<'_, Belief> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Returns the time of the log's last event, unless the log is empty or its clock is a sandbox's.
pub(super) fn last_real_time(state: &State) -> Option<Timestamp> {
    state.genesis().filter(|genesis| !genesis.sandbox).map(|_| state.now(Timestamp::EPOCH))
}

#[cfg(test)]
mod tests {
    use super::*;

    const YEAR: i64 = 365 * 86_400;

    /// Takes readings of the wall clock and of the uptime, and returns the time gone by at each, all in seconds.
    fn believed<const N: usize>(readings: [(i64, i64); N]) -> [i64; N] {
        let reading = |(wall, uptime)| Reading {
            wall: Timestamp::from_unix_seconds(2 * YEAR + wall).unwrap(),
            uptime: TimeDelta::seconds(uptime),
        };
        let mut belief = Belief { trusted: reading((0, 0)), leap: None };
        readings.map(|each| belief.update(reading(each)).unix_seconds() - 2 * YEAR)
    }

    #[test]
    fn a_leap_that_is_put_right_leaves_no_trace() {
        for leap in [YEAR, -YEAR] {
            assert_eq!(believed([(1, 1), (leap + 2, 2), (leap + 31, 31), (32, 32)]), [1, 2, 31, 32]);
        }
    }

    #[test]
    fn a_leap_that_lasts_is_believed() {
        assert_eq!(believed([(YEAR, 1), (YEAR + 29, 30), (YEAR + 30, 31)]), [1, 30, YEAR + 30]);
    }

    #[test]
    fn each_new_leap_must_last_by_itself() {
        assert_eq!(believed([(YEAR, 1), (2 * YEAR, 25), (2 * YEAR + 15, 40)]), [1, 25, 40]);
    }

    #[test]
    fn sleep_and_a_small_step_are_believed_at_once() {
        assert_eq!(believed([(YEAR, YEAR), (YEAR + 61, YEAR + 1)]), [YEAR, YEAR + 61]);
    }
}
