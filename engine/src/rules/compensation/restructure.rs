//! A broker's offer of other providers for the edges that failed.

use sep_events::id::NeedId;
use sep_events::message::Unchecked;
use sep_events::time::Date;
use serde::Deserialize as _;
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
        need_id,
        earliest_start,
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
    let need_id = match need_id {
        Some(stated) => Some(new_need(state, &recipient_id, &stated, old.need_id.as_ref())?),
        None => old.need_id.clone().filter(|_| recipient_id == old.recipient_id),
    };
    let is_same_share =
        quantity.is_none() && (&provider_id, &offering_id) == (&old.provider_id, &old.offering_id);
    *edge = Arc::new(EdgeTerms {
        offering: if is_same_share {
            old.offering
        } else {
            booking::snapshot(state, &provider_id, &offering_id, quantity.as_ref()).map_err(invalid)?
        },
        value: old.value.filter(|_| is_same_share),
        need_id,
        offering_summary: offering_summary.or(old.offering_summary),
        provider_id,
        recipient_id,
        offering_id,
        ..old
    });
    check_parties(state, &edge.provider_id, &edge.recipient_id).map_err(invalid)?;

    let earliest_start = earliest_start.map(|stated| Date::deserialize(&stated)).transpose();
    let earliest_start = earliest_start.map_err(|_| invalid("earliest_start: expected a date"))?;
    reschedule(turn, terms, EdgeSchedule { edge_id, earliest_start, latest_completion })
}

/// Reads the need that a replacement names. No committed chain may be meeting it, unless this very edge is.
fn new_need(
    state: &State,
    recipient: &ParticipantId,
    stated: &Unchecked,
    old: Option<&NeedId>,
) -> Result<NeedId, Refusal> {
    let id = NeedId::deserialize(stated).map_err(|_| invalid("sep:need_id: expected a need's id"))?;
    booking::need(state, recipient, Some(&id)).map_err(invalid)?;
    if old != Some(&id) && state.catalogue().fulfilment(&id).is_some_and(|fulfilment| fulfilment.is_bound) {
        return Err(invalid(format_args!("sep:need_id: {id} is met already")));
    }
    Ok(id)
}

/// Gives an edge those of its dates that `new` has.
fn reschedule(turn: &Turn<'_>, terms: &mut Terms, mut new: EdgeSchedule) -> Result<(), Refusal> {
    let (dates, schedules) = (
        [("earliest_start", new.earliest_start), ("latest_completion", new.latest_completion)],
        &mut terms.timing.edge_schedules,
    );
    if dates.iter().all(|(_, date)| date.is_none()) {
        return Ok(());
    }
    dates
        .into_iter()
        .try_for_each(|(field, date)| date.map_or(Ok(()), |date| turn.check_new_date(field, date)))?;
    let (id, moves_start) = (new.edge_id.clone(), new.earliest_start.is_some());
    if let Some(old) = schedules.iter().find(|schedule| schedule.edge_id == id) {
        new.earliest_start = new.earliest_start.or(old.earliest_start);
        new.latest_completion = new.latest_completion.or(old.latest_completion);
    }
    schedules.retain(|schedule| schedule.edge_id != id);
    schedules.push(new);
    let window = terms.timing.window_of(&id);
    if moves_start && window.end < window.start {
        return Err(invalid("earliest_start: it is after the edge is due"));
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{Given, Patch as _, bare, need, replaceable, ring};

    #[test]
    fn a_replacement_names_only_its_recipients_need_and_a_start_before_its_end() {
        let offer = |field: &str, value: &str| {
            let receives = json!({"edge_id": "bc", "recipient_id": "d", field: value});
            let replacements = json!([{"edge_id": "ca", "provider_id": "d"}, receives]);
            bare("CompensationOffer").with("/strategy", "restructure").with("/replacements", replacements)
        };
        let halted = |given: Given| {
            let listed = given.and_listed("d", need("d")).and_listed("a", need("a"));
            listed.and_committed(replaceable(ring())).and("c", bare("ParticipantWithdrawal"))
        };
        for (field, value, refusal) in [
            ("sep:need_id", "d-need", None),
            ("sep:need_id", "a-need", Some("no open need")),
            ("earliest_start", "2026-02-20", None),
            ("earliest_start", "2026-12-01", Some("after the edge is due")),
            ("earliest_start", "soon", Some("expected a date")),
        ] {
            let outcome = halted(Given::an_exchange()).when("broker", offer(field, value));
            match refusal {
                Some(cause) => drop(outcome.then_refused(Code::InvalidFormat, cause)),
                None => drop(outcome.then(&["compensation.proposed"])),
            }
            halted(Given::an_exchange_on_version_1())
                .when("broker", offer(field, value))
                .then(&["compensation.proposed"]);
        }
    }
}
