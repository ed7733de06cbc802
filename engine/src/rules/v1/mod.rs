//! All that version 1 of the rules does differently from the current version.
//!
//! Logs that were written under it must replay, and its open chains must end as their parties agreed. So
//! nothing here is ever mended, although much of it wrongs honest parties. `tests/golden` pins it.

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

    // Neither the grace period nor an offering's dates count, and no sum needs a person unless a grant says so.
    counted_days: |terms| terms.timing.span().days(),
    fits_dates: |_, _| true,
    more_approval_reasons: |_| Vec::new(),
    lacks_arbiter: |_, _| false,
    reviews_proposals: false,

    // A payment holds others up until it is satisfied, any dispute stops the clock, and there is no last day.
    met_at: |edge| edge.is_satisfied().then_some(edge.since),
    clock_resumed_at: clocks::resumed_at,
    cutoff: |_, _| None,
    silence_ends: clocks::silence_ends,
    dispute_step: clocks::dispute_step,

    // A halt voids every hold and settles the blame, and a failure freezes what was delivered.
    count_disputes: |chain| chain.edges.iter().filter(|edge| edge.stage == Stage::Disputed).count(),
    payment_halt_causes: clocks::payment_halt_causes,
    is_replaceable: |edge, _| edge.payment.is_none() && edge.stage != Stage::Disputed,
    is_judging: |chain| chain.status.is_binding(),
    aftermath: |_| None,
    time_to_rule: None,
    settles_credit_late: false,

    // A chain counts alike for everyone on it, and each delivery and dispute counts anew.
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
};

/// A release that knows only this version cannot read an event that has a spending limit.
fn check_limits(limits: &DelegationLimits) -> Result<(), Refusal> {
    limits.spending.as_ref().map_or(Ok(()), |_| {
        Err(Code::InvalidFormat.because(
            "delegation_limits.spending: this exchange runs version 1 of the rules, which has no spending limits; \
             its operator must run `sep rules adopt` first",
        ))
    })
}
