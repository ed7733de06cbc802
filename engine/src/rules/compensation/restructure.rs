//! A broker's offer of other providers for the edges that failed.

use std::collections::BTreeSet;
use std::sync::Arc;

use sep_events::event::{ChainFact, CompensationFact, Failure, FailureReason, Plan, Strategy};
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::message::Replacement;
use sep_events::payment::Operation;
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::{EdgeSchedule, EdgeTerms, Terms};

use super::safeguards;
use crate::chain::{Chain, Edge, Phase, Stage};
use crate::rules::booking;
use crate::rules::propose::edges::check_parties;
use crate::rules::propose::feasibility;
use crate::rules::turn::{Turn, check_room_for_suggestion, invalid_transition};
use crate::state::State;

/// New terms, and whose consent they need.
pub(in crate::rules) struct Offer {
    pub terms: Terms,
    pub needs_consent_of: BTreeSet<ParticipantId>,
}

/// Returns whether another provider could take over the failed `edge`. None can if the payer is at fault, the
/// money has been captured, a dispute is still open, or the chain has reached its cutoff.
pub(in crate::rules) fn is_replaceable(edge: &Edge, failure: &Failure) -> bool {
    let [payee, payer] = edge.terms.parties().map(|party| failure.at_fault.contains(party));
    let was_never_started = edge.terms.is_work() && edge.stage == Stage::NotStarted;
    failure.reason != FailureReason::Cutoff
        && edge.stage != Stage::Disputed
        && edge
            .payment
            .as_ref()
            .is_none_or(|payment| !payment.captured && !payer && (payee || was_never_started))
}

pub(super) fn decide(
    state: &State,
    turn: &Turn<'_>,
    replacements: &[Replacement],
) -> Result<ChainFact, Refusal> {
    let mut offer = draft(state, turn, replacements)?;
    safeguards::widen_consent(state, turn, replacements, &mut offer);
    feasibility::check(&offer.terms).map_err(invalid)?;
    offer.terms.drop_repeated_offerings();
    safeguards::check(state, turn.chain, &offer.terms, &Vec::from_iter(offer.needs_consent_of.clone()))?;
    Ok(offer.put_forward(turn))
}

impl Offer {
    pub(in crate::rules) fn put_forward(self, turn: &Turn<'_>) -> ChainFact {
        let plan = Plan {
            plan_id: turn.message.id,
            strategy: Strategy::Restructure,
            round: 0,
            proposed_by: Some(turn.sender().clone()),
            needs_consent_of: self.needs_consent_of.into_iter().collect(),
            terms: Some(Arc::new(self.terms)),
        };
        CompensationFact::Proposed(Arc::new(plan)).into()
    }
}

/// Returns the failure that the broker may now offer replacements for.
pub(in crate::rules) fn to_mend(chain: &Chain) -> Result<&Failure, Refusal> {
    let open = chain.compensation.as_ref().filter(|compensation| compensation.phase == Phase::Replacing);
    let open = open.ok_or_else(|| invalid_transition("the chain is not open to an offer of replacements"))?;
    check_room_for_suggestion(chain, &chain.broker_id).map(|()| &open.failure)
}

pub(in crate::rules) fn may_change(edge: &Edge, failure: &Failure) -> bool {
    !is_earned(edge) && (edge.stage == Stage::NotStarted || failure.failed_edges.contains(edge.id()))
}

/// Drafts an offer from the chain's terms, with the `replacements` applied.
pub(in crate::rules) fn draft(
    state: &State,
    turn: &Turn<'_>,
    replacements: &[Replacement],
) -> Result<Offer, Refusal> {
    let chain = turn.chain;
    turn.require_broker()?;
    let failure = to_mend(chain)?;

    let mut terms = Terms { edges: chain.terms.full_edges(), timing: chain.terms.timing.clone() };
    for (index, replacement) in replacements.iter().enumerate() {
        let located =
            |refusal: Refusal| refusal.code.because(format_args!("replacements[{index}].{refusal}"));
        if replacements.iter().take(index).any(|earlier| earlier.edge_id == replacement.edge_id) {
            return Err(located(invalid("edge_id: the edge is listed twice")));
        }
        replace(state, turn, failure, &mut terms, replacement).map_err(located)?;
    }
    let has_new_provider = |id: &EdgeId| {
        chain
            .terms
            .edges
            .iter()
            .zip(&terms.edges)
            .any(|(old, new)| old.edge_id == *id && old.provider_id != new.provider_id)
    };
    if let Some(id) = failure.failed_edges.iter().find(|id| !has_new_provider(id)) {
        return Err(invalid(format_args!("replacements: the failed edge {id} needs another provider")));
    }
    Ok(Offer { needs_consent_of: affected(chain, &terms, replacements), terms })
}

