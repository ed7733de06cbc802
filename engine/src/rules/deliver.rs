//! `ExecutionCompletion`: a provider reports that it has delivered an edge.

use sep_events::event::{ChainFact, EdgeFact};
use sep_events::message::ExecutionCompletion;
use sep_events::refusal::{Code, Refusal};

use super::turn::{Role, Turn};
use crate::chain::Stage;

pub(super) fn decide(turn: &Turn<'_>, completion: &ExecutionCompletion) -> Result<ChainFact, Refusal> {
    let edge = turn.running_edge(&completion.edge_id, Role::Provider)?;
    // A disputed edge can still be delivered, or a recipient could block a delivery by raising a dispute.
    if edge.stage == Stage::NotStarted || !edge.owes_work() {
        return Err(turn.wrong_stage(edge, "in_progress"));
    }
    turn.require_work_goes_on(edge)?;
    let lacking = || {
        Code::InvalidFormat
            .because("sep:deliverable_hash: the edge has checks, so store the deliverable and name it")
    };
    let deliverable_hash = edge
        .terms
        .acceptance
        .as_ref()
        .map(|_| completion.deliverable_hash.ok_or_else(lacking))
        .transpose()?;
    Ok(ChainFact::Edge(edge.id().clone(), EdgeFact::Delivered { deliverable_hash }))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::testing::{Given, complete, start};

    #[test]
    fn the_provider_delivers_what_it_started() {
        let given = Given::an_executing_ring().and("a", start("ab"));
        given.clone().when("b", complete("ab")).then_refused(Code::InvalidParticipant, "provider");
        given.when("a", complete("ab")).then(&["edge.delivered"]);
    }

    #[test]
    fn what_was_not_started_is_not_delivered() {
        Given::an_executing_ring()
            .when("a", complete("ab"))
            .then_refused(Code::InvalidStateTransition, "in_progress");
    }

    #[test]
    fn a_payee_cannot_declare_itself_paid() {
        Given::an_executing_hybrid()
            .when("d", complete("pay"))
            .then_refused(Code::InvalidStateTransition, "pay");
    }
}
