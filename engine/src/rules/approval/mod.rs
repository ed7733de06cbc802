//! Human approval. A held message changes nothing until it is approved. The rules then decide it again, as
//! if it had just arrived.

mod request;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use sep_events::event::{Approval, ApprovalFact, ApprovalType, Cause, ChainFact, DeclineReason, Event};
use sep_events::message::{ApprovalDecision, Message, Verdict};
use sep_events::refusal::{Code, Refusal};

pub use self::request::has_arbiter;
pub(super) use self::request::{Agreeing, hold, lacks_arbiter, reasons_of_money_and_time};
use super::progress::{AT_ONCE, Step};
use super::turn::{Turn, invalid_transition, wrong_party};
use crate::chain::Chain;
use crate::rules::involvement::has_something_to_judge;
use crate::state::State;
use crate::state::standing::Held;

pub(super) fn decide(
    state: &State,
    turn: &Turn<'_>,
    decision: &ApprovalDecision,
) -> Result<Vec<ChainFact>, Refusal> {
    let approval_id = decision.approval_id;
    let is_here = turn.chain.approvals.iter().any(|(approval, _)| approval.approval_id == approval_id);
    let Held { evidence, authority, is_revoked } =
        state.standing().held(approval_id).filter(|_| is_here).ok_or_else(|| not_waiting(turn.chain))?;
    if authority.participant() != turn.sender() {
        return Err(wrong_party("approval_id: only an approver of the same participant may decide"));
    }
    if authority.agent_id == turn.agent.agent_id {
        return Err(wrong_party("approval_id: nobody approves their own message"));
    }
    if decision.decision == Verdict::Reject {
        return Ok(vec![ApprovalFact::Rejected { approval_id }.into()]);
    }
    // If the sender's token has ended, say so here. A 401 would look to the approver like a
    // problem with its own token.
    let has_ended = |how: &str| {
        invalid_transition(format_args!("{} has {how} since it asked; reject this", authority.agent_id))
    };
    if state.registry().is_suspended(&authority.agent_id) {
        return Err(has_ended("been suspended"));
    }
    if *is_revoked || super::require_current(state.registry(), authority).is_err() {
        return Err(has_ended("had its token revoked or its credentials rotated"));
    }
    let held = Message::read(&evidence.message.read().map_err(invalid_transition)?)?;
    let effect = super::decide_message(state, &held, authority, turn.now)?;
    Ok([ApprovalFact::Granted { approval_id }.into()].into_iter().chain(effect).collect())
}

fn not_waiting(chain: &Chain) -> Refusal {
    if chain.decline_reason == Some(DeclineReason::DeadlinePassed) {
        return Code::Expired.because("approval_id: the confirmation deadline has passed");
    }
    Refusal {
        terms_message_id: chain.status.is_negotiating().then_some(chain.terms_message_id),
        ..invalid_transition(
            "approval_id: it is not waiting in this chain; it may be decided or expired, or its terms changed",
        )
    }
}

/// Attributes the event that follows a granted approval to the held message's sender, not to the approver.
pub(super) fn attribute(state: &State, mut events: Vec<Event>) -> Vec<Event> {
    if let [grant, effect, ..] = &mut events[..]
        && let Some(&ApprovalFact::Granted { approval_id }) = grant.fact.approval()
        && let Some(held) = state.standing().held(approval_id)
    {
        effect.cause = Cause::Approval { approval_id, authority: Arc::clone(&held.authority) };
    }
    events
}

pub(super) fn steps(chain: &Chain) -> impl Iterator<Item = Step> {
    chain.approvals.iter().map(|(approval, held_at)| {
        let due = if still_matters(chain, approval) {
            chain.extended(*held_at, approval.expires_at)
        } else {
            AT_ONCE
        };
        Step::at(due, ApprovalFact::Expired { approval_id: approval.approval_id })
    })
}

fn still_matters(chain: &Chain, approval: &Approval) -> bool {
    let (party, terms) = (approval.agent_id.participant(), approval.terms_message_id);
    match approval.approval_type {
        ApprovalType::ChainConfirmation | ApprovalType::CounterProposal => {
            chain.status.is_negotiating()
                && chain.terms_message_id == terms
                && !chain.confirmations.contains_key(party)
        }
        ApprovalType::Restructure => {
            chain.vote().is_some_and(|vote| vote.plan.plan_id == terms && !vote.accepted.contains_key(party))
        }
        ApprovalType::DisputeEscalation => {
            let dispute = approval.disputed_edge_id.as_ref().and_then(|id| chain.edge(id)?.open_dispute());
            dispute.is_some_and(|dispute| !dispute.is_escalated())
        }
        ApprovalType::ProvisionalAction => {
            !chain.status.has_ended()
                || has_something_to_judge(chain)
                || chain.payments().any(|(_, payment)| payment.is_protected())
        }
    }
}
