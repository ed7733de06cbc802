//! The payment saga's rule: which operation, if any, each payment needs next.

use sep_events::event::ChainFact;
use sep_events::payment::{Operation, PaymentRequest, PaymentStatus};

use crate::chain::{Chain, ChainStatus, Edge, Payment};

/// The types of event after which an operation can be due. The saga consumes these.
pub const PAYMENT_TRIGGERS: &[&str] =
    &["chain.committed", "chain.cancelled", "edge.satisfied", "payment.authorized", "chain.executing"];

pub fn has_payment_due(chain: &Chain) -> bool {
    chain.payments().any(|(edge, payment)| due(chain, edge, payment).is_some())
}

pub(super) fn decide(chain: &Chain) -> Vec<ChainFact> {
    chain
        .payments()
        .filter_map(|(edge, payment)| Some(request(edge, payment, due(chain, edge, payment)?)))
        .collect()
}

fn due(chain: &Chain, edge: &Edge, payment: &Payment) -> Option<Operation> {
    if payment.in_flight.is_some() {
        return None;
    }
    match (payment.status, chain.status) {
        (PaymentStatus::Pending, ChainStatus::Committed) => Some(Operation::Authorize),
        (PaymentStatus::Authorized, ChainStatus::Executing) if chain.waits_for(edge).is_none() => {
            Some(Operation::Capture)
        }
        (PaymentStatus::Authorized, status) if status.has_ended() => Some(Operation::Void),
        _ => None,
    }
}

fn request(edge: &Edge, payment: &Payment, operation: Operation) -> ChainFact {
    let settlement = &payment.settlement;
    ChainFact::PaymentRequested(PaymentRequest {
        edge_id: edge.id().clone(),
        payment_id: settlement.payment_id,
        operation_id: settlement.payment_id.operation(payment.operations_requested + 1),
        operation,
        protocol: settlement.protocol.clone(),
        amount: settlement.amount,
        payer_id: edge.terms.recipient_id.clone(),
        payee_id: edge.terms.provider_id.clone(),
        payment_reference: settlement.payment_reference.clone(),
        provider_reference: payment.hold.as_ref().and_then(|hold| hold.provider_reference.clone()),
    })
}

#[cfg(test)]
mod tests {
    use sep_events::payment::Operation::{Authorize, Capture, Void};

    use crate::testing::{Given, Patch as _, hybrid, twice_paid};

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
        assert_eq!(requests[1].provider_reference.as_ref().unwrap().as_str(), "hold-pay");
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
    fn a_lapsed_hold_is_never_captured() {
        let given = Given::committed(hybrid()).and_the_saga_ran();
        let hold = given.result("pay", "succeeded").with("/expires_at", "2026-02-06T00:00:00Z");
        let given = given.and("adapter", hold).and_satisfied("ab").and_satisfied("bc").and_satisfied("da");
        given.at("2026-02-06T00:00:00Z").when_the_saga_runs().then(&[]);
    }

    #[test]
    fn a_declined_authorisation_voids_the_other_holds() {
        let given = Given::committed(twice_paid())
            .and_the_saga_ran()
            .and_answered("ab", "succeeded")
            .and_answered("bc", "declined");
        assert!(!given.chain().is_closed());
        let given = given.when_the_saga_runs().then_requests(&[("ab", Void)]).and_answered("ab", "succeeded");
        assert!(given.chain().is_closed());
    }

    #[test]
    fn a_hold_placed_after_its_chain_ended_is_voided() {
        let given = Given::committed(twice_paid()).and_the_saga_ran().and_answered("bc", "declined");
        let given = given.when_the_saga_runs().then(&[]).and_answered("ab", "succeeded");
        given.when_the_saga_runs().then_requests(&[("ab", Void)]);
    }
}
