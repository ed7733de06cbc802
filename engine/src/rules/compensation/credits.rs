//! Priority credit: the protocol has no currency, so those who lost out go first in later matching.

use sep_events::event::Resolution;
use sep_events::id::ParticipantId;

use crate::chain::{Chain, Edge, Stage};

/// Those who gave and did not receive, unless the failure was their own.
pub fn priority_credits(chain: &Chain) -> Vec<ParticipantId> {
    let flows: Vec<_> = chain.edges.iter().flat_map(flows).collect();
    let at_fault = chain.compensation.as_ref().map_or(&[][..], |compensation| &compensation.failure.at_fault);
    let is_owed = |party: &&ParticipantId| {
        let gave = flows.iter().any(|flow| flow.from == *party && flow.arrived);
        let mut due = flows.iter().filter(|flow| flow.to == *party).peekable();
        let was_repaid = due.peek().is_some() && due.all(|flow| flow.arrived);
        gave && !was_repaid && !at_fault.contains(party)
    };
    chain.terms.participants().into_iter().filter(is_owed).cloned().collect()
}

struct Flow<'a> {
    from: &'a ParticipantId,
    to: &'a ParticipantId,
    arrived: bool,
}

/// The offering goes to the recipient. On a monetary edge, money comes back.
fn flows(edge: &Edge) -> impl Iterator<Item = Flow<'_>> {
    let [provider, recipient] = edge.terms.parties();
    let arrived = edge.has_moved_value()
        && !matches!(edge.stage, Stage::InProgress | Stage::Resolved(Resolution::DeliveryFails));
    let money = edge.payment.as_ref().map(|payment| Flow {
        from: recipient,
        to: provider,
        arrived: payment.kept().is_some(),
    });
    [Flow { from: provider, to: recipient, arrived }].into_iter().chain(money)
}
