//! What the rings that have been chosen leave for others.

use std::collections::BTreeMap;

use crate::index::Index;
use crate::links::Link;

/// What is left of each need, then of each offering, then of each business's room for chains.
pub(crate) struct Stock {
    pub left: Vec<u64>,
    offerings_from: usize,
    businesses_from: usize,
}

impl Stock {
    pub(crate) fn new(index: &Index<'_>) -> Self {
        let (needs, offerings) =
            (index.demands.iter().map(|_| 1), index.supplies.iter().map(|supply| supply.left));
        let left = needs
            .chain(offerings)
            .chain(index.businesses.iter().map(|business| business.room.into()))
            .collect();
        Self {
            left,
            offerings_from: index.demands.len(),
            businesses_from: index.demands.len() + index.supplies.len(),
        }
    }

    fn has(&self, resource: usize, amount: u64) -> bool {
        self.left.get(resource).is_some_and(|left| amount <= *left)
    }

    pub(crate) fn is_unmet(&self, demand: usize) -> bool {
        self.has(demand, 1)
    }

    pub(crate) fn has_capacity(&self, link: &Link) -> bool {
        self.has(self.offerings_from + link.supply, link.fit.quantity)
    }

    pub(crate) fn has_room(&self, business: usize) -> bool {
        self.has(self.businesses_from + business, 1)
    }

    pub(crate) fn is_open(&self, link: &Link) -> bool {
        self.is_unmet(link.demand)
            && self.has_capacity(link)
            && self.has_room(link.provider)
            && self.has_room(link.recipient)
    }

    /// Returns each resource that a ring of these links uses, with the amount.
    pub(crate) fn uses<'a>(&self, links: impl Iterator<Item = &'a Link>) -> Vec<(usize, u64)> {
        let mut uses = BTreeMap::new();
        for link in links {
            uses.extend(
                [link.demand, self.businesses_from + link.provider, self.businesses_from + link.recipient]
                    .map(|resource| (resource, 1)),
            );
            *uses.entry(self.offerings_from + link.supply).or_default() += link.fit.quantity;
        }
        uses.into_iter().collect()
    }
}
