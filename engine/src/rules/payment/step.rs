//! Decides which operation, if any, each payment needs next. The payment and
//! compensation sagas both use this.

use sep_events::event::{AttentionReason, ChainFact, PaymentFact};
use sep_events::payment::{Operation, PaymentRequest};
use sep_events::time::{TimeDelta, Timestamp};

use super::protection;
use crate::chain::{Chain, ChainStatus, Declines, Edge, InFlight, Payment};
use crate::rules::progress::AT_ONCE;
use crate::rules::progress::schedule::waits_for;

/// The event types, as NATS subjects, after which a hold, a capture or a reconciliation can be due.
pub const PAYMENT_TRIGGERS: &[&str] = &[
    "chain.committed",
    "chain.accounts_awaited",
    "chain.executing",
    "chain.cancelled",
    "chain.halted",
    "chain.restructured",
    "edge.satisfied",
    "dispute.closed",
    "compensation.unreplaced",
    "payment.*",
];

/// The types of event after which a void or a refund can be due.
pub const UNDO_TRIGGERS: &[&str] =
    &["chain.cancelled", "chain.halted", "chain.restructured", "compensation.unreplaced", "payment.*"];

const RENEW_BEFORE_EXPIRY: TimeDelta = TimeDelta::hours(24);
/// Stops the exchange from renewing in a tight loop when a provider's holds are very short.
const MIN_TIME_BETWEEN_HOLDS: TimeDelta = TimeDelta::hours(1);

/// These three schedules give the minutes to wait after each request, after a declined hold or capture, and
/// after a declined void or refund. The last entry of each repeats.
const ASK_AGAIN_MINUTES: &[i64] = &[1, 5, 30, 120, 360, 720];
const PAYER_RETRY_MINUTES: &[i64] = &[60, 360, 720];
const UNDO_RETRY_MINUTES: &[i64] = &[5, 60];

const MAX_UNANSWERED_ASKS: u32 = 6;
/// Allows about a week of requests to an adapter that keeps saying that the outcome is pending.
const MAX_ASKS: u32 = 20;
const MAX_UNDO_DECLINES: u32 = 3;

/// Returns whether any payment operation is due in the chain.
pub fn has_payment_due(chain: &Chain) -> bool {
    operations_due(chain).next().is_some()
}

/// Returns whether a hold, a capture or a reconciliation is due in the chain.
pub fn has_forward_step_due(chain: &Chain) -> bool {
    operations_due(chain).any(|operation| !is_undo(operation))
}

/// Returns whether a void or a refund is due in the chain.
pub fn has_undo_due(chain: &Chain) -> bool {
    operations_due(chain).any(is_undo)
}

fn operations_due(chain: &Chain) -> impl Iterator<Item = Operation> {
    chain.payments().filter_map(|(edge, payment)| due(chain, edge, payment, payment.updated_at))
}

/// Returns the request that the adapter has yet to answer, with `abandon` set if the
/// operation is no longer wanted.
pub fn awaited_request(chain: &Chain, payment: &Payment) -> Option<PaymentRequest> {
    let request = payment.in_flight.as_ref()?.request.clone();
    let takes_money = matches!(request.operation, Operation::Authorize | Operation::Capture);
    let is_needless = renewal_needless_from(chain, chain.edge(&request.edge_id)?, payment)
        .is_some_and(|from| from <= chain.updated_at);
    let is_unwanted = !needs_its_money(chain, payment) || payment.is_for_former_payee(&request);
    Some(PaymentRequest { abandon: takes_money && is_unwanted || is_needless, ..request })
}

/// Returns when a renewal that waits for the payer can be abandoned, because the capture is due. A payer that
/// ignores a renewal must not block an earned capture of the hold that is still valid.
fn renewal_needless_from(chain: &Chain, edge: &Edge, payment: &Payment) -> Option<Timestamp> {
    payment.renewal_stalled_at().and(capture_from(chain, edge, payment))
}

pub(in crate::rules) fn decide(chain: &Chain, now: Timestamp) -> Vec<ChainFact> {
    let next = |(edge, payment): (&Edge, &Payment)| {
        let operation = due(chain, edge, payment, now)?;
        let again = awaited_request(chain, payment).filter(|request| request.operation == operation);
        Some(super::fact(
            edge,
            payment,
            PaymentFact::Requested(again.unwrap_or_else(|| request(edge, payment, operation))),
        ))
    };
    chain.payments().filter_map(next).collect()
}

