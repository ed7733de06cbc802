//! Measures how long nodes fail to work after a fault, and whether they say so.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use sep_engine::testing::{Patch as _, bare, ring};
use sep_events::id::MessageId;
use tokio::time::timeout;

use crate::harness::{Agent, Reply, eventually, http};

/// A call that the fault has swallowed is made again, so that it does not hide a recovery.
const ATTEMPT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stall {
    /// How long it took until each node had acknowledged a new message, and served it back.
    pub length: Duration,
    /// The longest time for which a node went on saying that it was ready meanwhile.
    pub denied: Duration,
}

pub(super) async fn is_ready(url: &str) -> bool {
    Reply::to(http().get(format!("{url}/health/ready"))).await.status == 200
}

/// Waits until all of `brokers`' nodes work. No node may deny a proposal that another has acknowledged.
pub(super) async fn stall(brokers: &[Agent]) -> Stall {
    let began = Instant::now();
    let at_each = join_all(brokers.iter().map(async |broker| {
        let denied = Cell::new(Duration::ZERO);
        let id = tokio::select! {
            id = propose_and_read(broker, brokers) => id,
            () = watch_health(&broker.url, &denied) => unreachable!(),
        };
        (id, denied.get())
    }));
    let (ids, denied): (Vec<_>, Vec<_>) = at_each.await.into_iter().unzip();
    let stall = Stall { length: began.elapsed(), denied: denied.into_iter().max().unwrap() };
    for id in ids {
        send(&brokers[0], brokers[0].sign(bare("ProposalWithdrawal").with("/chain_id", id))).await;
    }
    stall
}

async fn send(broker: &Agent, message: String) {
    let is_acknowledged = async || {
        timeout(ATTEMPT, broker.post("/messages", message.clone()))
            .await
            .is_ok_and(|reply| reply.status == 200)
    };
    eventually("a message is acknowledged again", is_acknowledged).await;
}

async fn propose_and_read(broker: &Agent, everywhere: &[Agent]) -> MessageId {
    let id = MessageId::random();
    send(broker, broker.sign(ring().with("/chain_id", id))).await;
    let read = async |reader: &Agent| {
        let reply = reader.get(&format!("/chains/{id}")).await;
        assert_ne!(reply.status, 404, "{} served a stale read", reader.url);
        reply.status == 200
    };
    let others = join_all(everywhere.iter().filter(|other| other.url != broker.url).map(read));
    let own =
        eventually("the message is served back", async || timeout(ATTEMPT, read(broker)).await == Ok(true));
    // A read elsewhere may wait, and that is no stall of this node.
    tokio::select! {
        () = own => {}
        () = async { others.await; std::future::pending().await } => {}
    }
    id
}

async fn watch_health(url: &str, longest: &Cell<Duration>) {
    let mut ready_since = None;
    loop {
        if is_ready(url).await {
            longest.set(longest.get().max(ready_since.get_or_insert_with(Instant::now).elapsed()));
        } else {
            ready_since = None;
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}
