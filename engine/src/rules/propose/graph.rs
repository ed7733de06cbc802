//! The shape of a chain: value must come back round, and no edge may wait for itself.

use std::collections::BTreeSet;

use sep_events::id::ParticipantId;
use sep_events::refusal::Refusal;
use sep_events::terms::{EdgeType, Terms};

use super::impossible;

/// Refuses terms unless value can flow from every participant to every other. On a monetary edge it flows
/// both ways: the offering to the recipient, and the money to the provider.
pub(super) fn check_closure(terms: &Terms) -> Result<(), Refusal> {
    let mut flows = Vec::new();
    for edge in &terms.edges {
        flows.push((&edge.provider_id, &edge.recipient_id));
        if edge.edge_type == EdgeType::Monetary {
            flows.push((&edge.recipient_id, &edge.provider_id));
        }
    }
    let participants = terms.participants();
    let Some(&root) = participants.first() else { return Ok(()) };
    let downstream = reachable(root, &flows);
    let upstream = reachable(root, &flows.iter().map(|&(from, to)| (to, from)).collect::<Vec<_>>());

    let open = |from, to| {
        impossible(format_args!("edges: the chain is not closed; nothing leads from {from} to {to}"))
    };
    participants.into_iter().try_for_each(|other| {
        match (downstream.contains(other), upstream.contains(other)) {
            (true, true) => Ok(()),
            (false, _) => Err(open(root, other)),
            (_, false) => Err(open(other, root)),
        }
    })
}

fn reachable<'a>(
    root: &'a ParticipantId,
    flows: &[(&'a ParticipantId, &'a ParticipantId)],
) -> BTreeSet<&'a ParticipantId> {
    let (mut reached, mut frontier) = (BTreeSet::from([root]), vec![root]);
    while let Some(current) = frontier.pop() {
        frontier.extend(
            flows.iter().filter(|(from, to)| *from == current && reached.insert(to)).map(|(_, to)| to),
        );
    }
    reached
}

/// Refuses a cycle of dependencies. Each pass removes the edges that wait for nothing unfinished; if a pass
/// removes none, the remaining edges wait for each other.
pub(super) fn check_dependencies(terms: &Terms) -> Result<(), Refusal> {
    let mut waiting: Vec<_> = terms.edges.iter().collect();
    while let Some(first) = waiting.first().copied() {
        let unfinished: BTreeSet<_> = waiting.iter().map(|edge| &edge.edge_id).collect();
        waiting.retain(|edge| edge.dependencies.iter().any(|id| unfinished.contains(id)));
        if waiting.len() == unfinished.len() {
            return Err(impossible(format_args!(
                "edges: the dependencies of {} lead into a cycle (a monetary edge that lists none depends on \
                 every edge that is not monetary)",
                first.edge_id
            )));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use serde_json::{Value, json};

    use crate::testing::{Given, Patch as _, edge, hybrid, paid, ring};

    fn chain_of(edges: &[&str]) -> Value {
        ring().with("/edges", edges.iter().copied().map(edge).collect::<Vec<_>>())
    }

    #[test]
    fn a_chain_in_which_someone_only_gives_or_takes_is_open() {
        for edges in [
            &["ab", "bc"][..],
            &["ab", "ba", "ca"],
            &["ab", "ba", "cd", "dc"],
            &["ab", "ba", "bc", "cd", "dc"],
        ] {
            Given::an_exchange()
                .when("broker", chain_of(edges))
                .then_refused(Code::InvalidFormat, "not closed");
        }
    }

    #[test]
    fn a_participant_may_be_on_two_rings() {
        Given::an_exchange().when("broker", chain_of(&["ab", "ba", "bc", "cb"])).then(&["chain.proposed"]);
    }

    #[test]
    fn money_closes_a_chain_in_either_direction() {
        for payment in ["ac", "ca"] {
            let proposal = ring().with("/edges", json!([edge("ab"), edge("ba"), paid(payment)]));
            Given::an_exchange().when("broker", proposal).then(&["chain.proposed"]);
        }
    }

    #[test]
    fn edges_may_not_wait_for_each_other() {
        let on_itself = ring().with("/edges/0/dependencies", ["ab"]);
        let mutual = ring().with("/edges/0/dependencies", ["bc"]).with("/edges/1/dependencies", ["ab"]);
        let through_the_default = hybrid().with("/edges/3/dependencies", ["pay"]);
        for proposal in [on_itself, mutual, through_the_default] {
            Given::an_exchange().when("broker", proposal).then_refused(Code::InvalidFormat, "cycle");
        }
    }
}
