//! The log's contract, against a real server.

use sep_engine::log::{Append as _, AppendError, Log as _, MAX_APPEND_EVENTS};
use sep_events::event::{MAX_EVENT_BYTES, SignedEvent};
use sep_nats::{Access, Connection, JetStreamLog};

use crate::harness::Nats;

async fn open(nats: &Nats) -> JetStreamLog {
    JetStreamLog::open(Connection::open(&nats.url, Access::default()).await.unwrap()).await.unwrap()
}

fn events(count: usize, body: &str) -> Vec<SignedEvent> {
    vec![SignedEvent::raw("sep.events.test", body.to_owned()); count]
}

async fn bodies(log: &JetStreamLog) -> Vec<bytes::Bytes> {
    let mut bodies = Vec::new();
    while (bodies.len() as u64) < log.last_sequence().await.unwrap() {
        for entry in log.read(bodies.len() as u64).await.unwrap() {
            bodies.push(entry.body);
            assert_eq!(entry.sequence, bodies.len() as u64);
        }
    }
    bodies
}

#[tokio::test]
async fn the_fence_refuses_a_stale_append_whole_even_when_it_is_our_own_again() {
    let nats = Nats::start().await;
    let log = open(&nats).await;
    log.begin(0).commit(&events(3, "first")).await.unwrap();
    for (after, count) in [(0, 3), (0, 1), (2, 5), (4, 1)] {
        assert_eq!(log.begin(after).commit(&events(count, "first")).await, Err(AppendError::Conflict));
    }
    assert_eq!(bodies(&open(&nats).await).await, ["first"; 3]);
    assert!(log.read(3).await.unwrap().is_empty());
}

#[tokio::test]
async fn an_event_that_is_stored_by_itself_never_follows_another_writers() {
    let nats = Nats::start().await;
    let log = open(&nats).await;
    // The log ends just where the second of the three expects it to.
    log.begin(0).commit(&events(1, "rival")).await.unwrap();
    assert_eq!(log.begin(0).commit_each(&events(3, "stale")).await, Err(AppendError::Conflict));
    log.begin(1).commit_each(&events(2, "each")).await.unwrap();
    log.begin(3).commit(&events(2, "batch")).await.unwrap();
    assert_eq!(log.begin(4).commit_each(&events(3, "stale")).await, Err(AppendError::Conflict));
    assert_eq!(bodies(&open(&nats).await).await, ["rival", "each", "each", "batch", "batch"]);
}

#[tokio::test]
async fn racing_batches_never_interleave() {
    let nats = Nats::start().await;
    let (left, right) = (open(&nats).await, open(&nats).await);
    let (lefts, rights) = (events(20, "left"), events(20, "right"));
    for round in 0..10 {
        let outcomes =
            tokio::join!(left.begin(round * 20).commit(&lefts), right.begin(round * 20).commit(&rights));
        assert!(
            matches!(outcomes, (Ok(()), Err(AppendError::Conflict)) | (Err(AppendError::Conflict), Ok(()))),
            "{outcomes:?}"
        );
    }
    assert!(bodies(&left).await.chunks(20).all(|batch| batch.iter().all(|body| *body == batch[0])));
}

#[tokio::test]
async fn the_longest_batch_and_the_largest_events_fit_a_server_with_default_limits() {
    let nats = Nats::start().await;
    let log = open(&nats).await;
    log.begin(0).commit(&events(5, &"x".repeat(MAX_EVENT_BYTES))).await.unwrap();
    log.begin(5).commit(&events(MAX_APPEND_EVENTS, "small")).await.unwrap();
    assert_eq!(bodies(&open(&nats).await).await.len(), 5 + MAX_APPEND_EVENTS);
}

#[tokio::test]
async fn what_is_sent_ahead_is_stored_with_its_commit_and_not_before_or_without() {
    let nats = Nats::start().await;
    let (log, all) = (open(&nats).await, events(9, "ahead"));
    let (mut dropped, mut append, mut overtaken) = (log.begin(0), log.begin(0), log.begin(0));
    for append in [&mut dropped, &mut append, &mut overtaken] {
        append.send_ahead(&all[..2]).await;
        append.opened().await;
        append.send_ahead(&all[..5]).await;
    }
    assert_eq!(log.last_sequence().await, Ok(0));
    assert_eq!(
        [append.commit(&all).await, overtaken.commit(&all).await],
        [Ok(()), Err(AppendError::Conflict)]
    );
    assert_eq!(bodies(&open(&nats).await).await.len(), 9);
}
