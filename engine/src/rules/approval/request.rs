//! Which messages a person must approve.

use sep_events::authority::{Authority, TrustTier};
use sep_events::event::{
    Approval, ApprovalFact, ApprovalReason, ApprovalType, ChainFact, EdgeFact, LifecycleFact,
};
use sep_events::id::ParticipantId;
use sep_events::message::{Body, Message};
use sep_events::refusal::Refusal;
use sep_events::terms::{Terms, Timing, Window};
use sep_events::time::{TimeDelta, Timestamp};

use crate::chain::Chain;
use crate::rules::limits::{Limits, spending, terms_agreed};
use crate::rules::progress::schedule::confirm_by;
use crate::rules::rulebook::ChainRules;
use crate::rules::turn::invalid_transition;
use crate::rules::{granted, respond_by};
use crate::state::State;

/// How long an approver has for a message that has no deadline of its own.
const TIME_TO_APPROVE: TimeDelta = TimeDelta::days(7);
/// An execution window that opens further ahead than this needs approval, because it binds the participant
/// for longer than its length suggests.
const NEAR_FUTURE: TimeDelta = TimeDelta::days(90);

/// An agent's agreement to terms.
pub(in crate::rules) struct Agreeing<'a> {
    state: &'a State,
    token: &'a Authority,
    limits: Limits<'a>,
    chain: &'a Chain,
    terms: &'a Terms,
    now: Timestamp,
}

/// Returns a request for approval if the message needs one, and otherwise returns `effect` unchanged.
pub(in crate::rules) fn hold(
    state: &State,
    message: &Message,
    token: &Authority,
    effect: Vec<ChainFact>,
    now: Timestamp,
) -> Result<Vec<ChainFact>, Refusal> {
    let (Some(chain), [fact]) = (state.chain(&message.chain_id), &effect[..]) else { return Ok(effect) };
    let agreed = terms_agreed(chain, fact);
    let agent = granted(state, token, message.scope())?;
    let (approval_type, mut reasons) = match (fact, agreed) {
        (_, Some(terms)) => {
            let limits = Limits::of(token, agent);
            let kind = if chain.status.is_negotiating() {
                ApprovalType::ChainConfirmation
            } else {
                ApprovalType::Restructure
            };
            (kind, reasons_to_agree_with_care(&Agreeing { state, token, limits, chain, terms, now }))
        }
        (ChainFact::Lifecycle(LifecycleFact::Countered { .. }), _) if moves_timing_far(chain, message) => {
            (ApprovalType::CounterProposal, vec![ApprovalReason::TimingChange])
        }
        (ChainFact::Edge(_, EdgeFact::DisputeEscalated { .. }), _) => {
            (ApprovalType::DisputeEscalation, vec![ApprovalReason::DisputeEscalation])
        }
        _ => (ApprovalType::ProvisionalAction, Vec::new()),
    };
    reasons.extend(
        agent.provisional_scopes.contains(&message.scope()).then_some(ApprovalReason::ProvisionalScope),
    );
    if reasons.is_empty() {
        return Ok(effect);
    }

    let (terms, own) = (agreed.unwrap_or(&chain.terms), token.participant());
    let (terms_message_id, expires_at) = match (approval_type, chain.vote()) {
        (ApprovalType::Restructure, Some(vote)) => (vote.plan.plan_id, respond_by(chain, vote)),
        (ApprovalType::DisputeEscalation | ApprovalType::ProvisionalAction, _) => {
            (chain.terms_message_id, now.plus(TIME_TO_APPROVE))
        }
        _ => (chain.terms_message_id, confirm_by(chain)),
    };
    let approval = Approval {
        approval_id: message.id,
        approval_type,
        agent_id: token.agent_id.clone(),
        terms_message_id,
        disputed_edge_id: fact
            .edge_id()
            .filter(|_| approval_type == ApprovalType::DisputeEscalation)
            .cloned(),
        reasons,
        new_counterparties: new_partners(state, own, terms).cloned().collect(),
        counterparty_trust: lowest_tier(state, own, terms),
        expires_at,
        no_arbiter: (ChainRules::of(chain).lacks_arbiter)(state, chain),
    };
    check_not_waiting(chain, &approval)?;
    Ok(vec![ApprovalFact::Requested(approval.into()).into()])
}

