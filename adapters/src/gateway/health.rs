//! How the node is doing.

use sep_engine::log::{Log as _, Unreachable};
use sep_engine::rules::stopped_chains;
use sep_engine::writer::{Archive as _, Failure, Unavailable};
use sep_events::time::Timestamp;

use super::Gateway;
use crate::metrics::Gauge;

impl Gateway {
    /// Whether a message sent now could be taken.
    pub(crate) async fn check_ready(&self) -> Result<(), Failure> {
        if self.closing.is_cancelled() {
            return Err(Unavailable::Stopped.into());
        }
        self.log.last_sequence().await?;
        self.cluster.check_has_writer()?;
        let forgotten = self.engine.inspect(sep_engine::State::forgotten);
        if self.store.head().await.map_err(Unreachable::from)?.sequence < forgotten {
            return Err(Unreachable::from(sep_projections::StoreError::Behind).into());
        }
        Ok(())
    }

    pub(crate) async fn gauges(&self) -> impl Iterator<Item = Gauge> + use<> {
        let (head, chains, due) = self
            .engine
            .inspect(|state| (state.head().sequence, state.chains_in_memory(), state.payments_due().count()));
        let (rules, stopped) = self
            .engine
            .inspect(|state| (state.rules(), stopped_chains(state, state.now(Timestamp::now())).len()));
        let waiting = self.store.chains_needing_operator().await.ok();
        let stuck = self.store.stuck_payments().await.ok();
        [
            ("log_sequence", "The last event that this node has seen", head),
            ("projected_sequence", "The last event in the tables", *self.store.position().borrow()),
            ("chains_in_memory", "Open chains, and a few that have just closed", chains as u64),
            ("payments_due", "Chains in which the saga has an operation to request", due as u64),
            ("queued_commands", "Commands that wait for this node's writer", self.engine.queued() as u64),
            ("writer", "1 if this node holds the lease", self.cluster.is_writer().into()),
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
    }
}
