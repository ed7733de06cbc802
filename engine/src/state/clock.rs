//! The exchange's clock, as a function of the log and of real time.

use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Clock {
    pace: Pace,
    last_event: Timestamp,
    /// The time of the last event, or the time that the clock was last moved to, so that a jump does
    /// not look like an outage.
    last_alive: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Pace {
    /// Only a sandbox is ever ahead of real time.
    Running {
        ahead: TimeDelta,
    },
    Standing(Timestamp),
}

impl Clock {
    pub(crate) fn new(standing_at: Option<Timestamp>) -> Self {
        let pace = standing_at.map_or(Pace::Running { ahead: TimeDelta::zero() }, Pace::Standing);
        let start = standing_at.unwrap_or(Timestamp::EPOCH);
        Self { pace, last_event: start, last_alive: start }
    }

    /// Returns the exchange's time. It is never before the last event, even if the system clock steps back.
    pub(crate) fn now(self, real: Timestamp) -> Timestamp {
        let reading = match self.pace {
            Pace::Running { ahead } => real.plus(ahead),
            Pace::Standing(time) => time,
        };
        reading.max(self.last_event)
    }

    pub(crate) fn last_event(self) -> Timestamp {
        self.last_event
    }

    pub(crate) fn last_alive(self) -> Timestamp {
        self.last_alive
    }

    pub(crate) fn note_event(&mut self, event_time: Timestamp) {
        self.last_event = self.last_event.max(event_time);
        self.last_alive = self.last_alive.max(event_time);
    }

    pub(crate) fn set_back(&mut self, now: Timestamp) {
        (self.last_event, self.last_alive) = (now, now);
    }

    pub(crate) fn jump(&mut self, from: Timestamp, to: Timestamp) {
        self.last_alive = to;
        self.pace = match self.pace {
            Pace::Running { ahead } => {
                Pace::Running { ahead: ahead.checked_add(&to.since(from)).unwrap_or(ahead) }
            }
            Pace::Standing(_) => Pace::Standing(to),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(number: i64) -> Timestamp {
        Timestamp::EPOCH.plus(TimeDelta::days(number))
    }

    #[test]
    fn a_standing_clock_ignores_real_time_until_it_is_moved() {
        let mut clock = Clock::new(Some(day(5)));
        assert_eq!(clock.now(day(100)), day(5));
        clock.jump(day(5), day(8));
        assert_eq!(clock.now(day(200)), day(8));
    }

    #[test]
    fn a_running_clock_runs_on_from_where_it_was_moved_to() {
        let mut clock = Clock::new(None);
        clock.jump(day(5), day(8));
        assert_eq!(clock.now(day(6)), day(9));
    }

    #[test]
    fn time_does_not_follow_the_system_backwards() {
        let mut clock = Clock::new(None);
        clock.note_event(day(5));
        assert_eq!(clock.now(day(4)), day(5));
    }
}
