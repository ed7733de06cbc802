//! Fixed-window rate limits. A window opens with the first use after the previous window closed.

use sep_events::refusal::{Allowance, Code, Refusal};
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};

/// How much may be used in one window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quota {
    /// The unit for error messages, such as "proposals an hour". It completes "the limit of N ...".
    pub what: &'static str,
    pub limit: u64,
    pub window: TimeDelta,
}

/// What has been used in the latest window. It does not depend on the limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    until: Timestamp,
    used: u64,
}

impl Default for Usage {
    fn default() -> Self {
        Self { until: Timestamp::EPOCH, used: 0 }
    }
}

impl Quota {
    #[must_use]
    pub fn times(self, factor: u64) -> Self {
        Self { limit: self.limit.saturating_mul(factor), ..self }
    }

    pub fn spend(self, usage: &mut Usage, cost: u64, now: Timestamp) {
        *usage = self.current(*usage, now);
        usage.used = usage.used.saturating_add(cost);
    }

    pub fn left(self, usage: Usage, now: Timestamp) -> Allowance {
        let Usage { until, used } = self.current(usage, now);
        Allowance {
            limit: self.limit,
            remaining: self.limit.saturating_sub(used),
            seconds_to_reset: until.since(now).num_milliseconds().unsigned_abs().div_ceil(1000),
        }
    }

    pub fn check(self, usage: Usage, cost: u64, now: Timestamp) -> Result<(), Refusal> {
        let left = self.left(usage, now);
        if cost <= left.remaining {
            return Ok(());
        }
        let reason = format!(
            "past the limit of {} {}; try again in {} seconds",
            self.limit, self.what, left.seconds_to_reset
        );
        Err(Refusal { allowance: Some(left), ..Code::RateLimited.because(reason) })
    }

    fn current(self, usage: Usage, now: Timestamp) -> Usage {
        // A window that opened far ahead is from a clock that has since been put right.
        let is_open = now < usage.until && usage.until.since(now) <= self.window * 2;
        if is_open { usage } else { Usage { until: now.plus(self.window), used: 0 } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_opens_with_its_first_use_and_refills_when_it_ends() {
        let quota = Quota { what: "calls a minute", limit: 3, window: TimeDelta::minutes(1) };
        let at = |milliseconds| Timestamp::EPOCH.plus(TimeDelta::milliseconds(milliseconds));
        let mut usage = Usage::default();
        quota.spend(&mut usage, 2, at(10_000));

        assert_eq!(quota.check(usage, 1, at(69_999)), Ok(()));
        assert_eq!(
            quota.check(usage, 2, at(69_999)).unwrap_err().allowance,
            Some(Allowance { limit: 3, remaining: 1, seconds_to_reset: 1 })
        );
        assert_eq!(quota.check(usage, 3, at(70_000)), Ok(()));
    }
}
