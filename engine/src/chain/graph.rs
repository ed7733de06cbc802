//! The dependency graph of a chain's edges, direct and indirect. A restructure never changes it.

use std::collections::HashMap;

use sep_events::terms::Terms;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Graph {
    /// For each edge, the indexes in the terms of all the edges that it waits for.
    upstream: Vec<Vec<usize>>,
    /// The number of edges on the longest path of dependencies.
    pub depth: u32,
    /// The largest number of monetary edges on any path of dependencies.
    pub payment_depth: u32,
}

/// The results for one edge, computed once all its dependencies have been visited.
#[derive(Clone)]
struct Visited {
    waits_for: Vec<bool>,
    depth: u32,
    payment_depth: u32,
}

impl Graph {
    /// Builds the graph of `terms`. An edge whose dependencies lead into a cycle is treated as waiting for
    /// nothing; the rules refuse such terms anyway.
    pub fn of(terms: &Terms) -> Self {
        let count = terms.edges.len();
        let mut visited = HashMap::with_capacity(count);
        loop {
            let known = visited.len();
            for (place, edge) in terms.edges.iter().enumerate() {
                if visited.contains_key(&edge.edge_id)
                    || !edge.dependencies.iter().all(|id| visited.contains_key(id))
                {
                    continue;
                }
                let mut own = Visited { waits_for: vec![false; count], depth: 0, payment_depth: 0 };
                for (earlier, dependency) in edge.dependencies.iter().filter_map(|id| visited.get(id)) {
                    own.add(*earlier, dependency);
                }
                own.depth += 1;
                own.payment_depth += u32::from(edge.settlement.is_some());
                visited.insert(&edge.edge_id, (place, own));
            }
            if visited.len() == known || visited.len() == count {
                break;
            }
        }
        let places = |edge: &Visited| {
            (0..).zip(&edge.waits_for).filter_map(|(place, waits)| waits.then_some(place)).collect()
        };
        let most =
            |measure: fn(&Visited) -> u32| visited.values().map(|(_, edge)| measure(edge)).max().unwrap_or(0);
        Self {
            upstream: terms
                .edges
                .iter()
                .map(|edge| visited.get(&edge.edge_id).map_or_else(Vec::new, |(_, edge)| places(edge)))
                .collect(),
            depth: most(|edge| edge.depth),
            payment_depth: most(|edge| edge.payment_depth),
        }
    }

    /// Returns the indexes of all the edges that the edge at index `place` waits for, in ascending order.
    pub fn upstream(&self, place: usize) -> &[usize] {
        self.upstream.get(place).map_or(&[], Vec::as_slice)
    }
}

impl Visited {
    fn add(&mut self, place: usize, dependency: &Self) {
        for (index, (own, its)) in self.waits_for.iter_mut().zip(&dependency.waits_for).enumerate() {
            *own |= *its || index == place;
        }
        self.depth = self.depth.max(dependency.depth);
        self.payment_depth = self.payment_depth.max(dependency.payment_depth);
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{Given, Patch as _, hybrid};

    #[test]
    fn an_edge_waits_for_what_its_dependencies_wait_for() {
        let proposal = hybrid().with("/edges/0/dependencies", ["da"]).with("/edges/2/dependencies", ["ab"]);
        let graph = Given::an_exchange().and("broker", proposal).chain().graph.clone();
        assert_eq!([0, 1, 2, 3].map(|place| graph.upstream(place)), [&[3][..], &[], &[0, 3], &[]]);
        assert_eq!((graph.depth, graph.payment_depth), (3, 1));
    }
}
