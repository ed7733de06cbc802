//! The lease that says which node writes. The holder repeats its claim, and when it falls silent another node
//! makes a stronger claim. Two holders at once only slow each other down, since the log's expected-sequence
//! check lets just one append win. So the lease needs no store and no quorum, and outlives any NATS server.

use std::cmp::Reverse;
use std::time::Duration;

use sep_events::id::NodeId;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

pub(super) const RENEWAL: Duration = Duration::from_millis(250);
const TERM: Duration = Duration::from_millis(1500);

/// A node's claim to the lease. The greater claim wins: the later term or, within a term, the node that
/// started first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Claim {
    term: u64,
    started: Reverse<Timestamp>,
    pub node: NodeId,
}

#[derive(Debug)]
pub(super) struct Lease {
    /// The claim that this node would make, or `None` if it may not write.
    own: Option<Claim>,
    /// This node's claim, kept here while the node is unable to write.
    suspended_claim: Option<Claim>,
    /// The strongest claim in force, and when it was last heard.
    standing: Option<(Claim, Instant)>,
    last_term: u64,
}

impl Lease {
    /// Creates the lease. A node that may write holds it until it hears a stronger claim, so a lone node
    /// waits for nobody.
    pub(super) fn new(candidate: Option<NodeId>, started: Timestamp, now: Instant) -> Self {
        let own = candidate.map(|node| Claim { term: 0, started: Reverse(started), node });
        Self { own, suspended_claim: None, standing: own.map(|claim| (claim, now)), last_term: 0 }
    }

    pub(super) fn holder(&self) -> Option<NodeId> {
        self.standing.map(|(claim, _)| claim.node)
    }

    /// Returns the claim that this node should announce, or `None` if it is not the holder.
    pub(super) fn own_claim(&self) -> Option<Claim> {
        self.own.filter(|own| self.holder() == Some(own.node))
    }

    /// Records another node's announcement. A node that announces no claim has given up any that it had.
    pub(super) fn hear(&mut self, from: NodeId, claim: Option<Claim>, now: Instant) {
        let Some(claim) = claim else { return self.lapse(from, now) };
        self.last_term = self.last_term.max(claim.term);
        if self.standing.is_none_or(|(standing, _)| claim >= standing) {
            self.standing = Some((claim, now));
        }
    }

    pub(super) fn expire(&mut self, now: Instant) {
        if let Some((claim, heard)) = self.standing
            && self.own_claim().is_none()
            && now.duration_since(heard) >= TERM
        {
            self.lapse(claim.node, now);
        }
    }

    /// Ends the lease of `node`, if it is the holder. This node then claims the next term, if it may write.
    pub(super) fn lapse(&mut self, node: NodeId, now: Instant) {
        if self.holder() == Some(node) {
            self.last_term = self.last_term.saturating_add(1);
            self.own = self.own.map(|own| Claim { term: self.last_term, ..own });
            self.standing = self.own.map(|claim| (claim, now));
        }
    }

    pub(super) fn resign(&mut self) {
        if self.own_claim().is_some() {
            self.standing = None;
        }
        (self.own, self.suspended_claim) = (None, None);
    }

    pub(super) fn set_can_write(&mut self, can_write: bool, now: Instant) {
        let Some(claim) = self.own.or(self.suspended_claim).filter(|_| can_write != self.own.is_some())
        else {
            return;
        };
        if can_write {
            self.own = Some(Claim { term: self.last_term, ..claim });
            self.standing = self.standing.or(self.own.map(|claim| (claim, now)));
        } else {
            self.resign();
            self.suspended_claim = Some(claim);
        }
    }
}

#[cfg(test)]
mod tests {
    use sep_events::time::TimeDelta;

    use super::*;

    struct Node(NodeId, Lease);

    /// Returns four nodes, in the order in which they started. The last may not write.
    fn nodes(now: Instant) -> [Node; 4] {
        [0, 1, 2, 3].map(|number| {
            let (id, started) = (NodeId::random(), Timestamp::EPOCH.plus(TimeDelta::seconds(number)));
            Node(id, Lease::new((number < 3).then_some(id), started, now))
        })
    }

    /// Lets each node hear the others, and returns the holder that they all agree on.
    fn agree(nodes: &mut [Node], now: Instant) -> Option<NodeId> {
        for speaker in (0..nodes.len()).rev().cycle().take(2 * nodes.len()) {
            let (from, claim) = (nodes[speaker].0, nodes[speaker].1.own_claim());
            nodes.iter_mut().filter(|node| node.0 != from).for_each(|node| node.1.hear(from, claim, now));
        }
        assert!(nodes.iter().all(|node| node.1.holder() == nodes[0].1.holder()));
        nodes[0].1.holder()
    }

    #[test]
    fn the_first_to_start_holds_it_for_as_long_as_it_is_heard() {
        let (now, mut nodes) = (Instant::now(), nodes(Instant::now()));
        assert_eq!(agree(&mut nodes, now), Some(nodes[0].0));
        for node in &mut nodes {
            node.1.expire(now + TERM.saturating_sub(RENEWAL));
        }
        assert_eq!(agree(&mut nodes, now), Some(nodes[0].0));
    }

    #[test]
    fn a_holder_that_was_paused_finds_the_lease_taken() {
        let (now, mut nodes) = (Instant::now(), nodes(Instant::now()));
        agree(&mut nodes, now);
        for node in &mut nodes {
            node.1.expire(now + TERM);
        }
        assert_eq!(agree(&mut nodes[1..], now + TERM), Some(nodes[1].0));
        assert_eq!(agree(&mut nodes, now + TERM), Some(nodes[1].0));
    }

    #[test]
    fn a_holder_that_cannot_decide_steps_aside_and_stands_again_later() {
        let (now, mut nodes) = (Instant::now(), nodes(Instant::now()));
        agree(&mut nodes, now);
        for (node, can_write, holder) in
            [(0, false, Some(1)), (2, false, Some(1)), (1, false, None), (0, true, Some(0))]
        {
            nodes[node].1.set_can_write(can_write, now);
            assert_eq!(agree(&mut nodes, now), holder.map(|holder: usize| nodes[holder].0));
        }
    }

    #[test]
    fn a_resignation_passes_it_on_at_once_but_never_to_one_that_may_not_write() {
        let (now, mut nodes) = (Instant::now(), nodes(Instant::now()));
        agree(&mut nodes, now);
        for (resigning, next) in [(0, Some(nodes[1].0)), (1, Some(nodes[2].0)), (2, None)] {
            nodes[resigning].1.resign();
            assert_eq!(agree(&mut nodes, now), next);
        }
    }
}
