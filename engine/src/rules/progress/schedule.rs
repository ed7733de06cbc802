//! When things are due. Every time here has been moved by the chain's outages.

use sep_events::event::{FailureReason, Warning};
use sep_events::time::{TimeDelta, Timestamp};

use crate::chain::{Chain, ChainStatus, Edge, Stage};

/// How long an edge that could start may stay unstarted.
const NO_SHOW: TimeDelta = TimeDelta::days(7);
const WARN_AT_PERCENT: i32 = 70;

pub(in crate::rules) fn after(chain: &Chain, since: Timestamp, span: TimeDelta) -> Timestamp {
    chain.extended(since, since.plus(span))
}

/// A chain cannot be committed to once its window is over.
pub(in crate::rules) fn confirm_by(chain: &Chain) -> Timestamp {
    let timing = &chain.terms.timing;
    chain.extended(chain.terms_set_at, timing.confirmation_deadline.min(timing.execution_window.end.end()))
}

/// The clock that runs against an unfinished edge.
pub(in crate::rules) struct Countdown {
    pub warn_at: Timestamp,
    pub warning: Warning,
    pub deadline: Timestamp,
    pub reason: FailureReason,
}

/// `None` while the edge has nothing to do, or may not do it: no time runs against an edge that
/// is waiting for another, or is disputed.
pub(in crate::rules) fn countdown(chain: &Chain, edge: &Edge) -> Option<Countdown> {
    let ready = ready_since(chain, edge).filter(|_| edge.is_unfinished())?;
    let timing = &chain.terms.timing;
    let date_ends = edge.redeliver_by.unwrap_or(timing.window_of(edge.id()).end).end();
    let grace = TimeDelta::days(timing.circuit_breaker.edge_timeout_days.get().into());

    // Work that began or resumed late has the grace period at least.
    let resumed = edge
        .dispute
        .as_ref()
        .and_then(|dispute| dispute.closed)
        .map_or(ready, |(_, closed_at)| closed_at.max(ready));
    let overdue = chain.extended(chain.terms_set_at, date_ends.plus(grace)).max(after(chain, resumed, grace));
    let no_show = after(chain, ready, NO_SHOW);

    let (from, warning, deadline, reason) = match edge.stage {
        Stage::NotStarted if edge.payment.is_none() && no_show <= overdue => {
            (ready, Warning::NotStarted, no_show, FailureReason::EdgeAbandonment)
        }
        _ => (edge.since.max(ready), Warning::NotDelivered, overdue, FailureReason::EdgeTimeout),
    };
    let expected = Some(date_ends).filter(|date| from < *date).map_or(deadline, |date| date.min(deadline));
    Some(Countdown {
        warn_at: from.plus(expected.since(from) / 100 * WARN_AT_PERCENT),
        warning,
        deadline,
        reason,
    })
}

/// The moment from which `edge` could go ahead.
fn ready_since(chain: &Chain, edge: &Edge) -> Option<Timestamp> {
    let earliest = chain.terms.timing.window_of(edge.id()).start.start();
    if let Some(adopted_at) = chain.continues_since(edge) {
        return Some(adopted_at.max(earliest));
    }
    let running =
        chain.running_since.filter(|_| chain.status == ChainStatus::Executing && chain.is_on_course())?;
    let satisfied_at =
        |id| chain.edge(id).filter(|dependency| dependency.is_satisfied()).map(|dependency| dependency.since);
    edge.terms
        .dependencies
        .iter()
        .try_fold(running.max(earliest), |ready, id| Some(ready.max(satisfied_at(id)?)))
}
