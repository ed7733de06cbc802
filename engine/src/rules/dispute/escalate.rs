//! `DisputeEscalation`: either party puts the dispute to an arbiter. They may still settle it.

use sep_events::event::{ChainFact, EdgeFact};
use sep_events::message::DisputeEscalation;
use sep_events::refusal::Refusal;

use crate::rules::turn::{Role, Turn, invalid_transition};

pub(in crate::rules) fn decide(
    turn: &Turn<'_>,
    escalation: &DisputeEscalation,
) -> Result<ChainFact, Refusal> {
    let (edge, dispute) = super::disputed(turn, &escalation.edge_id, Role::EitherParty)?;
    if dispute.is_escalated() {
        return Err(invalid_transition("the dispute is already with an arbiter"));
    }
    Ok(ChainFact::Edge(
        edge.id().clone(),
        EdgeFact::DisputeEscalated { participant_id: turn.sender().clone() },
    ))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::testing::{Given, dispute, escalate};

    #[test]
    fn a_party_escalates_an_open_dispute_once() {
        let given = Given::an_executing_ring().and_delivered("ab");
        given
            .clone()
            .when("a", escalate("ab"))
            .then_refused(Code::InvalidStateTransition, "must be disputed");

        let given = given.and("b", dispute("ab"));
        given.clone().when("c", escalate("ab")).then_refused(Code::InvalidParticipant, "ab");
        given
            .when("a", escalate("ab"))
            .then(&["dispute.escalated"])
            .when("b", escalate("ab"))
            .then_refused(Code::InvalidStateTransition, "already");
    }
}
