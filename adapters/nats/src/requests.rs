//! Serves a subscription, with a bounded number of requests at once. No request is dropped at shutdown.

use async_nats::{Message, Subscriber};
use futures_util::StreamExt as _;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

/// This is more than the writer's queue holds, so that a flood of requests is answered as busy and not left
/// waiting.
const MAX_IN_FLIGHT: usize = 8192;

#[derive(Debug)]
pub(crate) struct Requests {
    arriving: Subscriber,
    in_flight: JoinSet<()>,
}

impl Requests {
    pub(crate) fn new(arriving: Subscriber) -> Self {
        Self { arriving, in_flight: JoinSet::new() }
    }

    pub(crate) async fn serve<F: Future<Output = ()> + Send + 'static>(
        mut self,
        closing: CancellationToken,
        handle: impl Fn(Message) -> F,
    ) {
        if closing.run_until_cancelled(self.take_all(&handle)).await.is_none()
            && self.arriving.drain().await.is_ok()
        {
            self.take_all(&handle).await;
        }
        while self.in_flight.join_next().await.is_some() {}
    }

    async fn take_all<F: Future<Output = ()> + Send + 'static>(&mut self, handle: impl Fn(Message) -> F) {
        loop {
            tokio::select! {
                Some(_) = self.in_flight.join_next() => {}
                request = self.arriving.next(), if self.in_flight.len() < MAX_IN_FLIGHT => match request {
                    Some(request) => drop(self.in_flight.spawn(handle(request))),
                    None => return,
                },
            }
        }
    }
}
