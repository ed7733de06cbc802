//! When the recipient of a checked edge may read what was delivered.

use std::collections::BTreeSet;

use sep_events::id::EdgeId;

use crate::chain::{Chain, ChainStatus, Edge, Payment, Stage};

/// A seal is open while the edge is satisfied and paid for, so a refund in full closes it.
pub fn is_released(chain: &Chain, edge: &Edge) -> bool {
    let is_paid = || match payments_for(chain, edge).as_slice() {
        // A dispute outlives its chain, and conceding it then would cost the recipient nothing.
        [] => chain.status != ChainStatus::Failed || matches!(edge.stage, Stage::Satisfied(_)),
        payments => payments.iter().all(|payment| payment.kept().is_some()),
    };
    edge.terms.acceptance.as_ref().is_some_and(|terms| !terms.sealed || edge.is_satisfied() && is_paid())
}

/// The nearest kind that the chain has, so that a later milestone does not hold this one back.
fn payments_for<'a>(chain: &'a Chain, edge: &Edge) -> Vec<&'a Payment> {
    let (terms, later) = (&edge.terms, dependants(chain, edge.id()));
    let is_between_them = |paid: &Edge| paid.terms.parties() == terms.parties();
    let is_own = |paid: &Edge| {
        paid.terms.recipient_id == terms.recipient_id && paid.terms.dependencies.contains(edge.id())
    };
    let kinds: [&dyn Fn(&Edge) -> bool; 4] = [
        &is_own,
        &|paid| is_between_them(paid) && terms.dependencies.contains(paid.id()),
        &is_between_them,
        &|paid| later.contains(paid.id()),
    ];
    let of_kind = |is_of_kind: &dyn Fn(&Edge) -> bool| -> Vec<_> {
        chain.payments().filter(|(paid, _)| is_of_kind(paid)).map(|(_, payment)| payment).collect()
    };
    kinds.into_iter().map(of_kind).find(|payments| !payments.is_empty()).unwrap_or_default()
}

/// The edges that wait for `id`, directly or through others.
fn dependants<'a>(chain: &'a Chain, id: &'a EdgeId) -> BTreeSet<&'a EdgeId> {
    let (mut found, mut unvisited) = (BTreeSet::new(), vec![id]);
    while let Some(id) = unvisited.pop() {
        let waiting = chain.edges.iter().filter(|edge| edge.terms.dependencies.contains(id)).map(Edge::id);
        unvisited.extend(waiting.filter(|id| found.insert(*id)));
    }
    found
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::is_released;
    use crate::testing::{
        CHECKER, Given, Patch as _, bare, checked, deliver, edge, judge, paid, respond, ring, start,
    };

    fn sealed() -> Value {
        checked()["edges"][0].take()
    }

    fn payment(parties: &str, id: &str, dependencies: &[&str]) -> Value {
        paid(parties).with("/edge_id", id).with("/dependencies", dependencies)
    }

    fn committed(edges: &[Value]) -> Given {
        Given::an_exchange_with_a_checker().and_committed(ring().with("/edges", edges))
    }

    fn settled(given: Given, payments: &[&str]) -> Given {
        payments.iter().fold(given.and_the_saga_ran(), |given, id| given.and_answered(id, "succeeded"))
    }

    fn judged(given: Given, passed: bool) -> Given {
        given.and("a", start("ab")).and("a", deliver("work")).and(CHECKER, judge("work", passed))
    }

    fn is_open(given: &Given) -> bool {
        is_released(given.chain(), given.edge("ab"))
    }

    #[test]
    fn a_milestone_opens_with_its_own_payment() {
        let more = edge("ab").with("/edge_id", "more").with("/dependencies", ["first"]);
        let given =
            committed(&[sealed(), payment("ab", "first", &["ab"]), more, payment("ab", "second", &["more"])]);
        let given = judged(settled(given, &["first", "second"]), true);
        assert!(!is_open(&given));
        assert!(is_open(&settled(given, &["first"])));
    }

    #[test]
    fn a_payment_that_waits_through_other_edges_counts() {
        let given =
            committed(&[sealed(), edge("bc").with("/dependencies", ["ab"]), payment("ac", "pay", &["bc"])]);
        let given = judged(settled(given, &["pay"]), true);
        assert!(!is_open(&given));
        assert!(is_open(&settled(given.and_satisfied("bc"), &["pay"])));
    }

    #[test]
    fn conceding_after_a_refund_opens_nothing() {
        let given = committed(&[sealed(), edge("ba"), payment("ab", "pay", &[])]);
        let disputed = judged(settled(settled(given, &["pay"]), &["pay"]), false);
        assert!(is_open(&disputed.clone().and("b", respond("ab", "concede"))));

        let halted = disputed.and("b", bare("ParticipantWithdrawal"));
        let countered = halted.and("b", crate::testing::offer("full_unwind"));
        let unwound = countered.clone().and("a", countered.response("accept"));
        assert!(!is_open(&unwound.and("b", respond("ab", "concede"))));
    }

    #[test]
    fn in_barter_a_pass_opens_it_and_conceding_after_the_chain_has_failed_does_not() {
        let given = || committed(&[sealed(), edge("ba")]);
        assert!(is_open(&judged(given(), true)));
        let failed =
            judged(given(), false).and("b", bare("ParticipantWithdrawal")).at("2026-02-20T00:00:00Z");
        assert_eq!(json!(failed.chain().status), "failed");
        assert!(!is_open(&failed.and("b", respond("ab", "concede"))));
    }
}
