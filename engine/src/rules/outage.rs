//! Detects outages. While any deadline is pending, the exchange writes a heartbeat whenever the log goes
//! quiet. A long gap between events therefore means that every node was down, and an auditor can see it too.

use sep_events::event::{ExchangeFact, Outage};
use sep_events::time::{TimeDelta, Timestamp};

use crate::state::State;

const HEARTBEAT: TimeDelta = TimeDelta::minutes(2);
/// A longer gap between events counts as an outage, and moves deadlines.
const TOLERATED: TimeDelta = TimeDelta::minutes(5);

pub(super) fn notice(state: &State, now: Timestamp) -> Option<ExchangeFact> {
    let from = state.last_known_up()?;
    match now.since(from) {
        silence if silence > TOLERATED => Some(ExchangeFact::Resumed(Outage { from, to: now })),
        silence if silence >= HEARTBEAT => Some(ExchangeFact::Heartbeat {}),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::next_deadline;
    use crate::testing::{Given, Patch as _, confirm, founding, hybrid, ring};

    fn in_production() -> Given {
        Given::founded(founding(false))
    }

    fn deadline(given: &Given) -> String {
        next_deadline(given.chain()).unwrap().to_string()
    }

    #[test]
    fn a_quiet_exchange_shows_that_it_is_up_only_while_a_deadline_waits() {
        in_production().when_real_time_is("2026-03-01T00:00:00Z").then(&[]);
        let given = in_production().and("broker", ring()).when_real_time_is("2026-02-05T14:31:59Z").then(&[]);
        let given = given.when_real_time_is("2026-02-05T14:35:00Z").then(&["exchange.heartbeat"]);
        assert_eq!(deadline(&given), "2026-02-08T18:00:00Z");
    }

    #[test]
    fn a_deadline_that_fell_in_an_outage_moves_by_its_length_and_does_not_fire() {
        let given = in_production().and("broker", ring()).and("broker", ring().with("/chain_id", "other"));
        let given = given.when_real_time_is("2026-02-15T14:30:00Z").then(&[
            "exchange.resumed",
            "chain.extended",
            "chain.extended",
        ]);
        assert_eq!(deadline(&given), "2026-02-18T18:00:00Z");
        given.when("a", confirm("a")).then(&["chain.confirmed"]);
    }

    #[test]
    fn outages_add_up_and_do_not_touch_a_clock_that_starts_later() {
        let given = in_production().and_committed(ring()).and_satisfied("bc").and_satisfied("ca");
        let given = given.when_real_time_is("2026-02-06T14:30:00Z").accepted().and_delivered("ab");
        assert_eq!(deadline(&given), "2026-02-20T14:30:00Z");
        let given = given
            .when_real_time_is("2026-02-07T14:30:00Z")
            .accepted()
            .when_real_time_is("2026-02-07T15:30:00Z")
            .accepted();
        assert_eq!(deadline(&given), "2026-02-21T15:30:00Z");
    }

    #[test]
    fn no_provider_is_a_no_show_for_an_outage_but_a_hold_lapses_all_the_same() {
        let given = in_production().and_committed(hybrid()).and_held_until("pay", "2026-02-12T14:30:00Z");
        let given = given.when_real_time_is("2026-03-20T00:00:00Z").accepted();
        assert!(given.chain().is_on_course() && given.payment("pay").hold.is_none());
    }
}
