//! What a halt leaves to be decided: who else is at fault, and which payments are still made.

use sep_events::event::{FailureReason, LifecycleFact, PaymentFact, Resolution};
use sep_events::time::Timestamp;

use super::failure::by_delay;
use super::{AT_ONCE, HaltCause, Step};
use crate::chain::{Chain, Edge, Stage};
use crate::rules::payment::{self, grace, protection};

pub(in crate::rules) fn step(chain: &Chain) -> Option<Step> {
    chain.compensation.as_ref()?;
    let blame = chain.edges.iter().filter_map(|edge| blame(chain, late_failure(chain, edge)?));
    let money = chain.payments().flat_map(|(edge, payment)| {
        let facts = [protection::step(chain, edge, payment), forfeit(edge)];
        facts.into_iter().flatten().map(|(due, fact)| Step::at(due, payment::fact(edge, payment, fact)))
    });
    blame.chain(money).min_by_key(|step| step.due.max(chain.updated_at))
}

/// Returns the failure of `edge` that would have halted the chain, had it not halted already.
fn late_failure<'a>(chain: &Chain, edge: &'a Edge) -> Option<HaltCause<'a>> {
    if edge.stage == Stage::Resolved(Resolution::DeliveryFails) {
        let at_fault = Some(&edge.terms.provider_id);
        return Some(HaltCause { due: AT_ONCE, reason: FailureReason::UnresolvedDispute, edge, at_fault });
    }
    match edge.payment.as_deref() {
        Some(payment) if payment.is_protected() => grace::after_halt(chain, edge, payment),
        Some(_) => None,
        // Only a provider that has promised to go on has a deadline to miss.
        None => chain.continues_since(edge).and_then(|_| by_delay(chain, edge)),
    }
}

fn blame(chain: &Chain, HaltCause { due, reason, edge, at_fault }: HaltCause<'_>) -> Option<Step> {
    let participant_id = at_fault.filter(|party| !chain.is_at_fault(party))?.clone();
    Some(Step::at(due, LifecycleFact::Blamed { participant_id, reason, failed_edge_id: edge.id().clone() }))
}

/// Orders a refund when a payee concedes a dispute about its own payment, or loses it by not escalating. No
/// ruling can order that refund, since the dispute is over.
fn forfeit(edge: &Edge) -> Option<(Timestamp, PaymentFact)> {
    let was_given_up = edge.stage == Stage::Resolved(Resolution::DeliveryFails)
        && edge.dispute.as_ref().is_some_and(|dispute| !dispute.is_escalated());
    let amount = edge.payment.as_ref().filter(|payment| was_given_up && !payment.dismissed)?.kept()?;
    Some((AT_ONCE, PaymentFact::RefundOrdered { amount }))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::{Given, Patch as _, bare, dispute, escalate, rule};

    fn at_fault(given: &Given) -> serde_json::Value {
        json!(given.chain().compensation.as_ref().unwrap().at_fault().collect::<Vec<_>>())
    }

    #[test]
    fn a_provider_that_loses_after_a_halt_for_nobodys_fault_is_at_fault() {
        let delivered = Given::an_executing_ring().and_delivered("ab").and_delivered("bc");
        let halted = delivered.and("b", dispute("ab")).and("c", dispute("bc")).and("b", escalate("ab"));
        assert_eq!(at_fault(&halted), json!([]));
        let ruled =
            halted.when("arbiter", rule("ab", "delivery_fails")).then(&["dispute.closed", "chain.blamed"]);
        assert_eq!(at_fault(&ruled), json!(["a"]));
    }

    #[test]
    fn so_is_one_that_promises_to_go_on_and_does_not() {
        let halted = Given::an_executing_ring().and_satisfied("ab").and("b", bare("ParticipantWithdrawal"));
        let promised = halted.clone().and("c", halted.response("accept").with("/continue_edges", ["ca"]));
        assert_eq!(at_fault(&promised.at("2026-03-01T00:00:00Z")), json!(["b", "c"]));
        assert_eq!(at_fault(&halted.at("2026-03-01T00:00:00Z")), json!(["b"]));
    }
}
