//! A durable worker that asks the writer to request payment operations when they fall due.
//!
//! An event only tells the worker which chain to look at. The rules decide what is due from the writer's
//! state, and record it as `payment.requested` before any adapter hears of it. So an event that is repeated,
//! late or forged can move no money.

use std::convert::Infallible;
use std::time::Duration;

use futures_util::future::join_all;
use sep_engine::Command;
use sep_engine::chain::Chain;
use sep_engine::writer::{Engine, Failure};
use sep_events::event::Recorded;

use crate::subscription::{OVERLAPPING_BATCHES, Subscription, consume};

/// How often a worker looks for due work whose event it never received.
const SWEEP: Duration = Duration::from_secs(5);
const MAX_SWEPT_CHAINS: usize = 1000;

#[derive(Clone, Copy, Debug)]
pub struct Saga {
    /// The name of the saga's durable consumer, which every node shares.
    pub consumer: &'static str,
    /// The types of event that the consumer must carry, as NATS subjects.
    pub triggers: &'static [&'static str],
    pub(crate) has_work: fn(&Chain) -> bool,
}

impl Saga {
    pub async fn run(self, engine: Engine, subscription: impl Subscription) -> Infallible {
        tokio::select! {
            never = consume(subscription, OVERLAPPING_BATCHES, |recorded| self.react(&engine, recorded)) => never,
            never = self.sweep(&engine) => never,
        }
    }

    /// Advances the payments of the event's chain, if this saga has work due in it.
    ///
    /// One decision requests all that is due in a chain, because that is how an auditor replays it. So if the
    /// other saga has work in the same chain at the same moment, that work is requested here too.
    pub async fn react(&self, engine: &Engine, recorded: Recorded) -> Result<(), Failure> {
        let Some(id) = recorded.event.fact.chain_id() else { return Ok(()) };
        engine.reach(recorded.head.sequence).await?;
        if engine.inspect(|state| state.chain(id).is_some_and(self.has_work)) {
            engine.submit(Command::AdvancePayments(id.clone())).await?;
        }
        Ok(())
    }

    /// Polls the state for due work, in case someone has paused the consumer or taken its events.
    pub(crate) async fn sweep(&self, engine: &Engine) -> Infallible {
        loop {
            let due: Vec<_> = {
                let state = engine.inspect(Clone::clone);
                let own = state.payments_due().filter(|id| state.chain(id).is_some_and(self.has_work));
                own.take(MAX_SWEPT_CHAINS).cloned().collect()
            };
            // Whatever fails is still due at the next sweep.
            join_all(due.into_iter().map(|id| engine.submit(Command::AdvancePayments(id)))).await;
            tokio::time::sleep(SWEEP).await;
        }
    }
}
