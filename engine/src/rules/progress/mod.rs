//! What happens to a chain without anyone asking, and when.
//!
//! A step that is already due is a consequence, recorded with the decision that made it so. One
//! that lies ahead is a deadline. Both are functions of the chain, so no timer can be lost.

mod edges;
mod failure;
mod lifecycle;
pub(super) mod schedule;

use sep_events::event::ChainFact;
use sep_events::time::Timestamp;

pub(super) use self::failure::halt;
use super::{approval, compensation, payment};
use crate::chain::Chain;

/// Earlier than anything: the step is due as soon as its condition holds.
pub(super) const AT_ONCE: Timestamp = Timestamp::EPOCH;

pub(super) struct Step {
    due: Timestamp,
    fact: Pending,
}

enum Pending {
    Known(ChainFact),
    /// Most steps are only ever asked for their time, so a costly fact is built when it is needed.
    Built(fn(&Chain, Timestamp) -> ChainFact),
}

impl Step {
    pub(super) fn at(due: Timestamp, fact: impl Into<ChainFact>) -> Self {
        Self { due, fact: Pending::Known(fact.into()) }
    }

    pub(super) fn built_at(due: Timestamp, build: fn(&Chain, Timestamp) -> ChainFact) -> Self {
        Self { due, fact: Pending::Built(build) }
    }
}

pub(crate) fn next_deadline(chain: &Chain) -> Option<Timestamp> {
    next(chain).map(|step| step.due.max(chain.updated_at))
}

pub(super) fn next_fact(chain: &Chain, now: Timestamp) -> Option<ChainFact> {
    Some(match next(chain).filter(|step| step.due <= now)?.fact {
        Pending::Known(fact) => fact,
        Pending::Built(build) => build(chain, now),
    })
}

/// The soonest step. In a tie money comes first, so that nothing goes ahead on a lapsed hold.
fn next(chain: &Chain) -> Option<Step> {
    let payments = chain.payments().flat_map(|(edge, payment)| payment::steps(chain, edge, payment));
    let edges = chain.edges.iter().filter_map(|edge| edges::step(chain, edge));
    let steps = payments
        .chain(edges)
        .chain(failure::step(chain))
        .chain(lifecycle::step(chain))
        .chain(compensation::step(chain))
        .chain(approval::steps(chain));
    steps.min_by_key(|step| step.due.max(chain.updated_at))
}
