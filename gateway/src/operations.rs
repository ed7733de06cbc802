//! What an operator asks of the exchange: its health, its gauges, its rules and its clock.

use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use sep_engine::log::Unreachable;
use sep_engine::rules::stopped_chains;
use sep_engine::writer::{Archive as _, Failure, Unavailable};
use sep_engine::{Request, State};
use sep_events::authority::{Authority, Scope};
use sep_events::crypto::PublicKey;
use sep_events::id::ChainId;
use sep_events::payment::PaymentStatus;
use sep_events::refusal::Code;
use sep_events::time::{Date, TimeDelta, Timestamp};
use sep_events::version::RulesVersion;
use serde::Serialize;
use tokio::time::timeout;

use crate::exchange::Exchange;
use crate::faults::{Fault, FaultKind, Faults};
use crate::metrics::{Gauge, METRICS};
use crate::mode::Mode;

const SCRAPE_TIMEOUT: Duration = Duration::from_secs(3);
/// No time zone is further from UTC.
const FURTHEST_ZONE: TimeDelta = TimeDelta::hours(14);

#[derive(Debug)]
pub struct Operations {
    pub(crate) exchange: Arc<Exchange>,
    pub faults: Faults,
}

/// The status of a node that is ready to accept messages.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Health {
    /// Always `ok`. A node that is not ready answers 503 instead.
    status: &'static str,
    /// The time by the exchange's clock.
    now: Timestamp,
    sandbox: bool,
    /// The key that signs the log.
    public_key: PublicKey,
    /// Whether this node is the writer, which decides commands for the whole cluster.
    writer: bool,
    /// The version of the rules that new chains run under.
    rules: RulesVersion,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Rules {
    /// The version of the rules that new chains are proposed under.
    version: RulesVersion,
    /// The newest version of the rules that this node supports.
    newest: RulesVersion,
}

impl Operations {
    pub async fn rules(&self) -> Result<Rules, Failure> {
        self.exchange.catch_up().await?;
        Ok(Rules { version: self.exchange.inspect(State::rules), newest: RulesVersion::NEWEST })
    }

    /// Makes `version` the rules for new chains. Refuses if any node does not know that version, because such
    /// a node would stop at the version's first event.
    pub async fn adopt_rules(
        &self,
        operator: Arc<Authority>,
        version: RulesVersion,
        mode: Mode,
    ) -> Result<Rules, Failure> {
        operator.require(Scope::Operate)?;
        let common = self.exchange.peers.common_rules().await;
        if version.is_known() && common < version {
            return Err(Code::InvalidStateTransition
                .because(format_args!(
                    "a node in the cluster knows the rules only up to version {common}; upgrade or stop it first"
                ))
                .into());
        }
        self.exchange.request(operator, Request::AdoptRules(version), mode).await?;
        self.rules().await
    }

    /// Resumes a chain that was set aside.
    pub async fn resume_chain(
        &self,
        operator: Arc<Authority>,
        id: ChainId,
        mode: Mode,
    ) -> Result<(), Failure> {
        self.exchange.request_and_settle(operator, Request::ResumeChain(id), mode).await.map(drop)
    }

    /// Moves a sandbox's clock, fires every deadline that it passes, and returns the new time.
    pub async fn move_clock(
        &self,
        operator: Arc<Authority>,
        to: Timestamp,
        mode: Mode,
    ) -> Result<Timestamp, Failure> {
        Ok(self.exchange.request_and_settle(operator, Request::MoveClock(to), mode).await?.time.max(to))
    }

    /// Brings an exchange that is ahead back to this node's time, and returns the exchange's time. A node whose
    /// own clock is behind sees the same fault, so the operator must say what day it is.
    pub async fn set_clock_back(
        &self,
        operator: Arc<Authority>,
        today: Date,
        mode: Mode,
    ) -> Result<Timestamp, Failure> {
        operator.require(Scope::Operate)?;
        let real = self.exchange.engine.real_time();
        if !(real.plus(-FURTHEST_ZONE).date()..=real.plus(FURTHEST_ZONE).date()).contains(&today) {
            return Err(Code::InvalidFormat
                .because(format_args!(
                    "today: this node's clock reads {real}; if that is wrong, put it right first"
                ))
                .into());
        }
        self.exchange.request_and_settle(operator, Request::SetClockBack(real), mode).await?;
        Ok(self.exchange.inspect(|state| state.now(real)))
    }

