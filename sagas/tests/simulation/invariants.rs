//! The invariants that must hold whatever faults are injected.

use sep_engine::State;
use sep_engine::chain::{Chain, ChainStatus, Edge};
use sep_engine::rules::{Involvement as _, waits};
use sep_events::event::{PaymentFact, Recorded};
use sep_events::money::Amount;
use sep_events::payment::{Operation, ReversalKind, ReversalState};
use sep_events::time::Timestamp;

use crate::provider::{Books, Provider};

/// Checks the invariants of one event. `before` is the state that `recorded` was decided on.
pub(crate) fn of_event(before: &State, recorded: &Recorded) {
    let event = &recorded.event;
    let (Some(chain), Some(PaymentFact::Requested(request))) =
        (event.fact.chain_id().and_then(|id| before.chain(id)), event.fact.payment())
    else {
        return;
    };
    let edge = chain.edge(&request.edge_id).unwrap();
    let payment = edge.payment.as_ref().unwrap();
    if let Some(flight) =
        payment.in_flight.as_ref().filter(|flight| flight.request.operation != Operation::Status)
    {
        assert_eq!(flight.request.operation_id, request.operation_id, "two operations are in flight at once");
    } else if request.operation == Operation::Refund {
        let back = payment.reversals.iter().filter(|known| known.stands());
        let back = back.fold(payment.refunded, |total, known| total.plus(known.amount.value));
        assert!(
            back.plus(request.amount.value) <= payment.refund_ordered,
            "a refund on top of a reversal: {payment:#?}"
        );
    } else if request.operation == Operation::Capture {
        assert!(
            chain.status == ChainStatus::Executing && chain.compensation.is_none() || payment.is_protected(),
            "a capture in a chain that is not running"
        );
        let is_met = |other: &Edge| {
            // After a halt, a payer cannot block a payment by failing to deliver or pay on another edge.
            let is_the_payers = other.terms.provider_id == edge.terms.recipient_id
                || other.payment.is_some() && other.terms.recipient_id == edge.terms.recipient_id;
            other.is_satisfied()
                || other.payment.as_ref().is_some_and(|paid| paid.captured)
                || payment.is_protected() && is_the_payers
        };
        assert!(
            edge.terms.dependencies.iter().all(|id| is_met(chain.edge(id).unwrap()))
                && (edge.is_satisfied() || !edge.terms.is_work()),
            "a capture that was not earned"
        );
        assert!(
            edge.terms.parties().iter().all(|party| chain.confirmations.contains_key(party)),
            "a capture that was not agreed"
        );
        let is_live = payment.hold.as_ref().is_some_and(|hold| Some(event.time) < hold.expires_at);
        assert!(is_live || !payment.settlement.capabilities.hold, "a capture of a lapsed hold");
    }
}

pub(crate) fn of_chain(chain: &Chain, provider: &Provider, now: Timestamp) {
    assert!(
        chain.is_closed() || !waits(chain).is_empty(),
        "the chain is open and waits for nobody: {chain:#?}"
    );
    let untouched = Books::default();
    for (_, payment) in chain.payments() {
        let books = provider.books.get(&payment.settlement.payment_id).unwrap_or(&untouched);
        assert!(
            books.captures.is_empty() || books.captures == [payment.settlement.amount.value],
            "captured twice, or not as agreed: {books:?}"
        );
        assert!(
            books.refunded() <= books.captures.first().copied().unwrap_or(Amount::ZERO),
            "refunded above the capture: {books:?}"
        );
        assert!(
            payment.refund_ordered <= payment.settlement.amount.value,
            "more is owed than was paid: {payment:#?}"
        );
        assert!(books.refunded() <= payment.refund_ordered, "refunded without an order: {books:?}");
        if chain.is_closed() {
            assert!(!books.holds_money(now), "a hold is left in a closed chain: {books:?}");
            assert_eq!(
                (!books.captures.is_empty(), books.refunded()),
                (payment.captured, payment.refunded),
                "the books differ: {payment:#?}"
            );
            assert!(
                books.refunded().plus(books.reversed(ReversalKind::ALL)) >= payment.refund_ordered
                    || !payment.settlement.capabilities.refund,
                "the payer has less than it was owed: {payment:#?} {books:?}"
            );
        }
    }
}

/// Checks, once every notice has arrived, that the log has each of the provider's reversals and no others.
pub(crate) fn of_reversals(chain: &Chain, provider: &Provider) {
    assert!(chain.is_closed(), "a reversal has opened a closed chain: {chain:#?}");
    for (_, payment) in chain.payments() {
        let mut ours = payment.reversals.clone();
        ours.sort_by_key(|known| known.provider_reference.as_str().parse::<usize>().unwrap());
        let ours: Vec<(ReversalKind, Amount, ReversalState)> =
            ours.iter().map(|known| (known.kind, known.amount.value, known.state)).collect();
        let theirs = provider.books.get(&payment.settlement.payment_id).map(|books| books.reversals.clone());
        assert_eq!(ours, theirs.unwrap_or_default());
    }
}

/// Checks that the writer's state, which went through overlays, crashes and the archive, agrees with
/// `replayed`, which was built from the log alone.
pub(crate) fn of_replay(live: &State, replayed: &Chain) {
    match live.chain(&replayed.id) {
        Some(chain) => assert_eq!(chain, replayed, "replay differs from the live state"),
        None => assert!(replayed.is_closed(), "the writer has let go of an open chain"),
    }
}
