//! Refuses terms under which a party could not do its part, since that party would then be blamed.

use sep_events::terms::Terms;

use super::edges::Fault;
use crate::chain::Graph;
use crate::rules::seal::payments_for;

pub(in crate::rules) fn check(terms: &Terms) -> Result<(), Fault> {
    if terms.edges.iter().all(|edge| edge.dependencies.is_empty()) {
        return Ok(());
    }
    let graph = Graph::of(terms);
    check_dates(terms, &graph)?;
    check_seals(terms, &graph)
}

fn check_dates(terms: &Terms, graph: &Graph) -> Result<(), Fault> {
    let windows: Vec<_> =
        terms.edges.iter().map(|edge| (&edge.edge_id, terms.timing.window_of(&edge.edge_id))).collect();
    for (place, (id, own)) in windows.iter().enumerate() {
        let mut upstream = graph.upstream(place).iter().filter_map(|place| windows.get(*place));
        if let Some((other, its)) = upstream.find(|(_, its)| own.end < its.start) {
            return Err(format!(
                "timing.edge_schedules: {id} is due by {}, but waits for {other}, which may not start before {}",
                own.end, its.start
            ));
        }
    }
    Ok(())
}

/// Refuses terms in which work needs to read a sealed deliverable, but the seal opens only after that work.
fn check_seals(terms: &Terms, graph: &Graph) -> Result<(), Fault> {
    let edges = || terms.edges.iter().enumerate();
    for (sealed, edge) in
        edges().filter(|(_, edge)| edge.acceptance.as_ref().is_some_and(|checks| checks.sealed))
    {
        let payments = payments_for(terms, graph, sealed);
        let mut needing = edges().filter(|(place, other)| {
            other.is_work()
                && other.provider_id == edge.recipient_id
                && graph.upstream(*place).contains(&sealed)
        });
        let holds_seal = |place: &usize| {
            payments.iter().any(|paid| paid == place || graph.upstream(*paid).contains(place))
        };
        if let Some((_, work)) = needing.find(|(place, _)| holds_seal(place)) {
            return Err(format!(
                "edges[{sealed}].sep:acceptance: the seal opens only once {0} is done, but {0} needs what is sealed; \
                 have the payment depend on {1} and not on {0}",
                work.edge_id, edge.edge_id
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::testing::{Given, Patch as _, checked, edge, ring};

    #[test]
    fn a_seal_that_opens_only_after_the_work_that_needs_it_is_refused() {
        let [sealed, payment] = [0, 1].map(|place| checked()["edges"][place].take());
        let edges = [sealed, payment, edge("ba").with("/dependencies", ["ab"])];
        let proposal = ring().with("/edges", edges);
        let when = |proposal| Given::an_exchange_with_a_checker().when("broker", proposal);
        when(proposal.clone()).then_refused(Code::InvalidFormat, "ba needs what is sealed");
        when(proposal.with("/edges/1/dependencies", ["ab"])).then(&["chain.proposed"]);
    }

    #[test]
    fn an_edge_is_not_due_before_what_it_waits_for_may_start() {
        let schedules = json!([
            {"edge_id": "ab", "earliest_start": "2026-02-20"},
            {"edge_id": "bc", "latest_completion": "2026-02-19"},
        ]);
        let proposal = ring().with("/edges/1/dependencies", ["ab"]).with("/timing/edge_schedules", schedules);
        Given::an_exchange()
            .when("broker", proposal)
            .then_refused(Code::InvalidFormat, "bc is due by 2026-02-19");
    }
}