    /// Returns the node's status, or fails if the node could not accept a message at this moment.
    pub async fn health(&self) -> Result<Health, Failure> {
        self.check_ready().await?;
        let state = self.exchange.state();
        Ok(Health {
            status: "ok",
            now: state.now(self.exchange.engine.real_time()),
            sandbox: state.genesis().is_some_and(|genesis| genesis.sandbox),
            public_key: self.exchange.key.public_key(),
            writer: self.exchange.peers.is_writer(),
            rules: state.rules(),
        })
    }

    async fn check_ready(&self) -> Result<(), Failure> {
        if self.exchange.closing.is_cancelled() {
            return Err(Unavailable::Stopped.into());
        }
        // The log is asked afresh below, so that the node is ready as soon as the log is back.
        let stops_work = |fault: &Fault| fault.kind.stops_work() && fault.kind != FaultKind::LogUnreachable;
        if let Some(fault) = self.faults.current().into_iter().find(stops_work) {
            return Err(Unreachable::new(fault.kind.as_str(), fault.detail).into());
        }
        self.exchange.log.last_sequence().await?;
        self.exchange.peers.check_has_writer()?;
        let forgotten = self.exchange.inspect(sep_engine::State::forgotten);
        if self.exchange.store.head().await.map_err(Unreachable::from)?.sequence < forgotten {
            return Err(Unreachable::from(sep_projections::StoreError::Behind).into());
        }
        Ok(())
    }

    pub async fn gauges(&self) -> impl Iterator<Item = Gauge> + use<> {
        let state = self.exchange.state();
        let (head, chains, due) =
            (state.head().sequence, state.chains_in_memory(), state.payments_due().count());
        let (rules, stopped) =
            (state.rules(), stopped_chains(&state, state.now(self.exchange.engine.real_time())).len());
        METRICS.set_faults(&self.faults.current());
        // A scrape must be answered in time, above all when the database is not.
        let store = &self.exchange.store;
        let (reversed, waiting, stuck, ready) = tokio::join!(
            timeout(SCRAPE_TIMEOUT, store.count_payments(PaymentStatus::Reversed)),
            timeout(SCRAPE_TIMEOUT, store.chains_needing_operator()),
            timeout(SCRAPE_TIMEOUT, store.count_payments(PaymentStatus::NeedsAttention)),
            timeout(SCRAPE_TIMEOUT, self.check_ready())
        );
        let (waiting, stuck) = (waiting.ok().and_then(Result::ok), stuck.ok().and_then(Result::ok));
        [
            ("ready", "1 if /health/ready answers 200", matches!(ready, Ok(Ok(()))).into()),
            ("log_sequence", "The last event that this node has seen", head),
            ("projected_sequence", "The last event in the tables", *self.exchange.store.position().borrow()),
            ("chains_in_memory", "Open chains, and a few that have just closed", chains as u64),
            ("payments_due", "Chains in which a saga has an operation to request", due as u64),
            (
                "queued_commands",
                "Commands that wait for this node's writer",
                self.exchange.engine.queued() as u64,
            ),
            ("writer", "1 if this node holds the lease", self.exchange.peers.is_writer().into()),
            ("rules_version", "The version of the rules that new chains run under", rules.number().into()),
            ("chains_set_aside", "Chains on which the rules have failed", stopped as u64),
        ]
        .into_iter()
        .chain(waiting.map(|ids| {
            (
                "chains_needing_operator",
                "Chains that are set aside or lack a ruling, up to 100",
                ids.len() as u64,
            )
        }))
        .chain(stuck.map(|count| {
            ("payments_needing_attention", "Payments that wait for the operator", count.unsigned_abs())
        }))
        .chain(reversed.ok().and_then(Result::ok).map(|count| {
            (
                "payments_reversed",
                "Payments whose money has gone back without the exchange asking",
                count.unsigned_abs(),
            )
        }))
    }
}
