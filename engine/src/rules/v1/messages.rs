//! The messages that version 1 decides differently.

use std::sync::Arc;

use sep_events::event::{ChainFact, PaymentFact, Strategy};
use sep_events::id::{OfferingId, ParticipantId};
use sep_events::message::{Body, PaymentResult, Proposal, Replacement, Unchecked};
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::{Capture, EdgeType};

use crate::chain::Stage;
use crate::rules::compensation::{respond, restructure};
use crate::rules::turn::{Role, Sent, Turn};
use crate::rules::{booking, confirm, deliver, messages, payment, propose};
use crate::state::State;

pub(super) fn decide(sent: &Sent<'_>) -> Result<Vec<ChainFact>, Refusal> {
    let fact = match &sent.message.body {
        Body::Proposal(proposal) => propose(sent, proposal)?,
        // A confirmation cannot be taken back, and repeated conditions make new terms.
        Body::Confirmation(confirmation) => {
            let turn = sent.turn()?;
            let fact = confirm::answer(&turn, confirmation, confirmation.conditions.clone())?;
            confirm::require_unconfirmed(&turn).map(|()| fact)?
        }
        // A disputed edge cannot be delivered.
        Body::Completion(completion) => {
            let turn = sent.turn()?;
            match turn.running_edge(&completion.edge_id, Role::Provider)? {
                edge if edge.stage == Stage::Disputed => return Err(turn.wrong_stage(edge, "in_progress")),
                _ => deliver::decide(&turn, completion)?,
            }
        }
        Body::CompensationOffer(offer) if offer.strategy == Strategy::Restructure => {
            restructure(sent.state, &sent.turn()?, &offer.replacements)?
        }
        Body::CompensationResponse(response) => respond::answer(&sent.turn()?, response)?,
        Body::PaymentResult(result) => return payment_result(&sent.turn()?, result),
        _ => return messages::decide(sent),
    };
    Ok(vec![fact])
}

/// Decides a proposal. Version 1 has no `on_satisfaction` capture, and accepts any terms that pass the basic
/// checks. Each edge keeps its own copy of the offering, and repeating the same terms is a revision.
fn propose(sent: &Sent<'_>, proposal: &Proposal) -> Result<ChainFact, Refusal> {
    let mut proposal = proposal.clone();
    for edge in &mut proposal.edges {
        edge.capture =
            (edge.edge_type == EdgeType::Monetary).then(|| Capture::OnDependencies.as_str().into());
        edge.value = None;
        ignore_unless_registered(sent.state, &edge.provider_id, &edge.offering_id, &mut edge.quantity);
    }
    Ok(propose::put_forward(sent, propose::resolve(sent, &proposal)?))
}

/// Decides an offer of replacements. Version 1 cannot give a payment another payee, and has no safeguards for
/// the parties that are not asked.
fn restructure(state: &State, turn: &Turn<'_>, replacements: &[Replacement]) -> Result<ChainFact, Refusal> {
    turn.require_broker()?;
    let (mut replacements, mut unbooked) = (replacements.to_vec(), Vec::new());
    for (index, Replacement { edge_id, provider_id, offering_id, quantity, need_id, earliest_start, .. }) in
        replacements.iter_mut().enumerate()
    {
        // Version 1 does not know these.
        (*need_id, *earliest_start) = (None, None);
        let Some(edge) = turn.chain.edge(edge_id) else { continue };
        if edge.payment.is_some() {
            return Err(Code::InvalidFormat.because(format_args!(
                "replacements[{index}].edge_id: {edge_id} is monetary, and this chain's rules move no payment"
            )));
        }
        let provider = provider_id.as_ref().unwrap_or(&edge.terms.provider_id);
        let offering = offering_id.as_ref().unwrap_or(&edge.terms.offering_id);
        let is_booked = edge.terms.offering.is_some()
            && (provider, offering) == (&edge.terms.provider_id, &edge.terms.offering_id);
        if is_booked && quantity.is_some() && booking::registered(state, provider, offering).is_none() {
            unbooked.push(edge_id.clone());
        }
        ignore_unless_registered(state, provider, offering, quantity);
    }
    let mut offer = restructure::draft(state, turn, &replacements)?;
    // A new quantity of an offering that has since been removed drops the old booking.
    for edge in offer.terms.edges.iter_mut().filter(|edge| unbooked.contains(&edge.edge_id)) {
        Arc::make_mut(edge).offering = None;
    }
    Ok(offer.put_forward(turn))
}

fn ignore_unless_registered(
    state: &State,
    provider: &ParticipantId,
    id: &OfferingId,
    quantity: &mut Option<Unchecked>,
) {
    quantity.take_if(|_| booking::registered(state, provider, id).is_none());
}

/// Decides a payment result. Version 1 ignores `failed_side`, `permanent` and `payee_must_act`, and `pending`
/// does not end the wait for the payer to act.
fn payment_result(turn: &Turn<'_>, result: &PaymentResult) -> Result<Vec<ChainFact>, Refusal> {
    let mut facts = payment::result::decide(
        turn,
        &PaymentResult { failed_side: None, permanent: None, payee_must_act: None, ..result.clone() },
    )?;
    if let Some(ChainFact::Payment(_, fact)) = facts.first_mut()
        && let PaymentFact::Pending(report) = &mut **fact
    {
        report.payer_acted = false;
    }
    Ok(facts)
}
