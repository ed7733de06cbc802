//! Delivers to each webhook, in order and at least once. Any node may deliver. A node claims an attempt by
//! moving `next_attempt_at` ahead with a compare-and-swap, which only one node can win.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_events::id::WebhookId;
use sep_events::json;
use sep_events::time::{TimeDelta, Timestamp};
use sep_gateway::Mode;
use tokio::task::{AbortHandle, JoinSet};

use crate::delivery::{A2aPayloads, Delivery};
use crate::service::Webhooks;
use crate::webhook::{Attempt, Format, Outcome, Progress, Webhook};

/// The seconds to wait after each failure. When they run out, the message is skipped.
const RETRIES: [i64; 9] = [1, 5, 30, 300, 1800, 2 * 3600, 5 * 3600, 10 * 3600, 10 * 3600];
/// How long a node's claim on an attempt lasts. It is longer than an attempt can take.
const CLAIM: TimeDelta = TimeDelta::seconds(30);
/// How often a waiting dispatcher reloads its webhook, to notice a replay that was requested on another node.
const RELOAD: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(250);

/// Keeps one task running for each webhook that the log has.
pub async fn dispatch(service: Arc<Webhooks>, a2a: Arc<dyn A2aPayloads>) -> Infallible {
    let (mut tasks, mut running) = (JoinSet::new(), HashMap::<WebhookId, AbortHandle>::new());
    loop {
        let webhooks = service.gateway.exchange.inspect(|state| state.webhooks().clone());
        for (id, task) in running.extract_if(|id, _| webhooks.get(*id).is_none()) {
            task.abort();
            // If this fails, the leftover entry is harmless: it is encrypted, and nothing reads it.
            let _ = service.secrets.remove(&Webhook::name(id)).await;
        }
        for (id, owner) in webhooks.all() {
            running.entry(id).or_insert_with(|| {
                tasks.spawn(
                    Dispatcher {
                        service: Arc::clone(&service),
                        a2a: Arc::clone(&a2a),
                        id,
                        owner: Arc::clone(owner),
                    }
                    .run(),
                )
            });
        }
        while tasks.try_join_next().is_some() {}
        tokio::time::sleep(PAUSE).await;
    }
}

struct Dispatcher {
    service: Arc<Webhooks>,
    a2a: Arc<dyn A2aPayloads>,
    id: WebhookId,
    owner: Arc<Authority>,
}

impl Dispatcher {
    async fn run(self) {
        loop {
            let outcome = match Box::pin(self.turn()).await {
                // A refusal means that the A2A task that the webhook follows is gone.
                Err(Failure::Refused(_)) => self.retire().await,
                outcome => outcome,
            };
            if outcome.is_err() {
                tokio::time::sleep(RELOAD).await;
            }
        }
    }

    async fn turn(&self) -> Result<(), Failure> {
        let (Webhooks { gateway, secrets, replays, .. }, name) = (&*self.service, Webhook::name(self.id));
        let mut replays = replays.subscribe();
        let Some((mut webhook, revision)) = secrets.load::<Webhook>(&name).await? else {
            return self.retire().await;
        };
        let before = webhook.progress;
        let waiting = async {
            let wait = before.next_attempt_at.and_then(|due| due.since(Timestamp::now()).to_std().ok());
            tokio::time::sleep(wait.unwrap_or_default()).await;
            Delivery::next(gateway, &*self.a2a, self.id, &self.owner, &webhook).await
        };
        let delivery = tokio::select! {
            delivery = waiting, if !before.is_gone => delivery?,
            _ = tokio::time::timeout(RELOAD, replays.changed()) => return Ok(()),
        };

        // Another node may have just removed the webhook.
        gateway.exchange.catch_up().await?;
        webhook.progress.next_attempt_at = Some(Timestamp::now().plus(CLAIM));
        let is_live = gateway.exchange.inspect(|state| state.webhooks().get(self.id).is_some());
        if !is_live || !secrets.swap(&name, Some(revision), &webhook).await? {
            tokio::time::sleep(PAUSE).await;
            return Ok(());
        }
        let outcome = self.attempt(&delivery, &webhook).await?;
        if delivery.is_last && outcome != Outcome::WillRetry {
            return self.retire().await;
        }
        // Save the progress only if no replay has changed it during the attempt.
        if let Some((mut current, revision)) = secrets.load::<Webhook>(&name).await?
            && current.progress == webhook.progress
        {
            current.progress = before.then(outcome, delivery.cursor, Timestamp::now());
            current.finished += u64::from(current.progress.after != before.after);
            secrets.swap(&name, Some(revision), &current).await?;
        }
        Ok(())
    }

    async fn attempt(&self, delivery: &Delivery, webhook: &Webhook) -> Result<Outcome, Failure> {
        let (time, failures) = (Timestamp::now(), webhook.progress.failures);
        let (status, error) = delivery.send(&self.service.outbound, &*self.a2a, webhook).await;
        let outcome = Outcome::of(status, error.is_none(), failures);
        let sequence = (!matches!(webhook.format, Format::A2aPush { .. })).then_some(delivery.cursor);
        let attempt = Attempt {
            time,
            id: delivery.id.clone(),
            sequence,
            attempt: failures + 1,
            outcome,
            status,
            error,
        };
        self.service
            .deliveries
            .append(self.owner.participant(), self.id, json::to_value(&attempt).to_string().into())
            .await?;
        Ok(outcome)
    }

    async fn retire(&self) -> Result<(), Failure> {
        self.service.remove(self.service.gateway.exchange.operator()?, self.id, Mode::Live).await?;
        std::future::pending().await
    }
}

impl Outcome {
    fn of(status: Option<u16>, is_delivered: bool, earlier_failures: u32) -> Self {
        match status {
            _ if is_delivered => Self::Delivered,
            Some(410) => Self::Gone,
            _ if (earlier_failures as usize) < RETRIES.len() => Self::WillRetry,
            _ => Self::GaveUp,
        }
    }
}

impl Progress {
    fn then(self, outcome: Outcome, cursor: u64, now: Timestamp) -> Self {
        match outcome {
            Outcome::Delivered | Outcome::GaveUp => Self { after: cursor, ..Self::default() },
            Outcome::Gone => Self { after: self.after, is_gone: true, ..Self::default() },
            Outcome::WillRetry => Self {
                next_attempt_at: RETRIES
                    .get(self.failures as usize)
                    .map(|pause| now.plus(TimeDelta::seconds(*pause))),
                failures: self.failures + 1,
                ..self
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_tried_ten_times_in_over_a_day_and_then_the_next_one_is() {
        let (mut progress, mut now, mut attempts) = (Progress::default(), Timestamp::EPOCH, 0);
        while progress.after == 0 {
            now = progress.next_attempt_at.unwrap_or(now);
            progress = progress.then(Outcome::of(Some(500), false, progress.failures), 7, now);
            attempts += 1;
        }
        assert_eq!((attempts, now.since(Timestamp::EPOCH).num_hours()), (10, 27));
        assert_eq!(progress, Progress { after: 7, ..Progress::default() });
    }
}
