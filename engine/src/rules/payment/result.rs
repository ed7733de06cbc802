//! `PaymentResult`: an adapter's answer counts once, and only for the operation in flight.

use sep_events::event::{AttentionReason, ChainFact, PaymentFact, PaymentReport};
use sep_events::message::{PaymentResult, Unchecked};
use sep_events::money::Amount;
use sep_events::payment::{Operation, Outcome, ProviderStatus, ReversalKind};
use sep_events::refusal::{Code, Refusal};
use serde::de::DeserializeOwned;

use crate::chain::{InFlight, Payment};
use crate::rules::turn::{Turn, invalid_transition};

pub(in crate::rules) fn decide(turn: &Turn<'_>, result: &PaymentResult) -> Result<Vec<ChainFact>, Refusal> {
    let PaymentResult { payment_id, operation_id, .. } = *result;
    let (edge, payment) = super::answered_for(turn, payment_id)?;
    let flight = payment.in_flight.as_ref().filter(|flight| flight.request.operation_id == operation_id);
    let flight = flight.ok_or_else(|| {
        invalid_transition(format_args!("operation_id: {operation_id} is not awaiting an answer"))
    })?;

    let outcome = outcome(flight, result)?;
    let finding = match &outcome {
        PaymentFact::Reconciled(report) => discrepancy(payment, report),
        // The payee can capture an old hold directly at the provider. Capturing its renewal too would
        // charge the payer twice.
        PaymentFact::Declined(PaymentReport {
            operation: Operation::Void,
            provider_status: Some(ProviderStatus::Captured),
            ..
        }) => Some(mismatch(Operation::Capture)),
        _ => None,
    };
    Ok([Some(outcome), finding].into_iter().flatten().map(|fact| super::fact(edge, payment, fact)).collect())
}

fn outcome(flight: &InFlight, result: &PaymentResult) -> Result<PaymentFact, Refusal> {
    let operation = flight.request.operation;
    let is_declined = result.outcome == Outcome::Declined;
    let report = PaymentReport {
        operation_id: result.operation_id,
        operation,
        amount: flight.request.amount,
        provider_reference: result.provider_reference.clone(),
        expires_at: result.expires_at,
        provider_status: result
            .provider_status
            .filter(|_| matches!(operation, Operation::Status | Operation::Void)),
        refunded_value: result.refunded_value.filter(|_| operation == Operation::Status),
        failed_side: read("failed_side", result.failed_side.as_ref())?.filter(|_| is_declined),
        permanent: read("permanent", result.permanent.as_ref())?.unwrap_or(false) && is_declined,
        payer_acted: result.outcome == Outcome::Pending && flight.payer_asked_at.is_some(),
        payee_must_act: read("payee_must_act", result.payee_must_act.as_ref())?.unwrap_or(false)
            && (result.outcome, operation) == (Outcome::RequiresAction, Operation::Refund),
        statement: None,
    };
    Ok(match (result.outcome, operation) {
        (Outcome::Succeeded, Operation::Authorize) => PaymentFact::Authorized(report),
        (Outcome::Succeeded, Operation::Capture) => PaymentFact::Captured(report),
        (Outcome::Succeeded, Operation::Void) => PaymentFact::Voided(report),
        (Outcome::Succeeded, Operation::Refund) => PaymentFact::Refunded(report),
        (Outcome::Succeeded, Operation::Status) => PaymentFact::Reconciled(report),
        (Outcome::Declined, _) => PaymentFact::Declined(report),
        // The payer is told once, however often the adapter is asked.
        (Outcome::RequiresAction, _) if flight.payer_asked_at.is_none() => {
            PaymentFact::RequiresAction(report)
        }
        (Outcome::RequiresAction | Outcome::Pending, _) => PaymentFact::Pending(report),
        (Outcome::Failed, _) => PaymentFact::Failed(report),
    })
}

fn read<T: DeserializeOwned>(field: &str, value: Option<&Unchecked>) -> Result<Option<T>, Refusal> {
    let invalid = |problem| Code::InvalidFormat.because(format_args!("{field}: {problem}"));
    value.map(T::deserialize).transpose().map_err(invalid)
}

/// Compares the provider's records with ours, and returns the fact for any difference. A hold that has gone
/// is simply placed again; any other difference needs a person's attention.
fn discrepancy(payment: &Payment, report: &PaymentReport) -> Option<PaymentFact> {
    match report.provider_status? {
        ProviderStatus::Captured if payment.captured => {
            match payment.refunded_by_order(report)?.cmp(&payment.refunded) {
                std::cmp::Ordering::Equal => None,
                std::cmp::Ordering::Less => Some(mismatch(Operation::Refund)),
                std::cmp::Ordering::Greater => Some(mismatch(Operation::Status)),
            }
        }
        ProviderStatus::Released if !payment.captured => {
            payment.hold.as_ref().map(|_| PaymentFact::Expired {})
        }
        ProviderStatus::Released if payment.reversed_by(ReversalKind::Rejection) > Amount::ZERO => None,
        ProviderStatus::Authorized if !payment.captured && payment.hold_to_void().is_some() => None,
        _ => Some(mismatch(Operation::Status)),
    }
}

fn mismatch(operation: Operation) -> PaymentFact {
    PaymentFact::NeedsAttention { operation, reason: AttentionReason::Mismatch }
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
    fn the_capture_delivers_the_edge_and_the_payer_then_signals() {
        let given = given_a_request_to_capture()
            .when_answered("pay", "succeeded")
            .then(&["payment.captured", "edge.delivered"]);
        given.when("c", signal("pay", "satisfied")).then(&["edge.satisfied", "chain.completed"]);
    }

    #[test]
    fn what_an_interim_result_said_of_the_hold_is_kept() {
        let given = given_a_request_to_hold();
        let interim = given.result("pay", "requires_action").with("/expires_at", "2026-02-12T00:00:00Z");
        let mut last = given.result("pay", "succeeded");
        last.as_object_mut().unwrap().remove("provider_reference");

        let given = given.and("adapter", interim);
        assert_eq!(given.payment("pay").status(), PaymentStatus::RequiresAction);
        let hold = given.and("adapter", last).payment("pay").hold.clone().unwrap();
        assert!(hold.provider_reference.is_some() && hold.expires_at.is_some());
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
