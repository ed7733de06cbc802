//! The two sagas, over the real writer and a log in memory.

use std::time::Duration;

use futures_util::future::try_join_all;
use sep_engine::testing::{Fault, Given, MemoryLog, Patch as _, bare, hybrid, offer, running, twice_paid};
use sep_engine::writer::{Engine, Failure};
use sep_events::event::{PaymentFact, Recorded};
use sep_events::payment::Operation;

use crate::{SAGAS, compensation, payment};

const THREE_SWEEPS: Duration = Duration::from_secs(15);

async fn both_react(engine: &Engine, event: Recorded) -> Result<(), Failure> {
    try_join_all(SAGAS.iter().map(|saga| saga.react(engine, event.clone()))).await.map(drop)
}

fn requests(log: &MemoryLog) -> usize {
    log.events().iter().filter(|event| event.kind == "payment.requested").count()
}

#[tokio::test]
async fn resuming_from_any_point_with_every_event_repeated_requests_just_what_is_due() {
    let captured = Given::an_executing_hybrid().and_satisfied("ab").and_satisfied("bc").and_satisfied("da");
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
            try_join_all(twice.map(|event| both_react(&engine, event))).await.unwrap();

            let due = events[cut..].iter().take_while(|event| event.kind == "payment.requested").count();
            assert_eq!(requests(&log) - before, due, "resumed before event {}", cut + 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_payment_whose_event_never_comes_is_found_all_the_same() {
    let log = MemoryLog::holding(Given::committed(hybrid()).log());
    let _ = tokio::time::timeout(THREE_SWEEPS, payment::SAGA.sweep(&running(&log).await)).await;
    assert_eq!(requests(&log), 1);
}

#[tokio::test]
async fn a_step_that_was_not_stored_is_an_error_so_that_the_event_comes_again() {
    let log = MemoryLog::holding(Given::committed(hybrid()).log());
    let (engine, committed) = (running(&log).await, log.events().pop().unwrap());
    log.fail([Fault::Refused]);

    assert!(payment::SAGA.react(&engine, committed.clone()).await.is_err());
    payment::SAGA.react(&engine, committed).await.unwrap();
    assert_eq!(requests(&log), 1);
}

fn given_a_void_is_due() -> Given {
    Given::an_executing_hybrid().and("b", bare("ParticipantWithdrawal"))
}

fn given_a_refund_is_due() -> Given {
    let proposal = hybrid().with("/edges/2/dependencies", ["ab"]);
    let held = Given::committed(proposal).and_the_saga_ran().and_answered("pay", "succeeded");
    let paid = held.and_satisfied("ab").and_the_saga_ran().and_answered("pay", "succeeded");
    let offered = paid.and("b", bare("ParticipantWithdrawal")).and("a", offer("full_unwind"));
    let consent = offered.response("accept");
    ["b", "c", "d"].into_iter().fold(offered, |given, party| given.and(party, consent.clone()))
}

fn last_request(log: &MemoryLog) -> Option<Operation> {
    match log.events().pop()?.event.fact.payment()? {
        PaymentFact::Requested(request) => Some(request.operation),
        _ => None,
    }
}

#[tokio::test]
async fn each_saga_takes_its_own_steps_and_leaves_the_others_alone() {
    for (given, owner, other, operation) in [
        (Given::committed(hybrid()), payment::SAGA, compensation::SAGA, Operation::Authorize),
        (given_a_void_is_due(), compensation::SAGA, payment::SAGA, Operation::Void),
        (given_a_refund_is_due(), compensation::SAGA, payment::SAGA, Operation::Refund),
    ] {
        let log = MemoryLog::holding(given.log());
        let (engine, last) = (running(&log).await, log.events().pop().unwrap());
        other.react(&engine, last.clone()).await.unwrap();
        assert_eq!(last_request(&log), None, "{operation}");
        owner.react(&engine, last).await.unwrap();
        assert_eq!(last_request(&log), Some(operation));
    }
}

#[tokio::test(start_paused = true)]
async fn a_void_whose_event_never_comes_is_found_by_the_compensation_saga_alone() {
    let log = MemoryLog::holding(given_a_void_is_due().log());
    let engine = running(&log).await;
    let _ = tokio::time::timeout(THREE_SWEEPS, payment::SAGA.sweep(&engine)).await;
    assert_eq!(last_request(&log), None);
    let _ = tokio::time::timeout(THREE_SWEEPS, compensation::SAGA.sweep(&engine)).await;
    assert_eq!(last_request(&log), Some(Operation::Void));
}