/// Applies one replacement to `terms`. Only a failed or unstarted edge can change. A payment can go to
/// another payee until it is earned, but its payer and amount never change.
fn replace(
    state: &State,
    turn: &Turn<'_>,
    failure: &Failure,
    terms: &mut Terms,
    replacement: &Replacement,
) -> Result<(), Refusal> {
    let Replacement {
        edge_id,
        provider_id,
        recipient_id,
        offering_id,
        offering_summary,
        latest_completion,
        quantity,
    } = replacement.clone();
    let is_open = turn.chain.edge(&edge_id).is_some_and(|edge| may_change(edge, failure));
    let edge = terms.edges.iter_mut().find(|edge| is_open && edge.edge_id == edge_id);
    let edge = edge.ok_or_else(|| {
        invalid(format_args!(
            "edge_id: {edge_id} is not a failed or unstarted edge, or its payment is earned"
        ))
    })?;

    let old = (**edge).clone();
    let (provider_id, offering_id) =
        (provider_id.unwrap_or(old.provider_id.clone()), offering_id.unwrap_or(old.offering_id.clone()));
    let recipient_id = recipient_id.unwrap_or(old.recipient_id.clone());
    if old.settlement.is_some() && recipient_id != old.recipient_id {
        return Err(invalid("recipient_id: a payment cannot be given another payer"));
    }
    let is_same_share =
        quantity.is_none() && (&provider_id, &offering_id) == (&old.provider_id, &old.offering_id);
    *edge = Arc::new(EdgeTerms {
        offering: if is_same_share {
            old.offering
        } else {
            booking::snapshot(state, &provider_id, &offering_id, quantity.as_ref()).map_err(invalid)?
        },
        value: old.value.filter(|_| is_same_share),
        need_id: old.need_id.filter(|_| recipient_id == old.recipient_id),
        offering_summary: offering_summary.or(old.offering_summary),
        provider_id,
        recipient_id,
        offering_id,
        ..old
    });
    check_parties(state, &edge.provider_id, &edge.recipient_id).map_err(invalid)?;

    if let Some(date) = latest_completion {
        turn.check_new_date("latest_completion", date)?;
        let schedules = &mut terms.timing.edge_schedules;
        let earliest_start = schedules
            .iter()
            .find(|schedule| schedule.edge_id == edge_id)
            .and_then(|schedule| schedule.earliest_start);
        schedules.retain(|schedule| schedule.edge_id != edge_id);
        schedules.push(EdgeSchedule { edge_id, earliest_start, latest_completion: Some(date) });
    }
    Ok(())
}

pub(super) fn is_earned(edge: &Edge) -> bool {
    let payment = edge.payment.as_deref();
    payment.is_some_and(|payment| {
        payment.captured || payment.is_protected() || payment.is_awaiting(Operation::Capture)
    })
}

/// Returns the parties that must consent: everyone on a changed edge, before or after the change, and on an
/// unfinished edge that depends on one. A party at fault has no say in being replaced. It must still agree to
/// anything new, and to losing what it was to receive while it has something left to give or pay.
fn affected(chain: &Chain, terms: &Terms, replacements: &[Replacement]) -> BTreeSet<ParticipantId> {
    let is_changed = |id: &EdgeId| replacements.iter().any(|replacement| replacement.edge_id == *id);
    let edges = || chain.edges.iter().zip(&terms.edges);
    let stays = |party| edges().any(|(edge, new)| edge.is_unfinished() && new.parties().contains(&party));
    let mut affected = BTreeSet::new();
    for (edge, new) in edges() {
        affected
            .extend(Some(&edge.terms.recipient_id).filter(|old| **old != new.recipient_id && stays(*old)));
        if is_changed(&new.edge_id) {
            affected.extend(new.parties());
        }
        if is_changed(&new.edge_id) || edge.is_unfinished() && new.dependencies.iter().any(is_changed) {
            affected.extend(edge.terms.parties().into_iter().filter(|party| !chain.is_at_fault(party)));
        }
    }
    affected.into_iter().cloned().collect()
}

fn invalid(reason: impl std::fmt::Display) -> Refusal {
    Code::InvalidFormat.because(reason)
}
