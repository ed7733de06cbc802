//! When the recipient of a checked edge may read what was delivered.

use sep_events::terms::{EdgeTerms, Terms};

use crate::chain::{Chain, ChainStatus, Edge, Graph, Stage};

/// Returns whether the recipient may read the deliverable of a checked edge. A sealed one is readable only
/// while the edge is satisfied and paid for, so a full refund seals it again.
pub fn is_released(chain: &Chain, edge: &Edge) -> bool {
    let is_kept =
        |place: &usize| chain.edges.get(*place).and_then(|paid| paid.payment.as_ref()?.kept()).is_some();
    let is_paid = |place| match payments_for(&chain.terms, &chain.graph, place).as_slice() {
        // With no payment, a dispute that ends after the chain has failed does not open the seal, since the
        // recipient could concede it at no cost.
        [] => chain.status != ChainStatus::Failed || matches!(edge.stage, Stage::Satisfied(_)),
        payments => payments.iter().all(is_kept),
    };
    let is_open = || {
        edge.is_satisfied()
            && chain.edges.iter().position(|other| other.id() == edge.id()).is_some_and(is_paid)
    };
    edge.terms.acceptance.as_ref().is_some_and(|terms| !terms.sealed || is_open())
}

/// A test of how a payment, given by its index and terms, relates to the sealed edge.
type Kind<'a> = &'a dyn Fn(usize, &EdgeTerms) -> bool;

/// Returns the indexes of the payments for the edge at index `place`. Only the most closely related kind of
/// payment in the chain counts, so that a later milestone does not keep this one sealed.
pub(super) fn payments_for(terms: &Terms, graph: &Graph, place: usize) -> Vec<usize> {
    let Some(edge) = terms.edges.get(place) else { return Vec::new() };
    let is_between_them = |paid: &EdgeTerms| paid.parties() == edge.parties();
    let kinds: [Kind<'_>; 5] = [
        &|own, _| own == place,
        &|_, paid| paid.recipient_id == edge.recipient_id && paid.dependencies.contains(&edge.edge_id),
        &|_, paid| is_between_them(paid) && edge.dependencies.contains(&paid.edge_id),
        &|_, paid| is_between_them(paid),
        &|later, _| graph.upstream(later).contains(&place),
    ];
    let of_kind = |is_of_kind: &dyn Fn(usize, &EdgeTerms) -> bool| -> Vec<_> {
        let payments = terms.edges.iter().enumerate().filter(|(_, paid)| paid.settlement.is_some());
        payments.filter(|(place, paid)| is_of_kind(*place, paid)).map(|(place, _)| place).collect()
    };
    kinds.into_iter().map(of_kind).find(|payments| !payments.is_empty()).unwrap_or_default()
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
        let given = committed(&[
            sealed(),
            edge("ac").with("/dependencies", ["ab"]),
            edge("bc"),
            payment("ac", "pay", &["ac"]),
        ]);
        let given = judged(settled(given, &["pay"]), true);
        assert!(!is_open(&given));
        assert!(is_open(&settled(given.and_satisfied("ac"), &["pay"])));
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
