//! What the state must be told in order to keep its indexes.
//!
//! The state records what happened and judges nothing. But it also indexes chains by answers that only
//! the rules can give, such as a chain's next deadline. It asks for those through this trait, so that
//! it need not import the rules.

use sep_events::event::ChainFact;
use sep_events::id::ParticipantId;
use sep_events::time::Timestamp;

use super::catalogue::Claim;
use super::{Mark, State};
use crate::chain::Chain;

pub(crate) trait IndexRules {
    /// Returns when something next happens in the chain without anyone asking.
    fn next_deadline(chain: &Chain) -> Option<Timestamp>;

    /// Returns whether a saga has an operation to request in the chain.
    fn has_payment_due(chain: &Chain) -> bool;

    /// Returns whether a delivery in the chain waits for a checker's verdict.
    fn awaits_check(chain: &Chain) -> bool;

    /// Returns whether the chain will never need the exchange again, so that it may leave memory.
    fn is_closed(chain: &Chain) -> bool;

    /// Returns the participants for whom the chain counts as one of their concurrent chains.
    fn engaged(chain: &Chain) -> impl Iterator<Item = &ParticipantId>;

    /// Returns the participants whose track records count a completed chain as completed.
    fn completers(chain: &Chain) -> Vec<&ParticipantId>;

    /// Returns what the chain's edges take from offerings and needs.
    fn claims(chain: &Chain) -> Vec<Claim>;

    /// Returns the changes that `fact` makes to track records. `chain` already has the fact applied.
    fn marks(fact: &ChainFact, chain: &Chain) -> Vec<Mark>;

    /// Returns whether confirmations count towards the limits on spending.
    fn counts_spending(state: &State) -> bool;

    /// Returns whether what blocks the chain has changed, and no event says so yet.
    fn needs_review(state: &State, chain: &Chain) -> bool;
}
