//! Money that has gone back to a payer without the exchange asking.

use schemars::JsonSchema;
use sep_events::event::Reversal;
use sep_events::money::{Amount, Money};
use sep_events::payment::{Reference, ReversalKind, ReversalState};
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};

use super::Payment;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct KnownReversal {
    pub kind: ReversalKind,
    pub provider_reference: Reference,
    pub amount: Money,
    pub state: ReversalState,
    /// When the state was last reported.
    pub at: Timestamp,
}

impl KnownReversal {
    pub fn stands(&self) -> bool {
        self.state != ReversalState::Undone
    }
}

impl Payment {
    pub(super) fn note_reversal(&mut self, reversal: &Reversal, at: Timestamp) {
        let Reversal { kind, provider_reference, amount, state, after_close } = reversal.clone();
        self.reversals.retain(|known| known.provider_reference != provider_reference);
        self.reversals.push(KnownReversal { kind, provider_reference, amount, state, at });
        // Nothing that is owed may change once the chain has closed, or it would open again.
        if !after_close {
            self.given_back = self.reversed(|known| known.state == ReversalState::Final);
        }
    }

    /// Returns the total that stands reversed in one way.
    pub fn reversed_by(&self, kind: ReversalKind) -> Amount {
        self.reversed(|known| known.kind == kind && known.stands())
    }

    /// Returns whether a reversal may yet be undone, so that nobody knows what the payer is owed.
    pub fn has_open_reversal(&self) -> bool {
        self.reversals.iter().any(|known| known.state == ReversalState::Open)
    }

    fn reversed(&self, counts: impl Fn(&KnownReversal) -> bool) -> Amount {
        let counted = self.reversals.iter().filter(|known| counts(known));
        counted.fold(Amount::ZERO, |total, known| total.plus(known.amount.value))
    }
}
