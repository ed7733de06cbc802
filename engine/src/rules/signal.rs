//! `SatisfactionSignal`: a recipient accepts a delivery, or disputes it.

use sep_events::event::{ChainFact, EdgeFact};
use sep_events::message::{DisputeType, Satisfaction, SatisfactionSignal};
use sep_events::refusal::Refusal;

use super::turn::{Role, Turn};
use crate::chain::Stage;

pub(super) fn decide(turn: &Turn<'_>, signal: &SatisfactionSignal) -> Result<ChainFact, Refusal> {
    let edge = turn.running_edge(&signal.edge_id, Role::Recipient)?;
    if edge.stage != Stage::Delivered {
        return Err(turn.wrong_stage(edge, "delivered"));
    }
    if signal.signal == Satisfaction::NotSatisfied {
        super::acceptance::require_no_awaited_check(edge)?;
    }
    let fact = match signal.signal {
        Satisfaction::Satisfied | Satisfaction::PartiallySatisfied => {
            EdgeFact::Satisfied { signal: Some(signal.signal), by_check: false }
        }
        Satisfaction::NotSatisfied => EdgeFact::Disputed {
            raised_by: turn.sender().clone(),
            dispute_type: DisputeType::QualityMismatch,
            by_signal: true,
        },
    };
    Ok(ChainFact::Edge(edge.id().clone(), fact))
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::rules::involvement::Involvement as _;
    use crate::testing::{Given, signal};

    fn given_one_delivery() -> Given {
        Given::an_executing_ring().and_delivered("ab")
    }

    #[test]
    fn partial_satisfaction_counts_as_satisfaction() {
        for level in ["satisfied", "partially_satisfied"] {
            given_one_delivery().when("b", signal("ab", level)).then(&["edge.satisfied"]);
        }
    }

    #[test]
    fn dissatisfaction_opens_a_dispute() {
        given_one_delivery().when("b", signal("ab", "not_satisfied")).then(&["edge.disputed"]);
    }

    #[test]
    fn a_provider_does_not_judge_its_own_work() {
        given_one_delivery()
            .when("a", signal("ab", "satisfied"))
            .then_refused(Code::InvalidParticipant, "recipient");
    }

    #[test]
    fn a_signal_needs_a_delivery_and_is_final() {
        for given in [Given::an_executing_ring(), Given::an_executing_ring().and_satisfied("ab")] {
            given
                .when("b", signal("ab", "not_satisfied"))
                .then_refused(Code::InvalidStateTransition, "must be delivered");
        }
    }

    #[test]
    fn the_last_satisfaction_completes_the_chain() {
        let given = given_one_delivery().and_satisfied("bc").and_satisfied("ca");
        let given = given.when("b", signal("ab", "satisfied")).then(&["edge.satisfied", "chain.completed"]);
        assert!(given.chain().is_closed());
    }
}
