//! The automatic steps of a chain that has not halted: commitment, opening, cancellation and completion.

use sep_events::event::{CancelReason, ChainFact, DeclineReason, LifecycleFact};
use sep_events::id::ParticipantId;
use sep_events::payment::Operation;
use sep_events::time::Timestamp;

use super::{AT_ONCE, Step};
use crate::chain::{Chain, ChainStatus, Edge, Payment};
use crate::rules::cancel::has_begun;

pub(super) fn step(chain: &Chain) -> Option<Step> {
    let everyone = |is_in: &dyn Fn(&ParticipantId) -> bool| {
        chain.edges.iter().flat_map(|edge| edge.terms.parties()).all(is_in)
    };
    if chain.status.is_negotiating() {
        return Some(if everyone(&|party| chain.confirmations.contains_key(party)) {
            Step::built_at(AT_ONCE, commit)
        } else {
            let lapsed =
                LifecycleFact::Declined { reason: DeclineReason::DeadlinePassed, participant_id: None };
            Step::at(super::schedule::confirm_by(chain), lapsed)
        });
    }
    if !chain.is_on_course() {
        return None;
    }
    if everyone(&|party| chain.cancellation_requests.contains(party)) && !has_begun(chain) {
        return Some(cancel(AT_ONCE, CancelReason::Unanimous));
    }
    match chain.status {
        ChainStatus::Committed => Some(opening(chain)),
        _ => chain.edges.iter().all(Edge::is_done).then(|| Step::at(AT_ONCE, LifecycleFact::Completed {})),
    }
}

fn commit(chain: &Chain, _: Timestamp) -> ChainFact {
    let commitment_hash = chain.terms_hash();
    LifecycleFact::Committed { terms_message_id: chain.terms_message_id, commitment_hash }.into()
}

fn opening(chain: &Chain) -> Step {
    let window = chain.terms.timing.execution_window;
    let opens = window.start.start().max(chain.updated_at);
    let was_refused = |payment: &Payment| {
        payment.last_held_at.is_none() && payment.declines.contains_key(&Operation::Authorize)
    };
    let is_covered = |payment: &Payment| {
        !payment.settlement.capabilities.hold
            || payment.hold.as_ref().is_some_and(|hold| hold.expires_at.is_none_or(|expiry| opens < expiry))
    };
    if chain.payments().any(|(_, payment)| was_refused(payment)) {
        cancel(AT_ONCE, CancelReason::AuthorizationDeclined)
    } else if chain.missing_accounts.is_empty() && chain.payments().all(|(_, payment)| is_covered(payment)) {
        Step::at(opens, LifecycleFact::Executing {})
    } else {
        cancel(chain.extended(chain.terms_set_at, window.end.end()), CancelReason::PaymentsNotHeld)
    }
}

fn cancel(due: Timestamp, reason: CancelReason) -> Step {
    Step::at(due, LifecycleFact::Cancelled { reason })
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
    fn a_proposal_does_not_outlive_its_window() {
        let given =
            Given::an_exchange().and("broker", ring().with("/timing/execution_window/end", "2026-02-06"));
        given.when_the_clock_reaches("2026-02-07T00:00:00Z").then(&["chain.declined"]);
    }

    #[test]
    fn the_window_opens_at_the_start_of_its_first_day() {
        let given = Given::committed(ring().with("/timing/execution_window/start", "2026-02-12"));
        let given = given.when_the_clock_reaches("2026-02-11T23:59:59Z").then(&[]);
        given.when_the_clock_reaches("2026-02-12T00:00:00Z").then(&["chain.executing"]);
    }

    #[test]
    fn a_chain_does_not_open_on_a_hold_that_has_lapsed() {
        let given = Given::committed(hybrid().with("/timing/execution_window/start", "2026-02-12"))
            .and_held_until("pay", "2026-02-12T00:00:00Z");
        given.when_the_clock_reaches("2026-02-13T00:00:00Z").then(&["payment.due", "payment.expired"]);
    }

    #[test]
    fn a_chain_whose_money_is_never_held_is_cancelled_when_its_window_ends() {
        let given = Given::committed(hybrid()).and_the_saga_ran().at("2026-03-05T23:59:59Z");
        given.when_the_clock_reaches("2026-03-06T00:00:00Z").then(&["chain.cancelled"]);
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
