//! Every point at which versions of the rules differ, as one table.
//!
//! The files of `rules` state the current version. Where an older version decided otherwise, they call
//! through this table, and that version's own folder fills the entry. A rule needs no entry if it is
//! triggered only by facts that the older version never records.

use sep_events::authority::DelegationLimits;
use sep_events::event::{ApprovalReason, ChainFact, EdgeFact, Failure};
use sep_events::id::ParticipantId;
use sep_events::listing::{Capacity, Offering, Whole};
use sep_events::refusal::Refusal;
use sep_events::terms::{Terms, Window};
use sep_events::time::{TimeDelta, Timestamp};
use sep_events::version::RulesVersion;

use super::approval::{self, Agreeing};
use super::progress::{self, HaltCause, Step};
use super::turn::Sent;
use super::{booking, capacity, compensation, involvement, limits, messages, payment, record, v1};
use crate::chain::{Chain, Dispute, Edge, Payment};
use crate::state::{Measure, State};

/// The rules of one chain, which keeps the version that it was proposed under.
pub(super) struct ChainRules {
    pub decide: fn(&Sent<'_>) -> Result<Vec<ChainFact>, Refusal>,

    // What may be agreed.
    pub counted_days: fn(&Terms) -> i64,
    pub fits_dates: fn(&Whole<Offering>, Window) -> bool,
    pub more_approval_reasons: fn(&Agreeing<'_>) -> Vec<ApprovalReason>,
    pub lacks_arbiter: fn(&State, &Chain) -> bool,
    /// Whether a suspension or a change of listings can void a confirmation or block a proposal.
    pub reviews_proposals: bool,

    // Clocks.
    pub met_at: fn(&Edge) -> Option<Timestamp>,
    pub clock_resumed_at: fn(&Edge) -> Option<Timestamp>,
    pub cutoff: fn(&Chain, &Terms) -> Option<Timestamp>,
    pub silence_ends: fn(&Chain, &Edge) -> Option<Timestamp>,
    pub dispute_step: fn(&Chain, &Edge, &Dispute) -> (Timestamp, EdgeFact),

    // Halting, and what follows it.
    pub count_disputes: fn(&Chain) -> usize,
    pub payment_halt_causes: for<'a> fn(&Chain, &'a Edge, &Payment) -> [Option<HaltCause<'a>>; 2],
    pub is_replaceable: fn(&Edge, &Failure) -> bool,
    pub is_judging: fn(&Chain) -> bool,
    pub aftermath: fn(&Chain) -> Option<Step>,
    pub time_to_rule: Option<TimeDelta>,
    /// Whether priority credits wait for open disputes and payments, and can change
    /// after the chain has failed.
    pub settles_credit_late: bool,

    // How a chain affects limits, needs and track records.
    pub stays_engaged: fn(&Chain, &ParticipantId) -> bool,
    pub has_completed: fn(&Chain, &ParticipantId) -> bool,
    pub undoes_need: fn(&Chain, &Edge) -> bool,
    pub measure: fn(&EdgeFact, &Chain, &Edge) -> Option<Measure>,
}

/// The rules for everything outside a chain. They change when the exchange adopts a version.
#[expect(clippy::struct_excessive_bools, reason = "each says whether a version has one rule")]
pub(super) struct ExchangeRules {
    pub check_limits: fn(&DelegationLimits) -> Result<(), Refusal>,
    pub read_capacity: fn(&Offering) -> Option<Capacity>,
    pub has_expired: fn(&Offering, Timestamp) -> bool,
    pub counts_spending: bool,
    pub promotes: bool,
    pub records_setting_aside: bool,
    pub sets_clock_back: bool,
    pub changes_enrolments: bool,
    pub records_consents: bool,
    /// Whether the operator can register offerings and needs for any participant.
    pub imports_listings: bool,
    /// Whether rails' declarations, reversals and the operator's statements can be recorded.
    pub knows_providers: bool,
    /// Whether texts can be stored outside the log, and erased.
    pub erases: bool,
}

const CURRENT_CHAIN: ChainRules = ChainRules {
    decide: messages::decide,
    counted_days: limits::counted_days,
    fits_dates: booking::fits_dates,
    more_approval_reasons: approval::reasons_of_money_and_time,
    lacks_arbiter: approval::lacks_arbiter,
    reviews_proposals: true,
    met_at: progress::schedule::met_at,
    clock_resumed_at: progress::schedule::clock_resumed_at,
    cutoff: |chain, terms| Some(progress::horizon::cutoff_of(terms, chain)),
    silence_ends: progress::silence::ends,
    dispute_step: progress::disputes::step,
    count_disputes: progress::disputes::count,
    payment_halt_causes: payment::grace::halt_causes,
    is_replaceable: compensation::is_replaceable,
    is_judging: involvement::judges_after_failure,
    aftermath: progress::aftermath::step,
    time_to_rule: Some(compensation::TIME_TO_RULE),
    settles_credit_late: true,
    stays_engaged: involvement::stays_engaged,
    has_completed: record::has_completed,
    undoes_need: booking::undoes_need,
    measure: record::measure,
};

const CURRENT_EXCHANGE: ExchangeRules = ExchangeRules {
    check_limits: limits::check_currencies,
    read_capacity: |offering| Some(capacity::read(offering).capacity),
    has_expired: booking::has_expired,
    counts_spending: true,
    promotes: true,
    records_setting_aside: true,
    sets_clock_back: true,
    changes_enrolments: true,
    records_consents: true,
    imports_listings: true,
    knows_providers: true,
    erases: true,
};

impl ChainRules {
    pub(super) fn of(chain: &Chain) -> &'static Self {
        Self::in_version(chain.rules)
    }

    /// Returns the rules of `chain`, or without one the rules that a chain proposed now would get.
    pub(super) fn for_terms(state: &State, chain: Option<&Chain>) -> &'static Self {
        Self::in_version(chain.map_or(state.rules(), |chain| chain.rules))
    }

    fn in_version(version: RulesVersion) -> &'static Self {
        if version.is_first() { &v1::CHAIN } else { &CURRENT_CHAIN }
    }
}

impl ExchangeRules {
    pub(super) fn of(state: &State) -> &'static Self {
        if state.rules().is_first() { &v1::EXCHANGE } else { &CURRENT_EXCHANGE }
    }
}
