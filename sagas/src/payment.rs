//! The payment saga. After each event that could make an operation due, it has the rules request
//! it: a hold, its renewal, the capture, a void, a refund, or any of them again. The request is in
//! the log before any adapter hears of it.

use std::convert::Infallible;
use std::time::Duration;

use futures_util::future::join_all;
use sep_engine::Command;
use sep_engine::rules::has_payment_due;
use sep_engine::writer::{Engine, Failure};
use sep_events::event::Recorded;

use crate::{Subscription, consume};

/// The durable consumer's name. Every node shares it.
pub const CONSUMER: &str = "sep-payment-saga";

/// The types of event that `subscription` must carry.
pub use sep_engine::rules::PAYMENT_TRIGGERS as TRIGGERS;

/// How often the saga looks for work whose event it never heard of.
const SWEEP: Duration = Duration::from_secs(5);
const MAX_SWEPT_CHAINS: usize = 1000;

pub async fn run(engine: Engine, subscription: impl Subscription) -> Infallible {
    tokio::select! {
        never = consume(subscription, |recorded| react(&engine, recorded)) => never,
        never = sweep(&engine) => never,
    }
}

/// Money must not depend on nobody else pausing the consumer or taking its events.
async fn sweep(engine: &Engine) -> Infallible {
    loop {
        let due: Vec<_> =
            engine.inspect(|state| state.payments_due().take(MAX_SWEPT_CHAINS).cloned().collect());
        // Whatever fails is still due at the next sweep.
        join_all(due.into_iter().map(|id| engine.submit(Command::AdvancePayments(id)))).await;
        tokio::time::sleep(SWEEP).await;
    }
}

/// An event only says where to look. What to do is decided on the writer's state, so a repeated,
/// late or forged delivery can move no money.
pub async fn react(engine: &Engine, recorded: Recorded) -> Result<(), Failure> {
    let Some(id) = recorded.event.fact.chain_id() else { return Ok(()) };
    engine.reach(recorded.head.sequence).await?;
    if engine.inspect(|state| state.chain(id).is_some_and(has_payment_due)) {
        engine.submit(Command::AdvancePayments(id.clone())).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use futures_util::future::try_join_all;
    use sep_engine::testing::{Fault, Given, MemoryLog, hybrid, running, twice_paid};

    use super::*;

    fn requests(log: &MemoryLog) -> usize {
        log.events().iter().filter(|event| event.kind == "payment.requested").count()
    }

    #[tokio::test]
    async fn resuming_from_any_point_with_every_event_repeated_requests_just_what_is_due() {
        let captured =
            Given::an_executing_hybrid().and_satisfied("ab").and_satisfied("bc").and_satisfied("da");
        let voided = Given::committed(twice_paid())
            .and_the_saga_ran()
            .and_answered("ab", "succeeded")
            .and_answered("bc", "declined");
        for whole in [captured.and_the_saga_ran(), voided.and_the_saga_ran()] {
            let (events, first) = (whole.log(), Given::an_exchange().log().len());
            for cut in (first..events.len())
                .filter(|cut| events[*cut].event.cause != sep_events::event::Cause::Consequence)
            {
                let log = MemoryLog::holding(&events[..cut]);
                let (engine, before) = (running(&log).await, requests(&log));
                let twice = events[..cut].iter().chain(&events[..cut]).cloned();
                try_join_all(twice.map(|event| react(&engine, event))).await.unwrap();

                let due = events[cut..].iter().take_while(|event| event.kind == "payment.requested").count();
                assert_eq!(requests(&log) - before, due, "resumed before event {}", cut + 1);
            }
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_payment_whose_event_never_comes_is_found_all_the_same() {
        let log = MemoryLog::holding(Given::committed(hybrid()).log());
        let _ = tokio::time::timeout(SWEEP * 3, sweep(&running(&log).await)).await;
        assert_eq!(requests(&log), 1);
    }

    #[tokio::test]
    async fn a_step_that_was_not_stored_is_an_error_so_that_the_event_comes_again() {
        let log = MemoryLog::holding(Given::committed(hybrid()).log());
        let (engine, committed) = (running(&log).await, log.events().pop().unwrap());
        log.fail([Fault::Refused]);

        assert!(react(&engine, committed.clone()).await.is_err());
        react(&engine, committed).await.unwrap();
        assert_eq!(requests(&log), 1);
    }
}
