//! What happens to a chain without anyone asking, and when.
//!
//! A step that is already due is a consequence, recorded with the decision that made it so. One
//! that lies ahead is a deadline. Both are functions of the chain, so no timer can be lost.

use sep_events::crypto::Digest;
use sep_events::event::{CancelReason, ChainFact, DeclineReason};
use sep_events::payment::PaymentStatus;
use sep_events::time::{TimeDelta, Timestamp};

use crate::chain::{Chain, ChainStatus, Edge, Payment, Stage};

/// How long a recipient's silence takes to satisfy a delivered edge.
const SATISFACTION_WINDOW: TimeDelta = TimeDelta::days(14);

pub(crate) fn next_deadline(chain: &Chain) -> Option<Timestamp> {
    next(chain).map(|(due, _)| due)
}

pub(super) fn next_fact(chain: &Chain, now: Timestamp) -> Option<ChainFact> {
    next(chain).filter(|(due, _)| *due <= now).map(|(_, fact)| fact)
}

type Step = (Timestamp, ChainFact);

/// The soonest step. In a tie money comes first, so that nothing goes ahead on a lapsed hold.
fn next(chain: &Chain) -> Option<Step> {
    let lapses = chain.payments().filter_map(|(edge, payment)| lapse(edge, payment));
    let edges = chain
        .edges
        .iter()
        .filter(|_| chain.status == ChainStatus::Executing)
        .filter_map(|edge| edge_step(chain, edge));
    let steps = lapses.chain(edges).chain(chain_step(chain));
    steps.map(|(due, fact)| (due.max(chain.updated_at), fact)).min_by_key(|(due, _)| *due)
}

fn chain_step(chain: &Chain) -> Option<Step> {
    let (at_once, timing) = (chain.updated_at, &chain.terms.timing);
    let statuses = || chain.payments().map(|(_, payment)| payment.status);
    match chain.status {
        ChainStatus::Confirming if everyone_confirmed(chain) => {
            let commitment_hash = Digest::of(chain.agreement().as_str());
            Some((
                at_once,
                ChainFact::Committed { terms_message_id: chain.terms_message_id, commitment_hash },
            ))
        }
        ChainStatus::Proposed | ChainStatus::Confirming => Some((
            timing.confirmation_deadline,
            ChainFact::Declined { reason: DeclineReason::DeadlinePassed, participant_id: None },
        )),
        ChainStatus::Committed if statuses().any(|status| status == PaymentStatus::Declined) => {
            Some((at_once, ChainFact::Cancelled { reason: CancelReason::AuthorizationDeclined }))
        }
        ChainStatus::Committed if statuses().all(|status| status == PaymentStatus::Authorized) => {
            Some((timing.execution_window.start.start(), ChainFact::Executing {}))
        }
        ChainStatus::Executing if chain.edges.iter().all(Edge::is_satisfied) => {
            Some((at_once, ChainFact::Completed {}))
        }
        _ => None,
    }
}

fn everyone_confirmed(chain: &Chain) -> bool {
    chain
        .edges
        .iter()
        .flat_map(|edge| edge.terms.parties())
        .all(|party| chain.confirmations.contains_key(party))
}

fn edge_step(chain: &Chain, edge: &Edge) -> Option<Step> {
    let edge_id = edge.id().clone();
    match edge.stage {
        Stage::NotStarted if edge.payment.as_ref()?.status == PaymentStatus::Captured => {
            Some((chain.updated_at, ChainFact::EdgeDelivered { edge_id }))
        }
        Stage::Delivered => Some((
            edge.delivered_at?.plus(SATISFACTION_WINDOW),
            ChainFact::EdgeSatisfied { edge_id, signal: None },
        )),
        _ => None,
    }
}

/// While an operation is in flight, only its outcome can say what became of the hold.
fn lapse(edge: &Edge, payment: &Payment) -> Option<Step> {
    let expires_at = payment.hold.as_ref().filter(|_| payment.in_flight.is_none())?.expires_at?;
    Some((
        expires_at,
        ChainFact::PaymentExpired { edge_id: edge.id().clone(), payment_id: payment.settlement.payment_id },
    ))
}

#[cfg(test)]
mod tests {
    use crate::testing::{Given, Patch as _, confirm, hybrid, ring};

    #[test]
    fn an_unanswered_proposal_is_declined_at_its_deadline() {
        let given = Given::a_proposed_ring().and("a", confirm("a"));
        let given = given.when_the_clock_reaches("2026-02-08T17:59:59Z").then(&[]);
        given.when_the_clock_reaches("2026-02-08T18:00:00Z").then(&["chain.declined"]);
    }

    #[test]
    fn the_window_opens_at_the_start_of_its_first_day() {
        let given = Given::committed(ring().with("/timing/execution_window/start", "2026-02-12"));
        let given = given.when_the_clock_reaches("2026-02-11T23:59:59Z").then(&[]);
        given.when_the_clock_reaches("2026-02-12T00:00:00Z").then(&["chain.executing"]);
    }

    #[test]
    fn fourteen_days_of_silence_satisfy_an_edge() {
        let given = Given::an_executing_ring().and_satisfied("bc").and_satisfied("ca").and_delivered("ab");
        let given = given.when_the_clock_reaches("2026-02-19T14:29:59Z").then(&[]);
        let given =
            given.when_the_clock_reaches("2026-06-01T00:00:00Z").then(&["edge.satisfied", "chain.completed"]);
        assert_eq!(given.chain().updated_at.to_string(), "2026-02-19T14:30:00Z");
    }

    #[test]
    fn a_chain_does_not_open_on_a_hold_that_has_lapsed() {
        let given = Given::committed(hybrid().with("/timing/execution_window/start", "2026-02-12"))
            .and_the_saga_ran();
        let hold = given.result("pay", "succeeded").with("/expires_at", "2026-02-12T00:00:00Z");
        given.and("adapter", hold).when_the_clock_reaches("2026-02-13T00:00:00Z").then(&["payment.expired"]);
    }

    #[test]
    fn the_commitment_hash_covers_the_conditions() {
        let agreement = |condition: &str| {
            Given::a_proposed_ring()
                .and("a", confirm("a").with("/conditions", [condition]))
                .chain()
                .agreement()
        };
        assert_eq!(agreement("Weekdays"), agreement("Weekdays"));
        assert_ne!(agreement("Weekdays"), agreement("Weekends"));
    }
}
