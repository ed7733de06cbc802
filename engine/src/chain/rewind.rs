//! Brings a chain back from a false future, once the operator has set the exchange's clock back.
//!
//! Nothing is undone. Whatever was dated later counts as having happened at the true time, so each wait that
//! began in the false future starts afresh.

use std::sync::Arc;

use sep_events::time::Timestamp;

use super::{Chain, Compensation, Edge, Payment, Phase};

impl Chain {
    pub(super) fn rewind(&mut self, now: Timestamp) {
        let own = [&mut self.proposed_at, &mut self.terms_set_at].into_iter();
        let times = own
            .chain(self.confirmations.values_mut())
            .chain(&mut self.running_since)
            .chain(self.set_aside.as_mut().map(|pause| &mut pause.since))
            .chain(self.outages.iter_mut().flat_map(|outage| [&mut outage.from, &mut outage.to]))
            .chain(self.edges.iter_mut().flat_map(of_edge))
            .chain(self.compensation.as_deref_mut().into_iter().flat_map(of_compensation));
        for time in times {
            *time = now.min(*time);
        }
        for (approval, held_at) in self.approvals.iter_mut().filter(|(_, held_at)| now < *held_at) {
            Arc::make_mut(approval).expires_at = now.plus(approval.expires_at.since(*held_at));
            *held_at = now;
        }
    }
}

fn of_edge(edge: &mut Edge) -> Vec<&mut Timestamp> {
    let mut times = vec![&mut edge.since];
    times.extend([&mut edge.started_at, &mut edge.delivered_at, &mut edge.resumed_at].into_iter().flatten());
    if let Some(dispute) = edge.dispute.as_deref_mut() {
        times.push(&mut dispute.raised_at);
        times.extend(&mut dispute.escalated_at);
        times.extend(dispute.closed.as_mut().map(|(_, at)| at));
    }
    times.extend(edge.payment.as_deref_mut().into_iter().flat_map(of_payment));
    times
}

/// A hold's expiry is left alone, since the provider set it by its own clock.
fn of_payment(payment: &mut Payment) -> Vec<&mut Timestamp> {
    let Payment { updated_at, last_held_at, captured_at, last_reconciled_at, .. } = payment;
    let mut times = vec![updated_at];
    times.extend([last_held_at, captured_at, last_reconciled_at].into_iter().flatten());
    times.extend(payment.unreconciled.as_mut().map(|(_, at)| at));
    times.extend(payment.transfer.as_mut().and_then(|transfer| transfer.held_at.as_mut()));
    times.extend(payment.declines.values_mut().flat_map(|each| [&mut each.first_at, &mut each.last_at]));
    times.extend(payment.reversals.iter_mut().map(|reversal| &mut reversal.at));
    if let Some(flight) = &mut payment.in_flight {
        times.push(&mut flight.first_asked_at);
        times.extend([&mut flight.last_asked_at, &mut flight.payer_asked_at].into_iter().flatten());
    }
    times
}

fn of_compensation(compensation: &mut Compensation) -> Vec<&mut Timestamp> {
    let mut times = vec![&mut compensation.halted_at];
    times.extend(&mut compensation.referred_at);
    match &mut compensation.phase {
        Phase::Voting(vote) => times.extend(vote.accepted.values_mut().chain([&mut vote.since])),
        Phase::Adopted { at, .. } => times.push(at),
        Phase::Replacing | Phase::Assessing | Phase::Arbitration | Phase::Over(_) => {}
    }
    times
}
