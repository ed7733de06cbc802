//! What happens to a chain without anyone asking, and when.
//!
//! A step that is already due is a consequence, and is recorded with the decision that made it due. A step in
//! the future is a deadline. Both are functions of the chain, so there is no timer to lose.

pub(super) mod aftermath;
pub(super) mod disputes;
mod edges;
mod failure;
pub(super) mod horizon;
mod lifecycle;
pub(super) mod schedule;
pub(super) mod silence;

use sep_events::event::ChainFact;
use sep_events::time::Timestamp;

pub(super) use self::failure::{HaltCause, halt};
use super::rulebook::ChainRules;
use super::{approval, compensation, payment};
use crate::chain::Chain;

/// A time earlier than any other, for a step that is due as soon as its condition holds.
pub(super) const AT_ONCE: Timestamp = Timestamp::EPOCH;

/// A fact that the exchange will record by itself, and when it is due.
pub(super) struct Step {
    due: Timestamp,
    fact: Pending,
}

enum Pending {
    Known(ChainFact),
    /// Builds a costly fact only when the step fires, since most steps are only asked for their time.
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

/// Like `next_deadline`, but ignores approvals, which are private to their own participant.
pub fn next_public_deadline(chain: &Chain) -> Option<Timestamp> {
    public_steps(chain).map(|step| step.due.max(chain.changed_at)).min()
}

pub(super) fn next_fact(chain: &Chain, now: Timestamp) -> Option<ChainFact> {
    Some(match next(chain).filter(|step| step.due <= now)?.fact {
        Pending::Known(fact) => fact,
        Pending::Built(build) => build(chain, now),
    })
}

/// Returns the earliest step. In a tie, the step that is listed first wins.
fn next(chain: &Chain) -> Option<Step> {
    if chain.set_aside.is_some() {
        return None;
    }
    public_steps(chain).chain(approval::steps(chain)).min_by_key(|step| step.due.max(chain.updated_at))
}

/// Returns every pending step except approvals. Payment steps come first and so win ties: nothing goes ahead
/// on a lapsed hold, and no chain ends before its payments are protected.
fn public_steps(chain: &Chain) -> impl Iterator<Item = Step> {
    let payments = chain.payments().flat_map(|(edge, payment)| payment::steps(chain, edge, payment));
    let edges = chain.edges.iter().filter_map(|edge| edges::step(chain, edge));
    (ChainRules::of(chain).aftermath)(chain)
        .into_iter()
        .chain(payments)
        .chain(edges)
        .chain(failure::step(chain))
        .chain(lifecycle::step(chain))
        .chain(compensation::step(chain))
}
