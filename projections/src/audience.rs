//! Whose inboxes an event reaches.

use sep_engine::chain::{Chain, Edge, Payment};
use sep_events::event::{ChainFact, CompensationFact, EdgeFact, Event, LifecycleFact, PaymentFact};
use sep_events::id::ParticipantId;
use sep_events::payment::Operation;

use crate::visibility::{Topic, Viewer};

/// Returns the participants whose inboxes get the event. `chain` is the state after `fact`.
pub(crate) fn of<'a>(event: &Event, fact: &'a ChainFact, chain: &'a Chain) -> Vec<&'a ParticipantId> {
    let mut readers = concerned(event, fact, chain);
    // A party that a revision has removed is told of its removal, and of nothing else.
    if let Some(topic) = Topic::of(fact, chain).filter(|topic| !matches!(topic, Topic::Chain)) {
        readers.retain(|reader| Viewer::inbox_of(reader).may_see(chain, topic));
    }
    readers
}

fn concerned<'a>(event: &Event, fact: &'a ChainFact, chain: &'a Chain) -> Vec<&'a ParticipantId> {
    let was_said = event.cause.is_from_message();
    let edge = fact.edge_id().and_then(|id| chain.edge(id));
    let mut readers = match (fact, edge) {
        // A party hears of a proposal even if it is also the broker, since it has yet to confirm.
        (ChainFact::Lifecycle(LifecycleFact::Proposed { terms, .. }), _) => return terms.participants(),
        (ChainFact::Lifecycle(LifecycleFact::Revised { terms, removed, .. }), _) => {
            return terms.participants().into_iter().chain(removed).collect();
        }
        (ChainFact::Lifecycle(LifecycleFact::Blocked { .. } | LifecycleFact::Unblocked {}), _) => {
            return vec![&chain.broker_id];
        }
        (ChainFact::Lifecycle(LifecycleFact::AccountsAwaited { accounts }), _) => {
            accounts.iter().map(|missing| &missing.participant_id).collect()
        }
        (ChainFact::Payment(_, fact), Some(edge)) => return of_payment(fact, chain, edge),
        (ChainFact::Lifecycle(LifecycleFact::Confirmed { .. } | LifecycleFact::Countered { .. }), _) => {
            vec![&chain.broker_id]
        }
        (
            ChainFact::Lifecycle(
                LifecycleFact::Executing {}
                | LifecycleFact::Extended(_)
                | LifecycleFact::Rewound {}
                | LifecycleFact::Restated { .. },
            ),
            _,
        ) => Vec::new(),
        (
            ChainFact::Lifecycle(_)
            | ChainFact::Compensation(CompensationFact::Proposed(_))
            | ChainFact::Edge(_, EdgeFact::Warned { .. }),
            _,
        ) => chain.members(),
        (ChainFact::Compensation(_), _) if was_said => chain.members(),
        (
            ChainFact::Edge(
                _,
                EdgeFact::Started {}
                | EdgeFact::Delivered { .. }
                | EdgeFact::Satisfied { signal: Some(_), .. },
            ),
            Some(edge),
        ) => edge.terms.parties().into_iter().chain([&chain.broker_id]).collect(),
        (ChainFact::Edge(_, EdgeFact::Disputed { .. } | EdgeFact::DisputeWarned { .. }), Some(edge)) => {
            edge.terms.parties().to_vec()
        }
        // The only messages left are a checker's verdict and what is said in a dispute.
        (ChainFact::Edge(..), Some(edge)) if was_said => edge.terms.parties().to_vec(),
        _ => Vec::new(),
    };
    readers.retain(|reader| event.cause.authority().is_none_or(|sender| sender.participant() != *reader));
    readers.sort();
    readers.dedup();
    readers
}

fn of_payment<'a>(fact: &PaymentFact, chain: &Chain, edge: &'a Edge) -> Vec<&'a ParticipantId> {
    let can_be_mended = |operation| match operation {
        Operation::Authorize => edge.payment.as_ref().is_some_and(|payment| payment.last_held_at.is_some()),
        Operation::Capture => true,
        Operation::Void | Operation::Refund | Operation::Status => false,
    };
    let is_wanted = chain.is_on_course() || edge.payment.as_deref().is_some_and(Payment::is_protected);
    match fact {
        // On an edge with no work, the capture is the delivery, and the parties are told of it as one.
        PaymentFact::Captured(_) if edge.terms.is_work() => edge.terms.parties().to_vec(),
        // Tell the payee too, because it may be working against a hold that is about to lapse.
        PaymentFact::RequiresAction(report)
            if report.operation == Operation::Authorize && can_be_mended(report.operation) =>
        {
            edge.terms.parties().to_vec()
        }
        PaymentFact::RequiresAction(report) if report.payee_must_act => vec![&edge.terms.provider_id],
        PaymentFact::RequiresAction(_) => vec![&edge.terms.recipient_id],
        PaymentFact::Declined(report) if is_wanted && can_be_mended(report.operation) => {
            edge.terms.parties().to_vec()
        }
        PaymentFact::NeedsAttention { .. }
        | PaymentFact::Dismissed { statement: Some(_), .. }
        | PaymentFact::Refunded(_)
        | PaymentFact::Reversed(_)
        | PaymentFact::ReversalUpheld(_)
        | PaymentFact::ReversalUndone(_)
        | PaymentFact::Protected {}
        | PaymentFact::WrittenOff {} => edge.terms.parties().to_vec(),
        _ => Vec::new(),
    }
}
