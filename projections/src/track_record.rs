//! What a participant has done, as counts. The exchange keeps them, and leaves the judging to brokers.

use sep_engine::chain::{Chain, Edge};
use sep_engine::rules::priority_credits;
use sep_events::event::{ChainFact, EdgeFact, LifecycleFact, Resolution};
use sep_events::id::ParticipantId;
use sep_events::message::Satisfaction;
use sep_events::named_enum;

named_enum! {
    pub(crate) enum Measure {
        ChainsCompleted = "chains_completed",
        ChainsFailed = "chains_failed",
        ChainsAtFault = "chains_at_fault",
        PriorityCredits = "priority_credits",
        DeliveredOnTime = "delivered_on_time",
        DeliveredLate = "delivered_late",
        Satisfied = "satisfied",
        PartiallySatisfied = "partially_satisfied",
        Disputed = "disputed",
        DisputesLost = "disputes_lost",
    }
}

/// What `fact` adds one to. `chain` is as it left it.
pub(crate) fn marks(fact: &ChainFact, chain: &Chain) -> Vec<(ParticipantId, Measure)> {
    let everyone =
        |measure| chain.terms.participants().into_iter().map(move |party| (party.clone(), measure));
    let each = |parties: Vec<ParticipantId>, measure| parties.into_iter().map(move |party| (party, measure));
    match fact {
        // A replacement provider may have given with nothing due in return.
        ChainFact::Lifecycle(LifecycleFact::Completed {}) => everyone(Measure::ChainsCompleted)
            .chain(each(priority_credits(chain), Measure::PriorityCredits))
            .collect(),
        ChainFact::Lifecycle(LifecycleFact::Failed { priority_credits, .. }) => {
            everyone(Measure::ChainsFailed)
                .chain(each(priority_credits.clone(), Measure::PriorityCredits))
                .collect()
        }
        ChainFact::Lifecycle(LifecycleFact::Halted(failure)) => {
            each(failure.at_fault.clone(), Measure::ChainsAtFault).collect()
        }
        ChainFact::Edge(id, fact) => chain
            .edge(id)
            .and_then(|edge| Some((edge.terms.provider_id.clone(), of_provider(fact, chain, edge)?)))
            .into_iter()
            .collect(),
        _ => Vec::new(),
    }
}

fn of_provider(fact: &EdgeFact, chain: &Chain, edge: &Edge) -> Option<Measure> {
    Some(match fact {
        EdgeFact::Delivered { .. } if edge.payment.is_none() => {
            let due = edge.redeliver_by.unwrap_or(chain.terms.timing.window_of(edge.id()).end).end();
            if edge.since < chain.extended(chain.terms_set_at, due) {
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
