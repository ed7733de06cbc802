//! How events change each participant's track record. The exchange only counts, and leaves brokers to judge.

use sep_events::event::{ChainFact, EdgeFact, LifecycleFact, Resolution};
use sep_events::id::ParticipantId;
use sep_events::message::Satisfaction;

use super::compensation::earned_credits;
use super::rulebook::ChainRules;
use crate::chain::{Chain, DisputeOrigin, Edge};
use crate::state::{Mark, Measure};

/// Returns the changes that `fact` makes to track records. `chain` must already have the fact applied.
pub fn marks(fact: &ChainFact, chain: &Chain) -> Vec<Mark> {
    // A chain can halt again after a restructure, but it counts against a party once.
    let is_new = |party: &&ParticipantId| !chain.defaulters.contains(party);
    match fact {
        // A completed chain can earn credit too: a replacement provider may be due nothing in return.
        ChainFact::Lifecycle(LifecycleFact::Completed {}) => {
            each(completers(chain), Measure::ChainsCompleted, 1)
                .chain(each(&earned_credits(chain), Measure::PriorityCredits, 1))
                .collect()
        }
        ChainFact::Lifecycle(LifecycleFact::Failed { priority_credits, .. }) => {
            each(chain.terms.participants(), Measure::ChainsFailed, 1)
                .chain(each(priority_credits, Measure::PriorityCredits, 1))
                .collect()
        }
        ChainFact::Lifecycle(LifecycleFact::Credited { gained, lost, .. }) => {
            each(gained, Measure::PriorityCredits, 1)
                .chain(each(lost, Measure::PriorityCredits, -1))
                .collect()
        }
        ChainFact::Lifecycle(LifecycleFact::Halted(failure)) => {
            each(failure.at_fault.iter().filter(is_new), Measure::ChainsAtFault, 1).collect()
        }
        ChainFact::Lifecycle(LifecycleFact::Blamed { participant_id, .. }) => {
            each([participant_id].into_iter().filter(is_new), Measure::ChainsAtFault, 1).collect()
        }
        ChainFact::Edge(id, fact) => {
            let of_provider = |edge: &Edge| {
                let measure = (ChainRules::of(chain).measure)(fact, chain, edge)?;
                Some(Mark { participant: edge.terms.provider_id.clone(), measure, change: 1 })
            };
            chain.edge(id).and_then(of_provider).into_iter().collect()
        }
        _ => Vec::new(),
    }
}

fn each<'a>(
    parties: impl IntoIterator<Item = &'a ParticipantId>,
    measure: Measure,
    change: i64,
) -> impl Iterator<Item = Mark> {
    parties.into_iter().map(move |party| Mark { participant: party.clone(), measure, change })
}

/// Returns the parties whose track records count this chain as completed.
pub(crate) fn completers(chain: &Chain) -> Vec<&ParticipantId> {
    let mut parties = chain.terms.participants();
    parties.retain(|party| (ChainRules::of(chain).has_completed)(chain, party));
    parties
}

pub(super) fn has_completed(chain: &Chain, party: &ParticipantId) -> bool {
    !chain.defaulters.contains(party)
}

/// Returns the count in the provider's record that `fact` adds to. An edge counts as delivered once and as
/// disputed once, so that a recipient cannot spoil a record by disputing repeatedly.
pub(super) fn measure(fact: &EdgeFact, chain: &Chain, edge: &Edge) -> Option<Measure> {
    let is_objection =
        || edge.dispute.as_ref().is_some_and(|dispute| dispute.origin != DisputeOrigin::Provider);
    match fact {
        EdgeFact::Delivered { .. } if edge.deliveries > 1 => None,
        EdgeFact::Disputed { .. } if edge.objections > 1 || !is_objection() => None,
        EdgeFact::DisputeClosed { resolution: Resolution::DeliveryStands, .. } => Some(Measure::Satisfied),
        _ => measure_each_time(fact, chain, edge),
    }
}

pub(super) fn measure_each_time(fact: &EdgeFact, chain: &Chain, edge: &Edge) -> Option<Measure> {
    Some(match fact {
        EdgeFact::Delivered { .. } if edge.terms.is_work() => {
            if edge.delivered_at? < super::progress::schedule::due_at(chain, edge) {
                Measure::DeliveredOnTime
            } else {
                Measure::DeliveredLate
            }
        }
        EdgeFact::Satisfied { signal: Some(Satisfaction::PartiallySatisfied), .. } => {
            Measure::PartiallySatisfied
        }
        EdgeFact::Satisfied { .. } => Measure::Satisfied,
        EdgeFact::Disputed { raised_by, .. } if *raised_by == edge.terms.recipient_id => Measure::Disputed,
        EdgeFact::DisputeClosed { resolution: Resolution::DeliveryFails, .. } => Measure::DisputesLost,
        _ => return None,
    })
}
