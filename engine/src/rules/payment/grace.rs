//! How long a chain waits for a payment that does not go through, and who is then at fault.

use sep_events::event::FailureReason;
use sep_events::payment::{FailedSide, Operation};
use sep_events::time::{TimeDelta, Timestamp};

use crate::chain::{Chain, Edge, Payment};
use crate::rules::progress::HaltCause;
use crate::rules::progress::schedule::{after, countdown};

/// How long a party has to fix a declined renewal or capture, or a payer has to approve one.
pub(in crate::rules) const TIME_TO_MEND: TimeDelta = TimeDelta::hours(72);

/// Returns the two ways in which the payment could halt a running chain: by being overdue, or by a decline.
pub(in crate::rules) fn halt_causes<'a>(
    chain: &Chain,
    edge: &'a Edge,
    payment: &Payment,
) -> [Option<HaltCause<'a>>; 2] {
    let overdue = (!edge.owes_work()).then(|| countdown(chain, edge)).flatten().map(|countdown| {
        // Only a silent payer is blamed. A silent payment provider or adapter is no participant's fault.
        let unanswered = by_silence(chain, edge, payment, Timestamp::EPOCH);
        let due = unanswered.as_ref().map_or(countdown.deadline, |cause| cause.due.max(countdown.deadline));
        HaltCause {
            due,
            reason: countdown.reason,
            edge,
            at_fault: unanswered.and_then(|cause| cause.at_fault),
        }
    });
    [overdue, by_decline(chain, edge, payment)]
}

/// Returns when and why a protected payment is written off, if it is declined or its payer does not act.
pub(in crate::rules) fn after_halt<'a>(
    chain: &Chain,
    edge: &'a Edge,
    payment: &Payment,
) -> Option<HaltCause<'a>> {
    let unanswered = by_silence(chain, edge, payment, chain.compensation.as_ref()?.halted_at);
    by_decline(chain, edge, payment).into_iter().chain(unanswered).min_by_key(|cause| cause.due)
}

/// Returns the halt cause for a payer that has been asked to approve the capture and has not. Its time starts
/// no earlier than `since`.
fn by_silence<'a>(
    chain: &Chain,
    edge: &'a Edge,
    payment: &Payment,
    since: Timestamp,
) -> Option<HaltCause<'a>> {
    let asked_at =
        payment.in_flight.as_ref().filter(|_| payment.is_awaiting(Operation::Capture))?.payer_asked_at?;
    let due = after(chain, asked_at.max(since), TIME_TO_MEND);
    Some(HaltCause {
        due,
        reason: FailureReason::EdgeTimeout,
        edge,
        at_fault: Some(&edge.terms.recipient_id),
    })
}

fn by_decline<'a>(chain: &Chain, edge: &'a Edge, payment: &Payment) -> Option<HaltCause<'a>> {
    let taking = [Operation::Authorize, Operation::Capture];
    // The time does not run out while an attempt is with the provider, since that may yet succeed.
    if taking.iter().any(|operation| payment.is_awaiting(*operation)) && !payment.awaits_payer() {
        return None;
    }
    let declines = taking.iter().filter_map(|operation| payment.declines.get(operation));
    let (since, side) = declines
        .map(|declined| (declined.first_at, declined.side))
        .chain(payment.renewal_stalled_at().map(|asked_at| (asked_at, FailedSide::Payer)))
        .min()?;
    let at_fault = match side {
        FailedSide::Payer => Some(&edge.terms.recipient_id),
        FailedSide::Payee => Some(&edge.terms.provider_id),
        FailedSide::Rail => None,
    };
    Some(HaltCause {
        due: after(chain, since, TIME_TO_MEND),
        reason: FailureReason::PaymentDeclined,
        edge,
        at_fault,
    })
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope;
    use sep_events::event::FailureReason::{EdgeTimeout, PaymentDeclined};
    use sep_events::payment::{Operation, PaymentStatus};
    use sep_events::refusal::Code;
    use serde_json::{Value, json};

    use crate::PaymentAction::Retry;
    use crate::testing::{Given, Patch as _, purchase};

    const HOUR_72: &str = "2026-02-08T14:30:00Z";

    fn given_a_request_to_capture() -> Given {
        Given::paid_for(purchase()).and_satisfied("ab").and_the_saga_ran()
    }

    fn declined(given: Given, field: &str, value: Value) -> Given {
        let result = given.result("pay", "declined").with(field, value);
        given.and("adapter", result)
    }

    #[test]
    fn the_time_does_not_run_out_while_a_retry_is_with_the_provider() {
        let declined = given_a_request_to_capture().and_answered("pay", "declined");
        let retried = declined.when_asked_to(Retry, "pay", "b", Scope::Confirm).accepted().and_the_saga_ran();
        let given = retried.and_answered("pay", "pending").at("2026-02-09T00:00:00Z");
        given.clone().when_answered("pay", "succeeded").then(&["payment.captured", "edge.delivered"]);
        given.and_answered("pay", "declined").assert_halted(PaymentDeclined, &["pay"], &["b"]);
    }

    #[test]
    fn the_side_that_failed_is_the_one_at_fault() {
        for (side, at_fault) in [("payer", &["b"][..]), ("payee", &["a"]), ("rail", &[])] {
            let given = declined(given_a_request_to_capture(), "/failed_side", json!(side));
            given.at(HOUR_72).assert_halted(PaymentDeclined, &["pay"], at_fault);
        }
        let given = given_a_request_to_capture();
        let misspelt = given.result("pay", "declined").with("/failed_side", "bank");
        given.when("adapter", misspelt).then_refused(Code::InvalidFormat, "failed_side");
    }

    #[test]
    fn a_payer_is_not_blamed_for_hours_that_the_payees_account_used_up() {
        let given = declined(given_a_request_to_capture(), "/failed_side", json!("payee"));
        let given = given.at("2026-02-08T13:00:00Z").and_the_saga_ran().and_answered("pay", "declined");
        given.at(HOUR_72).assert_halted(PaymentDeclined, &["pay"], &[]);
    }

    #[test]
    fn a_permanent_decline_is_tried_again_only_on_request() {
        let given = declined(given_a_request_to_capture(), "/permanent", json!(true));
        let given = given.at("2026-02-08T00:00:00Z").when_the_saga_runs().then(&[]);
        let retried = given.when_asked_to(Retry, "pay", "b", Scope::Confirm).accepted();
        retried.when_the_saga_runs().then_requests(&[("pay", Operation::Capture)]);
    }

    #[test]
    fn pending_ends_the_payers_turn_to_act() {
        let asked = given_a_request_to_capture().and_answered("pay", "requires_action");
        let late = "2026-03-13T00:00:00Z";
        asked.clone().and_answered("pay", "requires_action").at(late).assert_halted(
            EdgeTimeout,
            &["pay"],
            &["b"],
        );

        let acted = asked.and_answered("pay", "pending");
        assert_eq!(acted.payment("pay").status(), PaymentStatus::Authorized);
        acted.at(late).assert_halted(EdgeTimeout, &["pay"], &[]);
    }
}
