//! The rules of money: what is asked of an adapter and when, and what its answers mean.

pub(super) mod by_hand;
pub(super) mod grace;
pub(super) mod protection;
pub(super) mod result;
pub(super) mod step;
#[cfg(test)]
mod table;
mod upkeep;

use sep_events::event::{ChainFact, PaymentFact, PaymentKey};

pub(super) use self::upkeep::steps;
use crate::chain::{Edge, Payment};

pub(super) fn fact(edge: &Edge, payment: &Payment, fact: PaymentFact) -> ChainFact {
    ChainFact::Payment(
        PaymentKey { edge_id: edge.id().clone(), payment_id: payment.settlement.payment_id },
        Box::new(fact),
    )
}
