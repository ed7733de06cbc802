//! A durable consumer of events, as a worker sees it.

use std::convert::Infallible;
use std::fmt::Display;
use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::stream::{FuturesUnordered, StreamExt as _};
use sep_engine::log::Unreachable;
use sep_engine::trace;
use sep_events::event::Recorded;
use sep_events::trace::Trace;

const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(250);

/// Delivers each event at least once, until it is acknowledged, across restarts.
pub trait Subscription {
    type Delivery: Delivery;

    /// Returns a bounded batch of the waiting events, within a bounded time. The batch may be empty.
    fn fetch(&mut self) -> impl Future<Output = Result<Vec<Self::Delivery>, Unreachable>> + Send;
}

pub trait Delivery: Send {
    fn body(&self) -> Bytes;

    fn trace(&self) -> Option<Trace>;

    /// Acknowledges the event. If the acknowledgment is lost, the event is delivered again.
    fn acknowledge(self) -> impl Future<Output = ()> + Send;
}

/// For a worker that waits only for the writer. The events of one append arrive in several batches, and all of them
/// should join the writer's next round.
pub const OVERLAPPING_BATCHES: usize = 8;

/// Passes every event to `handle`, with up to `batches_at_once` batches under way. An event whose handler fails is
/// redelivered later.
pub async fn consume<F, E>(
    mut subscription: impl Subscription,
    batches_at_once: usize,
    handle: impl Fn(Recorded) -> F,
) -> Infallible
where
    F: Future<Output = Result<(), E>>,
    E: Display,
{
    let mut under_way = FuturesUnordered::new();
    loop {
        while under_way.len() >= batches_at_once {
            under_way.next().await;
        }
        let mut fetching = pin!(fetch(&mut subscription));
        let deliveries = loop {
            tokio::select! {
                deliveries = &mut fetching => break deliveries,
                Some(_) = under_way.next() => {}
            }
        };
        let mut work = Vec::with_capacity(deliveries.len());
        for delivery in deliveries {
            // Skip an unreadable event. The projector will read it too, and halt the node.
            if let Ok(recorded) = Recorded::read(delivery.body()) {
                work.push(trace::within(
                    delivery.trace(),
                    finish(recorded.head.sequence, handle(recorded), delivery),
                ));
            }
        }
        under_way.push(join_all(work));
    }
}

async fn fetch<S: Subscription>(subscription: &mut S) -> Vec<S::Delivery> {
    let cause = match subscription.fetch().await {
        Ok(deliveries) => return deliveries,
        Err(cause) => cause,
    };
    tracing::debug!(%cause, "a worker is waiting for the log");
    tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
    Vec::new()
}

async fn finish(
    sequence: u64,
    handling: impl Future<Output = Result<(), impl Display>>,
    delivery: impl Delivery,
) {
    if let Err(cause) = handling.await {
        return tracing::warn!(sequence, %cause, "a worker will try this event again");
    }
    delivery.acknowledge().await;
}