fn reasons_to_agree_with_care(agreeing: &Agreeing<'_>) -> Vec<ApprovalReason> {
    let Agreeing { state, token, ref limits, chain, terms, now } = *agreeing;
    let mut reasons = applying([
        (ApprovalReason::FirstChain, !state.standing().has_confirmed_a_chain(&token.agent_id)),
        (ApprovalReason::ChainSize, terms.participants().len() > limits.size_without_approval() as usize),
        (ApprovalReason::NewCounterparties, new_partners(state, token.participant(), terms).next().is_some()),
        (ApprovalReason::Spending, spending::is_above_threshold(state, limits, chain, terms, now)),
    ]);
    reasons.extend((ChainRules::of(chain).more_approval_reasons)(agreeing));
    reasons.dedup();
    reasons
}

/// Returns the reasons for approval that apply even if the grant does not ask for them: spending beyond past
/// approvals, and a distant execution window.
pub(in crate::rules) fn reasons_of_money_and_time(agreeing: &Agreeing<'_>) -> Vec<ApprovalReason> {
    let Agreeing { state, ref limits, chain, terms, now, .. } = *agreeing;
    applying([
        (ApprovalReason::Spending, spending::exceeds_past_approvals(state, limits, chain, terms, now)),
        (ApprovalReason::DistantWindow, terms.timing.execution_window.start.start() > now.plus(NEAR_FUTURE)),
    ])
}

fn applying(reasons: impl IntoIterator<Item = (ApprovalReason, bool)>) -> Vec<ApprovalReason> {
    reasons.into_iter().filter_map(|(reason, applies)| applies.then_some(reason)).collect()
}

/// Returns whether an active arbiter from outside `chain` could rule on a dispute in it.
pub fn has_arbiter(state: &State, chain: &Chain) -> bool {
    state.registry().arbiters().any(|arbiter| !chain.has_member(arbiter.participant()))
}

pub(in crate::rules) fn lacks_arbiter(state: &State, chain: &Chain) -> bool {
    !has_arbiter(state, chain)
}

fn new_partners<'a>(
    state: &State,
    own: &ParticipantId,
    terms: &'a Terms,
) -> impl Iterator<Item = &'a ParticipantId> {
    terms.counterparties(own).into_iter().filter(move |other| !state.standing().have_traded(own, other))
}

fn lowest_tier(state: &State, own: &ParticipantId, terms: &Terms) -> TrustTier {
    let tiers = terms
        .counterparties(own)
        .into_iter()
        .filter_map(|id| Some(state.registry().participant(id)?.trust_tier));
    tiers.min().unwrap_or(TrustTier::Probationary)
}

/// Returns whether the counter-proposal changes the start, end or length of the chain's window, or an edge's,
/// by more than half of that window's length.
fn moves_timing_far(chain: &Chain, message: &Message) -> bool {
    let Body::Confirmation(confirmation) = &message.body else { return false };
    let adjustment =
        confirmation.counter_proposal.as_ref().and_then(|counter| counter.timing_adjustment.clone());
    let (Some(adjustment), old) = (adjustment, &chain.terms.timing) else { return false };
    let new = Timing {
        execution_window: adjustment.execution_window.unwrap_or(old.execution_window),
        edge_schedules: adjustment.edge_schedules.unwrap_or_else(|| old.edge_schedules.clone()),
        ..old.clone()
    };
    let is_far = |old: Window, new: Window| {
        let shift = |start, end| Window { start, end }.days();
        let changes = [shift(old.start, new.start), shift(old.end, new.end), new.days() - old.days()];
        changes.into_iter().any(|days| 2 * days.abs() > old.days())
    };
    is_far(old.execution_window, new.execution_window)
        || chain.edges.iter().any(|edge| is_far(old.window_of(edge.id()), new.window_of(edge.id())))
}

/// Refuses `new` if a similar message from any agent of the same participant is waiting. This bounds the
/// approvals in a chain, so that they can all expire in one decision.
fn check_not_waiting(chain: &Chain, new: &Approval) -> Result<(), Refusal> {
    let is_alike = |other: &&Approval| {
        (other.agent_id.participant(), other.approval_type, &other.disputed_edge_id)
            == (new.agent_id.participant(), new.approval_type, &new.disputed_edge_id)
    };
    match chain.approvals.iter().map(|(approval, _)| &**approval).find(is_alike) {
        Some(earlier) => Err(invalid_transition(format_args!(
            "the message {} is still waiting; an approver must decide it first",
            earlier.approval_id
        ))),
        None => Ok(()),
    }
}
