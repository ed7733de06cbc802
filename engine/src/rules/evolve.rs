//! Applies events to the state, supplying the rules that the state needs to keep its indexes.

use std::io::BufRead;

use sep_events::crypto::PublicKey;
use sep_events::event::{ChainFact, Event, Head};
use sep_events::id::ParticipantId;
use sep_events::time::Timestamp;

use super::rulebook::ExchangeRules;
use super::{Involvement as _, booking, obstacle, payment, progress, record};
use crate::chain::{Chain, Inconsistent};
use crate::state::catalogue::Claim;
use crate::state::{IndexRules, Mark, State, UnfitSnapshot};

/// Applies to `state` the event that the log holds at `head`.
pub fn apply(state: &mut State, event: &Event, head: Head) -> Result<(), Inconsistent> {
    state.apply::<Rules>(event, head)
}

/// Reads what [`State::write_snapshot`] wrote. The caller must still check that the log holds the
/// state's head.
pub fn read_snapshot(key: &PublicKey, file: impl BufRead) -> Result<State, UnfitSnapshot> {
    State::read_snapshot::<Rules>(key, file)
}

/// Brings a closed chain back from the archive, until the state next forgets what is archived.
pub(crate) fn remember_chain(state: &mut State, chain: Chain) {
    state.remember_chain::<Rules>(chain);
}

struct Rules;

impl IndexRules for Rules {
    fn next_deadline(chain: &Chain) -> Option<Timestamp> {
        progress::next_deadline(chain)
    }

    fn has_payment_due(chain: &Chain) -> bool {
        payment::step::has_payment_due(chain)
    }

    fn awaits_check(chain: &Chain) -> bool {
        chain.is_judging() && chain.edges.iter().any(|edge| edge.awaited_check().is_some())
    }

    fn is_closed(chain: &Chain) -> bool {
        chain.is_closed()
    }

    fn engaged(chain: &Chain) -> impl Iterator<Item = &ParticipantId> {
        chain.engaged()
    }

    fn completers(chain: &Chain) -> Vec<&ParticipantId> {
        record::completers(chain)
    }

    fn claims(chain: &Chain) -> Vec<Claim> {
        booking::claims(chain)
    }

    fn marks(fact: &ChainFact, chain: &Chain) -> Vec<Mark> {
        record::marks(fact, chain)
    }

    fn counts_spending(state: &State) -> bool {
        ExchangeRules::of(state).counts_spending
    }

    fn needs_review(state: &State, chain: &Chain) -> bool {
        obstacle::review(state, chain).is_some()
    }
}