/// Returns whether an operation was due at the time of the payment's last event. An operation that falls due
/// later gets a `payment.due` event, which advances that time and wakes the saga.
pub(super) fn is_due(chain: &Chain, edge: &Edge, payment: &Payment) -> bool {
    due(chain, edge, payment, payment.updated_at).is_some()
}

fn due(chain: &Chain, edge: &Edge, payment: &Payment, now: Timestamp) -> Option<Operation> {
    wanted(chain, edge, payment).into_iter().find(|(_, from)| *from <= now).map(|(operation, _)| operation)
}

/// Returns the operations that the payment needs, most urgent first, each with the time at which it is due.
pub(super) fn wanted(chain: &Chain, edge: &Edge, payment: &Payment) -> Vec<(Operation, Timestamp)> {
    let again = payment.in_flight.as_ref().filter(|flight| !is_exhausted(flight)).map(|flight| {
        let recall = renewal_needless_from(chain, edge, payment).filter(|_| !flight.request.abandon);
        (flight.request.operation, recall.into_iter().fold(ask_again_at(flight), Timestamp::min))
    });
    if payment.dismissed || chain.set_aside.is_some() {
        return Vec::new();
    }
    // Another operation may overtake the one in flight only if that is a `status`, which moves no money.
    if payment.in_flight.is_some() && !payment.is_awaiting(Operation::Status) {
        return again.into_iter().collect();
    }

    let in_doubt = !payment.taken_holds.is_empty()
        || [Operation::Status, Operation::Capture]
            .iter()
            .any(|operation| payment.attention.get(operation) == Some(&AttentionReason::Mismatch));
    // A chargeback that is still open may give the payer its money by itself.
    let can_refund = payment.settlement.capabilities.refund && !in_doubt && !payment.has_open_reversal();
    let hold = hold_from(chain, payment).filter(|_| !in_doubt);
    let status = if payment.status_wanted {
        Some(AT_ONCE)
    } else {
        payment.reconciliation_due().filter(|_| !in_doubt)
    };
    let candidates = [
        (Operation::Authorize, hold.filter(|_| payment.hold.is_none())),
        (
            Operation::Void,
            (!payment.stale_holds.is_empty() || payment.hold.is_some() && !needs_its_money(chain, payment))
                .then_some(AT_ONCE),
        ),
        (Operation::Capture, capture_from(chain, edge, payment).filter(|_| !in_doubt)),
        (Operation::Authorize, hold),
        (
            Operation::Refund,
            (payment.is_recovering || can_refund && payment.refund_owed().is_some()).then_some(AT_ONCE),
        ),
    ];
    let ready = candidates
        .into_iter()
        .filter_map(|(operation, from)| Some((operation, from?.max(retry_from(payment, operation)?))));
    ready
        .chain(again)
        .chain(status.filter(|_| payment.in_flight.is_none()).map(|from| (Operation::Status, from)))
        .collect()
}

/// Returns whether the money may still be captured, and so must stay held.
pub fn needs_its_money(chain: &Chain, payment: &Payment) -> bool {
    may_run(chain) || payment.is_protected()
}

pub(super) fn may_run(chain: &Chain) -> bool {
    chain.is_on_course() || chain.may_be_restructured()
}

fn hold_from(chain: &Chain, payment: &Payment) -> Option<Timestamp> {
    if !needs_its_money(chain, payment) || !payment.settlement.capabilities.hold || payment.captured {
        return None;
    }
    // Nobody's money is tied up for a chain that cannot start.
    if !chain.missing_accounts.is_empty() && !payment.has_had_hold() {
        return None;
    }
    let needed = match &payment.hold {
        Some(hold) => hold.expires_at?.plus(-RENEW_BEFORE_EXPIRY),
        None => AT_ONCE,
    };
    Some(needed.max(payment.last_held_at.map_or(AT_ONCE, |held| held.plus(MIN_TIME_BETWEEN_HOLDS))))
}

