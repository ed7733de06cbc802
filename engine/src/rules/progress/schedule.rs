//! When things are due in a chain. Every deadline here is extended by the chain's outages.

use sep_events::event::{Delay, FailureReason};
use sep_events::id::EdgeId;
use sep_events::time::{TimeDelta, Timestamp};

use super::horizon::cutoff;
use crate::chain::{Chain, ChainStatus, Edge, Stage, Transfer};
use crate::rules::payment::protection::may_finish;
use crate::rules::rulebook::ChainRules;

/// How long an edge that could start may stay unstarted.
const NO_SHOW: TimeDelta = TimeDelta::days(7);
const WARN_AT_PERCENT: i32 = 70;

pub(in crate::rules) fn after(chain: &Chain, since: Timestamp, span: TimeDelta) -> Timestamp {
    chain.extended(since, since.plus(span))
}

/// Returns the deadline for confirmations, which is never later than the end of the execution window.
pub(in crate::rules) fn confirm_by(chain: &Chain) -> Timestamp {
    let timing = &chain.terms.timing;
    chain.extended(chain.terms_set_at, timing.confirmation_deadline.min(timing.execution_window.end.end()))
}

/// Returns the end of the day by which `edge` is to be delivered.
pub(in crate::rules) fn due_at(chain: &Chain, edge: &Edge) -> Timestamp {
    chain.extended(chain.terms_set_at, date_ends(chain, edge))
}

fn date_ends(chain: &Chain, edge: &Edge) -> Timestamp {
    edge.redeliver_by.unwrap_or(chain.terms.timing.window_of(edge.id()).end).end()
}

/// Returns when `edge` was met as a dependency, so that the edges that wait for it may go ahead. A payment is
/// met at its capture, without waiting until the payer can no longer dispute it.
pub(in crate::rules) fn met_at(edge: &Edge) -> Option<Timestamp> {
    let Some(payment) = &edge.payment else { return edge.is_satisfied().then_some(edge.since) };
    let stands =
        edge.is_satisfied() || matches!(edge.stage, Stage::Delivered | Stage::Disputed) && !edge.is_paused();
    payment.captured_at.filter(|_| stands).map(|captured| captured.max(edge.resumed_at.unwrap_or(captured)))
}

/// Returns the first of `edge`'s dependencies that is not yet met.
pub(in crate::rules) fn waits_for<'a>(chain: &Chain, edge: &'a Edge) -> Option<&'a EdgeId> {
    let met_at = ChainRules::of(chain).met_at;
    edge.terms.dependencies.iter().find(|id| chain.edge(id).and_then(met_at).is_none())
}

/// Returns when the edge's clock last resumed, or `None` if it is not running. It runs while work or a
/// capture is owed, unless the recipient has disputed the edge.
pub(in crate::rules) fn clock_resumed_at(edge: &Edge) -> Option<Timestamp> {
    if edge.is_satisfied() && !edge.is_done() {
        return Some(edge.since);
    }
    ((edge.is_unfinished() || edge.owes_work()) && !edge.is_paused())
        .then(|| edge.resumed_at.unwrap_or(Timestamp::EPOCH))
}

/// The clock that runs against an unfinished edge.
pub(in crate::rules) struct Countdown {
    pub warn_at: Timestamp,
    pub warning: Delay,
    pub deadline: Timestamp,
    pub reason: FailureReason,
}

/// Returns the edge's countdown, or `None` while nothing is owed on it or it may not go ahead. No time runs
/// against an edge that is waiting for another.
pub(in crate::rules) fn countdown(chain: &Chain, edge: &Edge) -> Option<Countdown> {
    let resumed = (ChainRules::of(chain).clock_resumed_at)(edge)?;
    let ready = ready_since(chain, edge)?;
    let (date_ends, grace) = (date_ends(chain, edge), chain.terms.timing.grace());

    // Work that became ready or resumed late still gets the whole grace period.
    let overdue = chain.extended(chain.terms_set_at, date_ends.plus(grace)).max(after(
        chain,
        resumed.max(ready),
        grace,
    ));
    let no_show = after(chain, ready, NO_SHOW);
    let (from, warning, deadline, reason) = match edge.stage {
        Stage::NotStarted if edge.terms.is_work() && no_show <= overdue => {
            (ready, Delay::NotStarted, no_show, FailureReason::EdgeAbandonment)
        }
        _ => (edge.since.max(ready), Delay::NotDelivered, overdue, FailureReason::EdgeTimeout),
    };
    let (deadline, reason) = match cutoff(chain).filter(|cutoff| edge.owes_work() && *cutoff < deadline) {
        Some(cutoff) => (cutoff, FailureReason::Cutoff),
        None => (deadline, reason),
    };
    let expected = Some(date_ends).filter(|date| from < *date).map_or(deadline, |date| date.min(deadline));
    Some(Countdown {
        warn_at: from.plus(expected.since(from) / 100 * WARN_AT_PERCENT),
        warning,
        deadline,
        reason,
    })
}

/// Returns the time from which `edge` could go ahead, or `None` if it cannot.
fn ready_since(chain: &Chain, edge: &Edge) -> Option<Timestamp> {
    let earliest = chain.terms.timing.window_of(edge.id()).start.start();
    if let Some(compensation) = &chain.compensation {
        let finishing_since = || may_finish(chain, edge).then_some(compensation.halted_at);
        return Some(chain.continues_since(edge).or_else(finishing_since)?.max(earliest));
    }
    let running = chain.running_since.filter(|_| chain.status == ChainStatus::Executing)?;
    let met_at = ChainRules::of(chain).met_at;
    let own = running.max(earliest).max(pay_held_since(chain, edge)?);
    edge.terms.dependencies.iter().try_fold(own, |ready, id| Some(ready.max(met_at(chain.edge(id)?)?)))
}

/// Returns when money was held for the payments that `edge`'s provider took over in a restructure, or `None`
/// while one is not held. The provider need not start before then, and all its time counts from then. Work
/// that it had already started is unaffected.
pub(in crate::rules) fn pay_held_since(chain: &Chain, edge: &Edge) -> Option<Timestamp> {
    let held = chain.payments().filter(|(_, payment)| payment.settlement.capabilities.hold);
    let has_waited = |transfer: &Transfer| {
        edge.started_at.is_none_or(|started| transfer.held_at.is_some_and(|held| held <= started))
    };
    held.filter_map(|(_, payment)| payment.transfer.as_ref())
        .filter(|transfer| transfer.payee == edge.terms.provider_id && has_waited(transfer))
        .try_fold(Timestamp::EPOCH, |latest, transfer| Some(latest.max(transfer.held_at?)))
}
