//! `DisputeRaised`. A disputed edge is not satisfied, so whatever depends on it waits.

use sep_events::event::ChainFact;
use sep_events::message::DisputeRaised;
use sep_events::refusal::Refusal;

use super::turn::{Role, Turn};
use crate::chain::Stage;

pub(super) fn decide(turn: &Turn<'_>, dispute: &DisputeRaised) -> Result<ChainFact, Refusal> {
    let edge = turn.running_edge(&dispute.edge_id, Role::EitherParty)?;
    match edge.stage {
        Stage::InProgress | Stage::Delivered => Ok(ChainFact::EdgeDisputed {
            edge_id: edge.id().clone(),
            raised_by: turn.sender().clone(),
            dispute_type: dispute.dispute_type,
        }),
        _ => Err(turn.wrong_stage(edge, "in_progress or delivered")),
    }
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::testing::{Given, dispute, start};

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
