//! Moving a sandbox's clock.

use sep_events::event::ExchangeFact;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

use crate::state::State;

pub(super) fn decide(state: &State, to: Timestamp, now: Timestamp) -> Result<Option<ExchangeFact>, Refusal> {
    if !state.genesis().is_some_and(|genesis| genesis.sandbox) {
        return Err(Code::NotFound.because("only a sandbox has a clock that can be moved"));
    }
    if to < now {
        return Err(Code::InvalidStateTransition
            .because(format_args!("now: the clock moves only forward, and reads {now}")));
    }
    Ok((to > now).then_some(ExchangeFact::ClockMoved { now: to }))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::testing::{Given, START, founding};
    use crate::{Command, Request};

    fn move_to(time: &str) -> Request {
        Request::MoveClock(time.parse().unwrap())
    }

    #[test]
    fn the_clock_moves_only_forward() {
        let given = Given::an_exchange().when_operator(move_to(START)).then(&[]);
        let given = given.when_operator(move_to("2026-03-01T00:00:00Z")).then(&["clock.moved"]);
        given.when_operator(move_to(START)).then_refused(Code::InvalidStateTransition, "forward");
    }

    #[test]
    fn production_has_no_clock_to_move() {
        let given = Given::nothing().when_commanded(&Command::Create(founding(false))).accepted();
        given.when_operator(move_to("2030-01-01T00:00:00Z")).then_refused(Code::NotFound, "sandbox");
    }
}
