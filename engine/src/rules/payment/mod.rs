//! The rules of money: what is asked of an adapter and when, and what its answers mean.

pub(super) mod accounts;
pub(super) mod by_hand;
pub(super) mod grace;
pub(super) mod notice;
pub(super) mod protection;
pub(super) mod result;
pub(super) mod step;
#[cfg(test)]
mod table;
mod upkeep;

use sep_events::event::{ChainFact, PaymentFact, PaymentKey};
use sep_events::id::PaymentId;
use sep_events::refusal::{Code, Refusal};

pub(super) use self::upkeep::steps;
use super::rulebook::ExchangeRules;
use super::turn::{Turn, invalid_transition};
use crate::chain::{Edge, Payment};
use crate::state::State;

pub(super) fn fact(edge: &Edge, payment: &Payment, fact: PaymentFact) -> ChainFact {
    ChainFact::Payment(
        PaymentKey { edge_id: edge.id().clone(), payment_id: payment.settlement.payment_id },
        Box::new(fact),
    )
}

/// Returns the payment that a message is about, if its sender is an adapter of that payment's rail.
fn answered_for<'a>(turn: &Turn<'a>, id: PaymentId) -> Result<(&'a Edge, &'a Payment), Refusal> {
    let (edge, payment) =
        turn.chain.payments().find(|(_, payment)| payment.settlement.payment_id == id).ok_or_else(|| {
            Code::InvalidFormat.because(format_args!("payment_id: the chain has no payment {id}"))
        })?;
    let rail = &payment.settlement.protocol.rail;
    if !turn.agent.rails.contains(rail) {
        return Err(Code::InvalidParticipant
            .because(format_args!("only an adapter of the rail {rail} may answer for this payment")));
    }
    Ok((edge, payment))
}

/// Refuses `what` while a release that knows only version 1 may still read the log.
fn require_version_2(state: &State, what: &str) -> Result<(), Refusal> {
    if ExchangeRules::of(state).knows_providers {
        return Ok(());
    }
    Err(invalid_transition(format_args!(
        "version 1 of the rules cannot record {what}; the operator must run `sep rules adopt` first"
    )))
}
