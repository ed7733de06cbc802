//! Listing what a caller can do, waiting for its turn, and acting for one that cannot sign.

use std::sync::Arc;
use std::time::{Duration, Instant};

use schemars::JsonSchema;
use sep_engine::chain::ChainStatus;
use sep_engine::rules;
use sep_engine::writer::Failure;
use sep_events::action::{Action, Arguments, Binding, Milestone, Verb};
use sep_events::authority::Authority;
use sep_events::id::ChainId;
use sep_events::schemars;
use sep_projections::{Topic, may_see};
use serde::Serialize;

use crate::exchange::{Exchange, POLL_INTERVAL, unknown_chain};
use crate::messages::Unsigned;
use crate::throttle::Throttle;

/// A client's own timeout must outlast this.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const MAX_AWAITED: usize = 1000;

#[derive(Debug)]
pub struct Actions {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) throttle: Arc<Throttle>,
}

/// What a caller can do in one chain.
#[derive(Debug, Serialize, JsonSchema)]
pub struct OpenActions {
    pub status: ChainStatus,
    /// The awaited ones come first.
    pub items: Vec<Action>,
    /// With `until`: whether that has come about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub is_reached: Option<bool>,
}

impl OpenActions {
    fn has_reached(&self, milestone: Milestone) -> bool {
        let is_completed = self.status == ChainStatus::Completed;
        match milestone {
            Milestone::Turn => self.items.iter().any(|action| action.is_awaited),
            Milestone::Committed => self.status.is_binding() || is_completed,
            Milestone::Executing => self.status == ChainStatus::Executing || is_completed,
            Milestone::Completed => is_completed,
            Milestone::Ended => self.status.has_ended(),
        }
    }
}

impl Actions {
    pub async fn open(&self, caller: &Authority, id: &ChainId) -> Result<OpenActions, Failure> {
        self.exchange.catch_up().await?;
        self.open_as_far_as_known(caller, id).await
    }

    async fn open_as_far_as_known(&self, caller: &Authority, id: &ChainId) -> Result<OpenActions, Failure> {
        let state = self.exchange.state();
        let chain = match state.chain(id) {
            Some(chain) => Some(chain.clone()),
            None => self.exchange.chain(caller, id).await?,
        };
        let chain =
            chain.filter(|chain| may_see(caller, chain, Topic::Chain)).ok_or_else(|| unknown_chain(id))?;
        let items = rules::actions(&state, &chain, caller, state.now(self.exchange.engine.real_time()));
        Ok(OpenActions { status: chain.status, items, is_reached: None })
    }

    /// Lists what waits for the caller in any chain, soonest first.
    pub async fn awaited(&self, caller: &Authority) -> Result<Vec<Action>, Failure> {
        self.exchange.catch_up().await?;
        let state = self.exchange.state();
        let now = state.now(self.exchange.engine.real_time());
        let mut awaited = tokio::task::block_in_place(|| rules::awaited_actions(&state, caller, now));
        awaited.truncate(MAX_AWAITED);
        Ok(awaited)
    }

    /// Waits until the chain reaches `milestone` or ends, for `patience` or 30 seconds at most. Only what the caller
    /// may see ends the wait, so its timing tells of nothing else.
    pub async fn wait(
        &self,
        caller: &Authority,
        id: &ChainId,
        milestone: Milestone,
        patience: Duration,
    ) -> Result<OpenActions, Failure> {
        let (_counted, mut states) = (self.throttle.open_stream(caller)?, self.exchange.watch());
        let last_event = || self.exchange.inspect(|state| state.last_sequence_in(id));
        let (mut seen, mut open) = (last_event(), self.open(caller, id).await?);
        let began = Instant::now();
        let watching = async {
            while !open.has_reached(milestone) && !open.status.has_ended() {
                while last_event() == seen {
                    // A short wait, such as for a hold, ends promptly. A long one costs few looks.
                    let pause = (began.elapsed() / 8).min(POLL_INTERVAL);
                    let _ = tokio::join!(states.changed(), tokio::time::sleep(pause));
                }
                seen = last_event();
                open = self.open_as_far_as_known(caller, id).await?;
            }
            Ok::<_, Failure>(())
        };
        let watching = self.exchange.closing().run_until_cancelled(watching);
        tokio::time::timeout(patience.min(LONGEST_WAIT), watching).await.ok().flatten().transpose()?;
        self.exchange.require_current(caller)?;
        Ok(OpenActions { is_reached: Some(open.has_reached(milestone)), ..open })
    }

    /// Makes the message for a caller that a bridge or the console signs for.
    pub async fn message(
        &self,
        caller: &Authority,
        id: &ChainId,
        verb: Verb,
        arguments: Arguments,
    ) -> Result<Unsigned, Failure> {
        caller.require(verb.sends().1)?;
        let arguments = arguments.complete(verb, &self.open(caller, id).await?.items, Binding::Named)?;
        let now = self.exchange.now();
        Ok(Unsigned::new(verb.sends().0, verb.message(id, caller.participant(), arguments, now)?.into()))
    }
}
