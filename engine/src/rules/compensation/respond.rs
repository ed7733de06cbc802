//! `CompensationResponse`: a party accepts or rejects a plan. As with terms, consent counts only for the plan
//! that the message names.

use sep_events::event::{ChainFact, CompensationFact, Strategy};
use sep_events::message::{CompensationResponse, Consent};
use sep_events::refusal::{Code, Refusal};

use super::safeguards;
use crate::rules::turn::{Turn, invalid_transition, wrong_party};
use crate::state::State;

pub(in crate::rules) fn decide(
    state: &State,
    turn: &Turn<'_>,
    response: &CompensationResponse,
) -> Result<ChainFact, Refusal> {
    let fact = answer(turn, response)?;
    // Check the safeguards again: this consent may be the last, and much may have changed since the offer.
    if let Some(vote) = turn.chain.vote().filter(|_| response.decision == Consent::Accept)
        && let Some(terms) = &vote.plan.terms
    {
        safeguards::check(state, turn.chain, terms, &vote.plan.needs_consent_of)?;
    }
    Ok(fact)
}

pub(in crate::rules) fn answer(
    turn: &Turn<'_>,
    response: &CompensationResponse,
) -> Result<ChainFact, Refusal> {
    let (chain, sender) = (turn.chain, turn.sender());
    let vote = chain.vote().ok_or_else(|| invalid_transition("no plan is waiting for an answer"))?;
    let plan_id = vote.plan.plan_id;
    if !vote.plan.needs_consent_of.contains(sender) {
        return Err(wrong_party(format_args!("the plan does not need the consent of {sender}")));
    }
    if turn.message.reply_to != Some(plan_id) {
        return Err(Refusal {
            terms_message_id: Some(plan_id),
            ..invalid_transition(format_args!("reply_to: the plan on the table is {plan_id}"))
        });
    }
    if vote.accepted.contains_key(sender) {
        return Err(invalid_transition(format_args!("{sender} has already accepted the plan")));
    }
    if response.decision == Consent::Reject {
        return Ok(CompensationFact::Rejected { plan_id, participant_id: Some(sender.clone()) }.into());
    }

    let may_go_on = |id| {
        let edge = chain.edge(id).filter(|_| vote.plan.strategy == Strategy::PartialComplete);
        edge.is_some_and(|edge| {
            edge.terms.provider_id == *sender && edge.is_unfinished() && edge.payment.is_none()
        })
    };
    if let Some(id) = response.continue_edges.iter().find(|id| !may_go_on(*id)) {
        return Err(Code::InvalidFormat.because(format_args!(
            "continue_edges: {id} is not an unfinished, unpaid edge of yours under partial_complete"
        )));
    }
    Ok(CompensationFact::Accepted {
        plan_id,
        participant_id: sender.clone(),
        continue_edges: response.continue_edges.clone(),
    }
    .into())
}
