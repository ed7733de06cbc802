//! The compensation saga: from a halt to a restructured chain, or to a failed one with a plan.

mod credits;
pub(super) mod offer;
pub(super) mod respond;
pub(super) mod restructure;
pub(super) mod ruling;
mod safeguards;
#[cfg(test)]
mod strategies;

use std::sync::Arc;

use sep_events::event::{AdoptedBy, ChainFact, CompensationFact, LifecycleFact, Plan, Strategy};
use sep_events::id::MessageId;
use sep_events::payment::Operation;
use sep_events::time::{TimeDelta, Timestamp};

pub(super) use self::credits::earned_credits;
pub use self::credits::priority_credits;
pub(super) use self::restructure::{is_replaceable, may_change, to_mend};
use super::progress::schedule::{after, countdown};
use super::progress::{AT_ONCE, Step};
use super::rulebook::ChainRules;
use crate::chain::{Chain, Compensation, Edge, Phase, Stage, Vote};

/// How long the broker has to offer replacements, and how long the parties then have to accept an offer.
const TIME_TO_REPLACE: TimeDelta = TimeDelta::hours(72);
const TIME_TO_ANSWER: TimeDelta = TimeDelta::days(7);
pub(super) const TIME_TO_RULE: TimeDelta = TimeDelta::days(30);
const MAX_ROUNDS: u8 = 3;

pub(super) fn step(chain: &Chain) -> Option<Step> {
    let compensation = chain.compensation.as_ref()?;
    match &compensation.phase {
        Phase::Replacing => Some(Step::at(
            after(chain, compensation.halted_at, TIME_TO_REPLACE),
            CompensationFact::Unreplaced {},
        )),
        Phase::Assessing => assess(chain, compensation),
        Phase::Voting(vote) => Some(count(chain, vote)),
        Phase::Adopted { .. } => Some(Step::built_at(continuing_edges_end(chain)?, fail)),
        Phase::Arbitration => Some(Step::at(
            after(chain, compensation.referred_at?, ChainRules::of(chain).time_to_rule?),
            CompensationFact::Adopted { strategy: Strategy::PartialComplete, by: AdoptedBy::Silence },
        )),
        Phase::Over(_) => Some(Step::at(AT_ONCE, credits::review(chain)?)),
    }
}

/// Returns the deadline for answering the plan in `vote`.
pub fn respond_by(chain: &Chain, vote: &Vote) -> Timestamp {
    after(
        chain,
        vote.since,
        if vote.plan.strategy == Strategy::Restructure { TIME_TO_REPLACE } else { TIME_TO_ANSWER },
    )
}

fn assess(chain: &Chain, compensation: &Compensation) -> Option<Step> {
    if chain.edges.iter().any(Edge::has_moved_value) {
        let may_try_again = compensation.round < MAX_ROUNDS;
        return Some(if may_try_again {
            Step::built_at(AT_ONCE, propose)
        } else {
            Step::at(AT_ONCE, CompensationFact::Referred {})
        });
    }
    // A capture in flight may yet turn out to have moved money, and a payee may yet finish its work.
    let is_in_doubt = chain
        .payments()
        .any(|(_, payment)| payment.is_awaiting(Operation::Capture) || payment.is_protected());
    (!is_in_doubt).then(|| Step::built_at(AT_ONCE, fail))
}

fn propose(chain: &Chain, _: Timestamp) -> ChainFact {
    let round = chain.compensation.as_ref().map_or(0, |compensation| compensation.round) + 1;
    let plan = Plan {
        plan_id: MessageId::derived_from(format!("{}/plan/{round}", chain.terms_message_id).as_bytes()),
        strategy: Strategy::PartialComplete,
        round,
        proposed_by: None,
        needs_consent_of: chain.terms.participants().into_iter().cloned().collect(),
        terms: None,
    };
    CompensationFact::Proposed(Arc::new(plan)).into()
}

/// Returns the step that ends `vote`. Silence accepts only the exchange's own `partial_complete` plan, which
/// takes nothing from anyone.
fn count(chain: &Chain, vote: &Vote) -> Step {
    let (plan, is_agreed) = (&vote.plan, vote.awaited().next().is_none());
    let adopted = |by| CompensationFact::Adopted { strategy: plan.strategy, by };
    match &plan.terms {
        Some(terms) if is_agreed => {
            let commitment_hash = chain.agreement_on(plan.plan_id, terms).hash();
            Step::at(AT_ONCE, LifecycleFact::Restructured { terms_message_id: plan.plan_id, commitment_hash })
        }
        None if is_agreed => Step::at(AT_ONCE, adopted(AdoptedBy::Consent)),
        None if plan.strategy == Strategy::PartialComplete => {
            Step::at(respond_by(chain, vote), adopted(AdoptedBy::Silence))
        }
        _ => Step::at(
            respond_by(chain, vote),
            CompensationFact::Rejected { plan_id: plan.plan_id, participant_id: None },
        ),
    }
}

/// Returns when the last continuing edge runs out of time. Returns `None` while one is delivered and awaits
/// its recipient's signal, which has a deadline of its own.
fn continuing_edges_end(chain: &Chain) -> Option<Timestamp> {
    let mut continuing = chain.edges.iter().filter(|edge| chain.continues_since(edge).is_some());
    continuing.try_fold(AT_ONCE, |end, edge| {
        (edge.stage != Stage::Delivered)
            .then(|| countdown(chain, edge).map_or(end, |countdown| end.max(countdown.deadline)))
    })
}

fn fail(chain: &Chain, _: Timestamp) -> ChainFact {
    let strategy = chain.adopted_strategy().unwrap_or(Strategy::NoAction);
    let priority_credits =
        if strategy == Strategy::PartialComplete { priority_credits(chain) } else { Vec::new() };
    LifecycleFact::Failed { strategy, priority_credits }.into()
}
