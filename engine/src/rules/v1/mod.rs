//! All that version 1 of the rules does differently from the current version.
//!
//! Logs that were written under it must replay, and its open chains must end as their parties agreed. So
//! nothing here is ever fixed, although much of it is unfair to honest parties. `tests/golden` pins it.

mod clocks;
mod messages;
#[cfg(test)]
mod tests;

use sep_events::authority::DelegationLimits;
use sep_events::refusal::{Code, Refusal};

use super::record;
use super::rulebook::{ChainRules, ExchangeRules};
use crate::chain::Stage;

pub(super) const CHAIN: ChainRules = ChainRules {
    decide: messages::decide,

    // Neither the grace period nor an offering's dates count, and no sum needs approval
    // unless a grant says so.
    counted_days: |terms| terms.timing.span().days(),
    fits_dates: |_, _| true,
    more_approval_reasons: |_| Vec::new(),
    lacks_arbiter: |_, _| false,
    reviews_proposals: false,

    // A payment blocks its dependants until it is satisfied, any dispute stops the clock,
    // and there is no cutoff.
    met_at: |edge| edge.is_satisfied().then_some(edge.since),
    clock_resumed_at: clocks::resumed_at,
    cutoff: |_, _| None,
    silence_ends: clocks::silence_ends,
    dispute_step: clocks::dispute_step,

    // A halt voids every hold and fixes who is at fault. Once a chain fails, no delivery can be judged.
    count_disputes: |chain| chain.edges.iter().filter(|edge| edge.stage == Stage::Disputed).count(),
    payment_halt_causes: clocks::payment_halt_causes,
    is_replaceable: |edge, _| edge.payment.is_none() && edge.stage != Stage::Disputed,
    is_judging: |chain| chain.status.is_binding(),
    aftermath: |_| None,
    time_to_rule: None,
    settles_credit_late: false,

    // A chain counts the same for every party, and repeated deliveries and disputes each count again.
    stays_engaged: |_, _| true,
    has_completed: |_, _| true,
    undoes_need: |_, _| false,
    measure: record::measure_each_time,
};

pub(super) const EXCHANGE: ExchangeRules = ExchangeRules {
    check_limits,
    read_capacity: |_| None,
    has_expired: |_, _| false,
    counts_spending: false,
    promotes: false,
    records_setting_aside: false,
    sets_clock_back: false,
    changes_enrolments: false,
    records_consents: false,
    imports_listings: false,
    knows_providers: false,
    erases: false,
};

/// Refuses spending limits, because a release that knows only version 1 cannot read an event that has one.
fn check_limits(limits: &DelegationLimits) -> Result<(), Refusal> {
    limits.spending.as_ref().map_or(Ok(()), |_| {
        Err(Code::InvalidFormat.because(
            "delegation_limits.spending: this exchange runs version 1 of the rules, which has no spending limits; \
             its operator must run `sep rules adopt` first",
        ))
    })
}
