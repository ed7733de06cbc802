//! The log's contract, against a real server.

use sep_adapters::jetstream::{Access, Connection, JetStreamLog};
use sep_engine::log::{AppendError, Log as _, MAX_APPEND_EVENTS};
use sep_events::event::{MAX_EVENT_BYTES, Sealed};

use crate::harness::Nats;

async fn open(nats: &Nats) -> JetStreamLog {
    JetStreamLog::open(Connection::open(&nats.url, Access::default()).await.unwrap()).await.unwrap()
}

fn events(count: usize, body: &str) -> Vec<Sealed> {
    vec![Sealed { subject: "sep.events.test".to_owned(), body: body.to_owned().into() }; count]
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
    log.append(0, &events(3, "first")).await.unwrap();
    for (after, count) in [(0, 3), (0, 1), (2, 5), (4, 1)] {
        assert_eq!(log.append(after, &events(count, "first")).await, Err(AppendError::Conflict));
    }
    assert_eq!(bodies(&log).await, ["first"; 3]);
    assert!(log.read(3).await.unwrap().is_empty());
}

#[tokio::test]
async fn racing_batches_never_interleave() {
    let nats = Nats::start().await;
    let (left, right) = (open(&nats).await, open(&nats).await);
    let (lefts, rights) = (events(20, "left"), events(20, "right"));
    for round in 0..10 {
        let outcomes = tokio::join!(left.append(round * 20, &lefts), right.append(round * 20, &rights));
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
    log.append(0, &events(5, &"x".repeat(MAX_EVENT_BYTES))).await.unwrap();
    log.append(5, &events(MAX_APPEND_EVENTS, "small")).await.unwrap();
    assert_eq!(bodies(&log).await.len(), 5 + MAX_APPEND_EVENTS);
}
