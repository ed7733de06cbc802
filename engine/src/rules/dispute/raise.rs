//! `DisputeRaised`. A disputed edge is not satisfied, so whatever depends on it waits.

use sep_events::event::{ChainFact, EdgeFact};
use sep_events::message::DisputeRaised;
use sep_events::refusal::Refusal;

use crate::chain::{Dispute, Stage};
use crate::rules::turn::{Role, Turn};

pub(in crate::rules) fn decide(turn: &Turn<'_>, raised: &DisputeRaised) -> Result<ChainFact, Refusal> {
    let (edge, sender) = (turn.running_edge(&raised.edge_id, Role::EitherParty)?, turn.sender().clone());
    crate::rules::acceptance::require_no_awaited_check(edge)?;
    let fact = match (edge.stage, edge.open_dispute()) {
        (Stage::InProgress | Stage::Delivered, _) => {
            EdgeFact::Disputed { raised_by: sender, dispute_type: raised.dispute_type, by_signal: false }
        }
        // The protocol has a recipient signal first, and give the details afterwards.
        (_, Some(Dispute { by_signal: true, statements: [_, 0], raised_by, .. })) if *raised_by == sender => {
            EdgeFact::DisputeAnswered { participant_id: sender, redeliver_by: None }
        }
        _ => return Err(turn.wrong_stage(edge, "in_progress or delivered")),
    };
    Ok(ChainFact::Edge(edge.id().clone(), fact))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::testing::{Given, dispute, signal, start};

    #[test]
    fn either_party_disputes_an_edge_under_way_or_delivered() {
        for party in ["a", "b"] {
            Given::an_executing_ring()
                .and("a", start("ab"))
                .when(party, dispute("ab"))
                .then(&["edge.disputed"]);
            Given::an_executing_ring()
                .and_delivered("ab")
                .when(party, dispute("ab"))
                .then(&["edge.disputed"]);
        }
    }

    #[test]
    fn the_details_may_follow_a_signal_once() {
        let given = Given::an_executing_ring().and_delivered("ab").and("b", signal("ab", "not_satisfied"));
        let given = given.when("b", dispute("ab")).then(&["dispute.answered"]);
        given.when("b", dispute("ab")).then_refused(Code::InvalidStateTransition, "disputed");
    }

    #[test]
    fn a_bystander_does_not() {
        Given::an_executing_ring()
            .and_delivered("ab")
            .when("c", dispute("ab"))
            .then_refused(Code::InvalidParticipant, "ab");
    }

    #[test]
    fn a_satisfied_edge_is_past_dispute() {
        Given::an_executing_ring()
            .and_satisfied("ab")
            .when("b", dispute("ab"))
            .then_refused(Code::InvalidStateTransition, "satisfied");
    }

    #[test]
    fn a_dispute_pauses_the_capture_that_depends_on_it() {
        let given = Given::an_executing_hybrid().and_satisfied("bc").and_satisfied("da").and_delivered("ab");
        given.and("b", dispute("ab")).when_the_saga_runs().then(&[]);
    }
}