fn capture_from(chain: &Chain, edge: &Edge, payment: &Payment) -> Option<Timestamp> {
    let is_earned = if chain.is_on_course() {
        let is_due =
            if edge.terms.is_work() { edge.is_satisfied() } else { waits_for(chain, edge).is_none() };
        chain.status == ChainStatus::Executing && is_due
    } else {
        protection::is_earned(chain, edge, payment)
    };
    let is_there = !payment.captured && (payment.hold.is_some() || !payment.settlement.capabilities.hold);
    let (own_start, chain_start) =
        (chain.terms.timing.window_of(edge.id()).start, chain.terms.timing.execution_window.start);
    (is_earned && is_there).then(|| if own_start > chain_start { own_start.start() } else { AT_ONCE })
}

/// Returns when `operation` may next be tried, or `None` if the exchange has given up on it.
fn retry_from(payment: &Payment, operation: Operation) -> Option<Timestamp> {
    if payment.attention.contains_key(&operation) || keeps_failing(payment, operation) {
        return None;
    }
    let Some(declined) = payment.declines.get(&operation).filter(|declined| declined.count > 0) else {
        return Some(AT_ONCE);
    };
    let schedule = if is_undo(operation) { UNDO_RETRY_MINUTES } else { PAYER_RETRY_MINUTES };
    (!declined.is_permanent).then(|| declined.last_at.plus(pause(schedule, declined.count)))
}

fn is_undo(operation: Operation) -> bool {
    matches!(operation, Operation::Void | Operation::Refund)
}

/// Returns whether a void or a refund has been declined permanently, or too often to try again. Retries of a
/// hold or a capture are bounded by the payer's grace period instead.
pub(super) fn keeps_failing(payment: &Payment, operation: Operation) -> bool {
    let is_hopeless =
        |declined: &Declines| declined.count >= if declined.is_permanent { 1 } else { MAX_UNDO_DECLINES };
    is_undo(operation) && payment.declines.get(&operation).is_some_and(is_hopeless)
}

pub(super) fn is_exhausted(flight: &InFlight) -> bool {
    flight.unanswered >= MAX_UNANSWERED_ASKS || flight.asks >= MAX_ASKS
}

pub(super) fn ask_again_at(flight: &InFlight) -> Timestamp {
    flight.last_asked_at.map_or(AT_ONCE, |asked| asked.plus(pause(ASK_AGAIN_MINUTES, flight.asks)))
}

/// Returns the pause after try number `count`, counting from 1.
fn pause(minutes: &[i64], count: u32) -> TimeDelta {
    TimeDelta::minutes(minutes.iter().take(count as usize).next_back().copied().unwrap_or_default())
}

fn request(edge: &Edge, payment: &Payment, operation: Operation) -> PaymentRequest {
    let settlement = &payment.settlement;
    let hold = match operation {
        Operation::Void => payment.hold_to_void(),
        Operation::Refund => payment.taken_holds.last(),
        _ => None,
    };
    let provider_reference = match (operation, hold) {
        (_, Some(hold)) => hold.provider_reference.clone(),
        (Operation::Authorize | Operation::Void, None) => None,
        _ => payment.provider_reference.clone(),
    };
    PaymentRequest {
        edge_id: edge.id().clone(),
        payment_id: settlement.payment_id,
        operation_id: settlement.payment_id.operation(payment.operations_requested + 1),
        operation,
        protocol: settlement.protocol.clone(),
        amount: payment
            .refund_owed()
            .filter(|_| operation == Operation::Refund && hold.is_none())
            .unwrap_or(settlement.amount),
        payer_id: edge.terms.recipient_id.clone(),
        payee_id: hold.and_then(|hold| hold.former_payee.as_ref()).unwrap_or(&edge.terms.provider_id).clone(),
        payment_reference: settlement.payment_reference.clone(),
        provider_reference,
        abandon: false,
    }
}

#[cfg(test)]
mod tests {
    use sep_events::event::FailureReason::EdgeAbandonment;
    use sep_events::payment::Operation::{Authorize, Capture};

    use crate::testing::{Given, Patch as _, edge, hybrid, paid, ring, signal};

