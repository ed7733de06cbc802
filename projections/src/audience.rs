//! Whose inboxes an event reaches.

use sep_engine::chain::Chain;
use sep_events::event::{ChainFact, Event};
use sep_events::id::ParticipantId;

/// `chain` is as `fact` left it. Nobody is sent their own message, except a proposal that they
/// have yet to confirm.
pub(crate) fn of<'a>(event: &Event, fact: &ChainFact, chain: &'a Chain) -> Vec<&'a ParticipantId> {
    let edge_parties =
        || fact.edge_id().and_then(|id| chain.edge(id)).into_iter().flat_map(|edge| edge.terms.parties());
    let mut readers: Vec<_> = match fact {
        ChainFact::Proposed { .. } => return chain.terms.participants(),
        ChainFact::Confirmed { .. } => vec![&chain.broker_id],
        ChainFact::Amended { .. }
        | ChainFact::Declined { .. }
        | ChainFact::Committed { .. }
        | ChainFact::Completed {}
        | ChainFact::Cancelled { .. } => chain.members(),
        ChainFact::EdgeStarted { .. }
        | ChainFact::EdgeDelivered { .. }
        | ChainFact::EdgeSatisfied { signal: Some(_), .. } => {
            edge_parties().chain([&chain.broker_id]).collect()
        }
        ChainFact::EdgeDisputed { .. } => edge_parties().collect(),
        _ => Vec::new(),
    };
    let sender = event.cause.authority().map(sep_events::authority::Authority::participant);
    readers.retain(|reader| Some(*reader) != sender);
    readers.sort();
    readers.dedup();
    readers
}
