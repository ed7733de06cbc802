//! Version 1's deadlines.

use sep_events::event::{EdgeFact, FailureReason, Resolution};
use sep_events::payment::Operation;
use sep_events::time::{TimeDelta, Timestamp};

use crate::chain::{Chain, Dispute, Edge, Payment};
use crate::rules::progress::HaltCause;
use crate::rules::progress::schedule::{after, countdown};

/// Returns when the edge's clock last resumed. The end of any dispute gives a new grace
/// period, whoever raised it.
pub(super) fn resumed_at(edge: &Edge) -> Option<Timestamp> {
    let closed = edge.dispute.as_ref().and_then(|dispute| dispute.closed);
    edge.is_unfinished().then(|| closed.map_or(Timestamp::EPOCH, |(_, closed_at)| closed_at))
}

/// Returns when silence satisfies `edge`. A capture counts like any other delivery, even if what it
/// pays for is not yet due.
#[expect(clippy::unnecessary_wraps, reason = "the rulebook sets the signature")]
pub(super) fn silence_ends(chain: &Chain, edge: &Edge) -> Option<Timestamp> {
    Some(after(chain, edge.since, TimeDelta::days(14)))
}

/// Lapses every dispute after 60 days, with no warning, even if it has just been escalated.
pub(super) fn dispute_step(chain: &Chain, edge: &Edge, _: &Dispute) -> (Timestamp, EdgeFact) {
    let lapsed = EdgeFact::DisputeClosed { resolution: Resolution::Lapsed, redeliver_by: None };
    (after(chain, edge.since, TimeDelta::days(60)), lapsed)
}

/// Returns the ways in which the payment could halt the chain. The payer is at fault for any decline, and its
/// time runs on while a retry is with the provider.
pub(super) fn payment_halt_causes<'a>(
    chain: &Chain,
    edge: &'a Edge,
    payment: &Payment,
) -> [Option<HaltCause<'a>>; 2] {
    let payer = &edge.terms.recipient_id;
    let overdue = countdown(chain, edge).map(|countdown| {
        let at_fault = payment.awaits_payer().then_some(payer);
        HaltCause { due: countdown.deadline, reason: countdown.reason, edge, at_fault }
    });
    let declined_at = [Operation::Authorize, Operation::Capture]
        .iter()
        .filter_map(|operation| Some(payment.declines.get(operation)?.first_at))
        .chain(payment.renewal_stalled_at())
        .min();
    let unmended = declined_at.map(|since| {
        let due = after(chain, since, TimeDelta::hours(72));
        HaltCause { due, reason: FailureReason::PaymentDeclined, edge, at_fault: Some(payer) }
    });
    [overdue, unmended]
}
