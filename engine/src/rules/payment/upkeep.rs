//! The automatic steps of a payment: a hold lapses, a refund becomes owed, a retry falls due, or the exchange
//! gives up and asks for a person's attention.

use sep_events::event::{AttentionReason, PaymentFact, Strategy};
use sep_events::payment::Operation;
use sep_events::time::Timestamp;

use super::step::{ask_again_at, is_due, is_exhausted, keeps_failing, wanted};
use crate::chain::{Chain, Edge, Payment};
use crate::rules::progress::{AT_ONCE, Step};

type Timed = Option<(Timestamp, PaymentFact)>;

pub(in crate::rules) fn steps(chain: &Chain, edge: &Edge, payment: &Payment) -> impl Iterator<Item = Step> {
    let steps = [lapse(payment), unwind(chain, payment), give_up(payment), wake(chain, edge, payment)];
    steps
        .into_iter()
        .flatten()
        .filter(|_| !payment.dismissed)
        .map(|(due, fact)| Step::at(due, super::fact(edge, payment, fact)))
}

/// Expires the hold when its time is up. While a capture or a void is in flight, only its outcome can say
/// what became of the hold, so the expiry waits.
fn lapse(payment: &Payment) -> Timed {
    let is_settling = payment.is_awaiting(Operation::Capture) || payment.is_awaiting(Operation::Void);
    Some((payment.hold.as_ref().filter(|_| !is_settling)?.expires_at?, PaymentFact::Expired {}))
}

/// Orders a refund of what the payee has kept, under a full unwind. This also catches a capture that succeeds
/// after the unwind was agreed.
fn unwind(chain: &Chain, payment: &Payment) -> Timed {
    let amount = payment.kept().filter(|_| chain.adopted_strategy() == Some(Strategy::FullUnwind))?;
    Some((AT_ONCE, PaymentFact::RefundOrdered { amount }))
}

fn give_up(payment: &Payment) -> Timed {
    let declined = payment
        .declines
        .keys()
        .filter(|operation| keeps_failing(payment, **operation))
        .map(|operation| (AT_ONCE, *operation, AttentionReason::KeepsFailing));
    let silent = payment
        .in_flight
        .as_ref()
        .filter(|flight| is_exhausted(flight))
        .map(|flight| (ask_again_at(flight), flight.request.operation, AttentionReason::NoOutcome));
    let beyond_the_rail = payment
        .refund_owed()
        .filter(|_| !payment.settlement.capabilities.refund && !payment.has_open_reversal())
        .map(|_| (AT_ONCE, Operation::Refund, AttentionReason::Unsupported));
    let (due, operation, reason) = declined
        .chain(beyond_the_rail)
        .chain(silent)
        .find(|(_, operation, _)| !payment.attention.contains_key(operation))?;
    Some((due, PaymentFact::NeedsAttention { operation, reason }))
}

/// Schedules `payment.due`, which only wakes the saga; the saga makes the request itself. A sandbox's clock
/// can therefore jump a month without using up every retry on an adapter that had no chance to answer.
fn wake(chain: &Chain, edge: &Edge, payment: &Payment) -> Timed {
    if is_due(chain, edge, payment) {
        return None;
    }
    let (operation, from) = wanted(chain, edge, payment).into_iter().min_by_key(|(_, from)| *from)?;
    Some((from, PaymentFact::Due { operation }))
}
