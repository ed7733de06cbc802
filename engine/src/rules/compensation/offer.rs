//! `CompensationOffer`: the broker offers replacement providers, or a party counters the current plan.

use std::sync::Arc;

use sep_events::event::{ChainFact, CompensationFact, Plan, Strategy};
use sep_events::id::ParticipantId;
use sep_events::message::CompensationOffer;
use sep_events::payment::Operation;
use sep_events::refusal::{Code, Refusal};

use super::{MAX_ROUNDS, restructure};
use crate::chain::{Chain, Edge};
use crate::rules::turn::{Turn, invalid_transition};
use crate::state::State;

pub(in crate::rules) fn decide(
    state: &State,
    turn: &Turn<'_>,
    offer: &CompensationOffer,
) -> Result<ChainFact, Refusal> {
    match offer.strategy {
        Strategy::Restructure => restructure::decide(state, turn, &offer.replacements),
        Strategy::FullUnwind | Strategy::SettleExternally => counter(turn, offer.strategy),
        Strategy::PartialComplete | Strategy::NoAction => Err(Code::InvalidFormat
            .because("strategy: an offer is restructure, full_unwind or settle_externally")),
    }
}

fn counter(turn: &Turn<'_>, strategy: Strategy) -> Result<ChainFact, Refusal> {
    let (chain, sender) = (turn.chain, turn.require_party()?);
    let vote = chain
        .vote()
        .filter(|_| !chain.may_be_restructured())
        .ok_or_else(|| invalid_transition("there is no plan to counter"))?;
    if vote.accepted.contains_key(sender) {
        return Err(invalid_transition(format_args!("{sender} has already accepted the plan")));
    }
    if vote.plan.round >= MAX_ROUNDS {
        return Ok(CompensationFact::Referred {}.into());
    }
    let plan = Plan {
        plan_id: turn.message.id,
        strategy,
        round: vote.plan.round + 1,
        proposed_by: Some(sender.clone()),
        needs_consent_of: affected(chain, strategy),
        terms: None,
    };
    Ok(CompensationFact::Proposed(Arc::new(plan)).into())
}

/// Returns the parties that must consent to `strategy`. A full unwind needs those who gave or received
/// something, or whose money may still be captured. An external settlement needs everyone.
fn affected(chain: &Chain, strategy: Strategy) -> Vec<ParticipantId> {
    let touches = |party: &&ParticipantId| {
        let is_unwound = |edge: &Edge| {
            edge.has_moved_value()
                || edge
                    .payment
                    .as_ref()
                    .is_some_and(|payment| payment.is_awaiting(Operation::Capture) || payment.is_protected())
        };
        strategy == Strategy::SettleExternally
            || chain.edges.iter().any(|edge| edge.has_party(party) && is_unwound(edge))
    };
    chain.terms.participants().into_iter().filter(touches).cloned().collect()
}
