//! The operator brings back an exchange that once believed a clock that was ahead.

use sep_events::event::ExchangeFact;
use sep_events::refusal::Refusal;
use sep_events::time::{TimeDelta, Timestamp};

use super::rulebook::ExchangeRules;
use super::turn::invalid_transition;
use crate::state::State;

/// One node's clock may be a little ahead of another's.
const TOLERATED_LEAD: TimeDelta = TimeDelta::minutes(5);

/// Returns whether a log whose time is `logged` is ahead of the true time.
pub fn is_ahead(logged: Timestamp, real: Timestamp) -> bool {
    logged.since(real) > TOLERATED_LEAD
}

/// Returns `None` if the exchange is not ahead of `to`, so that asking twice is safe.
pub(super) fn decide(state: &State, to: Timestamp) -> Result<Option<ExchangeFact>, Refusal> {
    if !is_ahead(state.last_event(), to) {
        return Ok(None);
    }
    if state.genesis().is_some_and(|genesis| genesis.sandbox) {
        return Err(invalid_transition("a sandbox's clock moves only forward"));
    }
    if !ExchangeRules::of(state).sets_clock_back {
        return Err(invalid_transition(
            "version 1 of the rules cannot set the clock back; run `sep rules adopt` first",
        ));
    }
    Ok(Some(ExchangeFact::ClockSetBack { now: to }))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use sep_events::version::RulesVersion;

    use crate::command::{Founding, Request};
    use crate::rules::next_deadline;
    use crate::testing::{Given, Patch as _, When, confirm, founding, ring};

    const FALSE_FUTURE: &str = "2027-02-05T14:30:00Z";
    /// One day after the exchange's founding.
    const TRUE_TIME: &str = "2026-02-06T14:30:00Z";

    fn ahead(given: Given) -> Given {
        given.when_real_time_is(FALSE_FUTURE).accepted()
    }

    fn when_set_back(given: Given) -> When {
        let given = given.when_real_time_is(TRUE_TIME).accepted();
        given.when_operator(Request::SetClockBack(TRUE_TIME.parse().unwrap()))
    }

    fn deadline(given: &Given) -> String {
        next_deadline(given.chain()).unwrap().to_string()
    }

    #[test]
    fn a_deadline_moves_only_by_the_time_that_was_really_lost() {
        let given = ahead(Given::founded(founding(false)).and("broker", ring()));
        assert_eq!(deadline(&given), "2027-02-08T18:00:00Z");
        let given = when_set_back(given).then(&["clock.set_back", "chain.rewound"]);
        assert_eq!([given.now().to_string(), deadline(&given)], [TRUE_TIME, "2026-02-09T18:00:00Z"]);

        let given = given.and("a", confirm("a")).and("broker", ring().with("/chain_id", "next"));
        when_set_back(given).then(&[]);
    }

    #[test]
    fn a_wait_that_began_in_the_false_future_starts_afresh() {
        let given = Given::founded(founding(false)).and_committed(ring());
        let given = ahead(given.and_satisfied("bc").and_satisfied("ca")).and_delivered("ab");
        assert_eq!(deadline(&when_set_back(given).accepted()), "2026-02-20T14:30:00Z");
    }

    #[test]
    fn a_sandbox_and_version_1_are_refused() {
        when_set_back(Given::a_proposed_ring().at(FALSE_FUTURE))
            .then_refused(Code::InvalidStateTransition, "only forward");
        let old = Given::founded(Box::new(Founding { rules: RulesVersion::FIRST, ..*founding(false) }));
        let old = ahead(old.and("broker", ring()));
        when_set_back(old.clone()).then_refused(Code::InvalidStateTransition, "sep rules adopt");
        when_set_back(old.and_operator(Request::AdoptRules(RulesVersion::NEWEST)))
            .then(&["clock.set_back", "chain.rewound"]);
    }
}
