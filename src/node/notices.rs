//! Warnings about the rules, which the node logs for its operator.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::time::Duration;

use sep_engine::rules::stopped_chains;
use sep_engine::writer::Engine;
use sep_events::version::RulesVersion;

const PAUSE: Duration = Duration::from_secs(5);

/// Returns advice to adopt the newest rules, or `None` if `version` is the newest.
pub(super) fn adoption_advice(version: RulesVersion) -> Option<String> {
    (version < RulesVersion::NEWEST).then(|| {
        format!(
            "the exchange is on version {version} of the rules, which can wrong honest parties; run `sep rules adopt` to move to version {} (see docs/upgrading.md)",
            RulesVersion::NEWEST
        )
    })
}

/// Warns at once if newer rules can be adopted. The returned future then logs each chain that is set aside,
/// that is, stopped because the rules failed on it.
pub(super) fn watch_rules(engine: Engine) -> impl Future<Output = Infallible> {
    if let Some(advice) = adoption_advice(engine.inspect(sep_engine::State::rules)) {
        tracing::warn!("{advice}");
    }
    async move {
        let mut told = BTreeSet::new();
        loop {
            let stopped: BTreeSet<_> = {
                let state = engine.inspect(Clone::clone);
                let chains = stopped_chains(&state, state.now(engine.real_time())).into_iter();
                chains.map(|(chain, reason)| (chain.id.clone(), reason)).collect()
            };
            for (chain, reason) in stopped.difference(&told) {
                tracing::error!(%chain, "a chain is set aside: {reason}");
            }
            told = stopped;
            tokio::time::sleep(PAUSE).await;
        }
    }
}