    #[test]
    fn money_is_held_at_commitment_and_not_before() {
        Given::an_exchange().and("broker", hybrid()).when_the_saga_runs().then(&[]);
        let requests =
            Given::committed(hybrid()).when_the_saga_runs().then_requests(&[("pay", Authorize)]).requests();
        let request = requests.last().unwrap();
        assert_eq!((request.payer_id.as_str(), request.payee_id.as_str()), ("c", "d"));
        assert_eq!(request.amount.to_string(), "299.00 GBP");
    }

    #[test]
    fn one_operation_is_in_flight_however_often_the_saga_runs() {
        Given::committed(hybrid()).and_the_saga_ran().when_the_saga_runs().then(&[]);
    }

    #[test]
    fn the_hold_is_captured_once_every_dependency_is_satisfied() {
        let given = Given::an_executing_hybrid()
            .and_satisfied("ab")
            .and_satisfied("bc")
            .when_the_saga_runs()
            .then(&[]);
        let requests =
            given.and_satisfied("da").when_the_saga_runs().then_requests(&[("pay", Capture)]).requests();
        assert_eq!(requests[1].provider_reference.as_ref().unwrap().as_str(), "hold-pay-1");
        assert_ne!(requests[0].operation_id, requests[1].operation_id);
    }

    #[test]
    fn a_payment_with_no_dependencies_waits_only_for_the_window() {
        let proposal = hybrid()
            .with("/edges/2/dependencies", [""; 0])
            .with("/timing/execution_window/start", "2026-02-07");
        let given = Given::committed(proposal).and_the_saga_ran().and_answered("pay", "succeeded");
        let given = given.when_the_saga_runs().then(&[]);
        given.at("2026-02-07T00:00:00Z").when_the_saga_runs().then_requests(&[("pay", Capture)]);
    }

    #[test]
    fn a_payment_is_not_captured_before_its_own_date() {
        let schedule = serde_json::json!([{"edge_id": "pay", "earliest_start": "2026-03-01"}]);
        let given = Given::committed(hybrid().with("/timing/edge_schedules", schedule))
            .and_the_saga_ran()
            .and_answered("pay", "succeeded");
        let given = given.and_earned().at("2026-02-28T23:59:59Z").when_the_saga_runs().then(&[]);
        given.at("2026-03-01T00:00:00Z").when_the_saga_runs().then_requests(&[("pay", Capture)]);
    }

    #[test]
    fn on_a_rail_without_holds_the_chain_opens_at_once_and_the_only_operation_is_the_capture() {
        let given = Given::committed(hybrid().with("/edges/2/settlement/protocol", "bank/1.0"))
            .when_the_saga_runs()
            .then(&[]);
        given.and_earned().when_the_saga_runs().then_requests(&[("pay", Capture)]);
    }

    #[test]
    fn on_satisfaction_the_edge_is_delivered_like_any_other_and_the_capture_completes_the_chain() {
        let edges = [edge("ba"), paid("ab").with("/edge_id", "pay").with("/sep:capture", "on_satisfaction")];
        let given = Given::paid_for(ring().with("/edges", edges)).and_delivered("pay").and_satisfied("ba");
        let given = given
            .when_the_saga_runs()
            .then(&[])
            .when("b", signal("pay", "satisfied"))
            .then(&["edge.satisfied"]);
        let given = given.when_the_saga_runs().then_requests(&[("pay", Capture)]);
        given.when_answered("pay", "succeeded").then(&["payment.captured", "chain.completed"]);
    }

    #[test]
    fn a_chain_of_only_money_pays_on_delivery_unless_it_says_otherwise_and_blames_no_payee_that_never_starts()
    {
        let held = |first: serde_json::Value| {
            let given = Given::committed(ring().with("/edges", [first, paid("ba")])).and_the_saga_ran();
            given.and_answered("ab", "succeeded").and_answered("ba", "succeeded")
        };
        held(paid("ab").with("/dependencies", [""; 0]))
            .when_the_saga_runs()
            .then_requests(&[("ab", Capture)]);
        let asked_for =
            held(paid("ab").with("/sep:capture", "on_satisfaction")).when_the_saga_runs().then(&[]);
        asked_for.at("2026-02-13T00:00:00Z").assert_halted(EdgeAbandonment, &["ab", "ba"], &["a"]);
    }
}
