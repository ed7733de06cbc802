//! `PaymentResult`: an adapter's answer counts once, and only for the operation in flight.

use sep_events::event::{ChainFact, PaymentReport};
use sep_events::message::PaymentResult;
use sep_events::payment::{Operation, Outcome};
use sep_events::refusal::{Code, Refusal};

use super::turn::{Turn, out_of_turn};

pub(super) fn decide(turn: &Turn<'_>, result: &PaymentResult) -> Result<ChainFact, Refusal> {
    let PaymentResult { payment_id, operation_id, .. } = *result;
    let (edge, payment) =
        turn.chain.payments().find(|(_, payment)| payment.settlement.payment_id == payment_id).ok_or_else(
            || Code::InvalidFormat.because(format_args!("payment_id: the chain has no payment {payment_id}")),
        )?;
    let rail = &payment.settlement.protocol.rail;
    if !turn.agent.rails.contains(rail) {
        return Err(Code::InvalidParticipant
            .because(format_args!("only an adapter of the rail {rail} may answer for this payment")));
    }
    let in_flight = payment.in_flight.filter(|in_flight| in_flight.id == operation_id);
    let operation = in_flight
        .ok_or_else(|| out_of_turn(format_args!("operation_id: {operation_id} is not awaiting an answer")))?
        .operation;

    let report = PaymentReport {
        edge_id: edge.id().clone(),
        payment_id,
        operation_id,
        operation,
        amount: payment.settlement.amount,
        provider_reference: result.provider_reference.clone(),
        expires_at: result.expires_at,
    };
    Ok(match (result.outcome, operation) {
        (Outcome::Succeeded, Operation::Authorize) => ChainFact::PaymentAuthorized(report),
        (Outcome::Succeeded, Operation::Capture) => ChainFact::PaymentCaptured(report),
        (Outcome::Succeeded, Operation::Void) => ChainFact::PaymentVoided(report),
        (Outcome::Declined, _) => ChainFact::PaymentDeclined(report),
        (Outcome::RequiresAction, _) => ChainFact::PaymentRequiresAction(report),
        (Outcome::Pending, _) => ChainFact::PaymentPending(report),
        (Outcome::Failed, _) => ChainFact::PaymentFailed(report),
    })
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope;
    use sep_events::payment::PaymentStatus;
    use sep_events::refusal::Code;

    use crate::testing::{Given, Patch as _, enrol_agent, enrol_participant, hybrid, signal};

    fn given_a_request_to_hold() -> Given {
        Given::committed(hybrid()).and_the_saga_ran()
    }

    fn given_a_request_to_capture() -> Given {
        Given::an_executing_hybrid()
            .and_satisfied("ab")
            .and_satisfied("bc")
            .and_satisfied("da")
            .and_the_saga_ran()
    }

    #[test]
    fn the_last_hold_lets_the_chain_execute() {
        given_a_request_to_hold()
            .when_answered("pay", "succeeded")
            .then(&["payment.authorized", "chain.executing"]);
    }

    #[test]
    fn a_declined_authorisation_cancels_the_chain() {
        given_a_request_to_hold()
            .when_answered("pay", "declined")
            .then(&["payment.declined", "chain.cancelled"]);
    }

    #[test]
    fn the_capture_delivers_the_edge_and_the_payer_then_signals() {
        let given = given_a_request_to_capture()
            .when_answered("pay", "succeeded")
            .then(&["payment.captured", "edge.delivered"]);
        given.when("c", signal("pay", "satisfied")).then(&["edge.satisfied", "chain.completed"]);
    }

    #[test]
    fn a_declined_capture_delivers_nothing_and_is_shown() {
        let given = given_a_request_to_capture().when_answered("pay", "declined").then(&["payment.declined"]);
        assert_eq!(given.payment("pay").status, PaymentStatus::NeedsAttention);
    }

    #[test]
    fn an_open_outcome_leaves_the_operation_in_flight() {
        for outcome in ["pending", "requires_action", "failed"] {
            let given = given_a_request_to_hold()
                .when_answered("pay", outcome)
                .then(&[&format!("payment.{outcome}")]);
            let given = given.when_the_saga_runs().then(&[]);
            given.when_answered("pay", "succeeded").then(&["payment.authorized", "chain.executing"]);
        }
    }

    #[test]
    fn an_operation_has_one_final_outcome() {
        let given = given_a_request_to_capture();
        let (first, second) = (given.result("pay", "succeeded"), given.result("pay", "declined"));
        given
            .and("adapter", first)
            .when("adapter", second)
            .then_refused(Code::InvalidStateTransition, "operation_id");
    }

    #[test]
    fn an_old_answer_is_not_taken_for_the_current_operation() {
        let given = given_a_request_to_capture();
        let replayed =
            given.result("pay", "succeeded").with("/operation_id", given.requests()[0].operation_id);
        given.when("adapter", replayed).then_refused(Code::InvalidStateTransition, "operation_id");
    }

    #[test]
    fn only_the_rails_own_adapter_answers() {
        let given = given_a_request_to_hold()
            .and_operator(enrol_participant("other"))
            .and_operator(enrol_agent("agent:bot@other", &[Scope::Settle], &["elsewhere"]))
            .and_operator(enrol_agent("agent:till@d", &[Scope::Settle], &["elsewhere"]));
        let result = given.result("pay", "succeeded");
        given.clone().when("other", result.clone()).then_refused(Code::InvalidChainId, "chain_id");
        given.when("agent:till@d", result).then_refused(Code::InvalidParticipant, "acme");
    }
}
