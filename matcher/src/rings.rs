//! Searches the links for rings, shortest first.
//!
//! The search starts from a need, goes to a business that can meet it, and on through one of that business's own needs.
//! A ring closes at a business that needs something of the first. A path closes at a business that can sell the first
//! something else that it needs: the first then pays in place of giving, and the last is paid in place of getting.
//!
//! A large market has more rings than anyone could list. So each need gets an even share of a fixed amount of work.

#![expect(clippy::indexing_slicing, reason = "every position comes from the list that it is used on")]

use std::collections::{HashMap, HashSet};
use std::time::Instant;

use crate::index::{Index, MAX_LENGTH};
use crate::links::{Link, from_anywhere};
use crate::schedule::{Day, Span, window};

/// For one search: the most rings to keep, and the most links to try.
const MAX_RINGS: usize = 300_000;
const MAX_STEPS: usize = 100_000_000;
const FAR: u8 = u8::MAX;

/// Positions of links, each of which is for the provider of the one before.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ring {
    pub links: Vec<usize>,
    /// If so, the last link is paid for. It is for the first link's recipient, from the last provider.
    pub is_paid: bool,
}

/// Returns the days in which a ring can run, if there are any.
pub(crate) fn window_of<'a>(
    index: &Index<'_>,
    links: impl Iterator<Item = &'a Link> + Clone,
) -> Option<Span> {
    let parties = links.clone().flat_map(|link| [link.provider, link.recipient]);
    let most =
        parties.filter_map(|party| index.businesses.get(party)).map(|business| business.max_days).min()?;
    let wanted = Day::from(index.settings.work_days).max(index.first_sure_day());
    window(links.map(|link| link.fit.days), wanted, most)
        .filter(|window| window.reaches(index.first_sure_day()))
}

/// A share of the work: rings that may still be kept, and links that may still be tried.
#[derive(Clone, Copy)]
struct Share {
    rings: usize,
    steps: usize,
}

pub(crate) struct Search<'a> {
    index: &'a Index<'a>,
    links: &'a [Link],
    is_paid: bool,
    /// For each business, the open links that it would receive, each with its provider; and those that it would provide.
    received: Vec<Vec<(usize, usize)>>,
    provided: Vec<Vec<usize>>,
    /// For the business that the search is at: the links that would close a ring at each other business, and the fewest
    /// links from each to the close. A business that is `FAR` is further than `horizon`.
    closing: HashMap<usize, Vec<usize>>,
    distances: Vec<u8>,
    horizon: u8,
    path: Vec<usize>,
    seen: HashSet<Ring>,
    pub rings: Vec<Ring>,
    pub is_cut_short: bool,
}

impl<'a> Search<'a> {
    /// Searches the links that are open, until `deadline` at the latest.
    pub(crate) fn run(
        index: &'a Index<'a>,
        links: &'a [Link],
        is_open: impl Fn(&Link) -> bool,
        is_paid: bool,
        deadline: Instant,
    ) -> Self {
        let count = index.businesses.len();
        let mut search = Self {
            index,
            links,
            is_paid,
            received: vec![Vec::new(); count],
            provided: vec![Vec::new(); count],
            closing: HashMap::new(),
            distances: vec![FAR; count],
            horizon: 0,
            path: Vec::new(),
            seen: HashSet::new(),
            rings: Vec::new(),
            is_cut_short: false,
        };
        let mut needs = HashSet::new();
        for (position, link) in links.iter().enumerate().filter(|(_, link)| is_open(link)) {
            search.received[link.recipient].push((position, link.provider));
            search.provided[link.provider].push(position);
            needs.insert(link.demand);
        }
        let each = Share {
            rings: MAX_RINGS.div_ceil(needs.len().max(1)),
            steps: MAX_STEPS.div_ceil(needs.len().max(1)),
        };
        for business in 0..count {
            if Instant::now() >= deadline {
                search.is_cut_short = true;
                break;
            }
            search.around(business, each);
        }
        search
    }

    fn around(&mut self, business: usize, each: Share) {
        let own: Vec<_> = self.received[business].iter().map(|(link, _)| *link).collect();
        if own.is_empty() {
            return;
        }
        self.measure(business, &own, each.steps);
        let links = self.links;
        for of_one_need in own.chunk_by(|one, other| links[*one].demand == links[*other].demand) {
            let mut left = each;
            for length in 2..=MAX_LENGTH.min(self.index.settings.max_length) {
                // Some steps are kept for longer rings, and each link gets its part, so that the rings differ.
                let mut steps =
                    if length < self.index.settings.max_length { left.steps / 2 } else { left.steps };
                left.steps -= steps;
                for (done, first) in of_one_need.iter().enumerate() {
                    let part = Share {
                        rings: left.rings.div_ceil(of_one_need.len() - done),
                        steps: steps.div_ceil(of_one_need.len() - done),
                    };
                    let mut rest = part;
                    self.follow(*first, length, &mut rest);
                    (left.rings, steps) =
                        (left.rings - (part.rings - rest.rings), steps - (part.steps - rest.steps));
                }
                left.steps += steps;
            }
        }
    }

    /// Finds the links that close a ring for `business`, and works back from them for as many `steps` as it may.
    fn measure(&mut self, business: usize, own: &[usize], mut steps: usize) {
        self.closing.clear();
        for &position in if self.is_paid { own } else { &self.provided[business] } {
            let link = &self.links[position];
            if !self.is_paid {
                self.closing.entry(link.recipient).or_default().push(position);
            } else if self.index.price(&self.index.supplies[link.supply], link.fit.quantity).is_some() {
                self.closing.entry(link.provider).or_default().push(position);
            }
        }
        self.distances.fill(FAR);
        let mut reached: Vec<_> = self.closing.keys().copied().collect();
        for horizon in 1..MAX_LENGTH {
            reached.retain(|business| {
                let is_new = self.distances[*business] == FAR;
                self.distances[*business] = self.distances[*business].min(horizon);
                is_new
            });
            self.horizon = horizon;
            let behind = || reached.iter().map(|business| &self.provided[*business]);
            let Some(rest) = steps.checked_sub(behind().map(Vec::len).sum()) else { return };
            (steps, reached) = (rest, behind().flatten().map(|link| self.links[*link].recipient).collect());
        }
    }

    fn is_within(&self, business: usize, links: u8) -> bool {
        self.distances[business].min(self.horizon + 1) <= links
    }

    /// Adds a link to the path, and looks for rings of `length` that go on from it.
    fn follow(&mut self, position: usize, length: u8, share: &mut Share) {
        let (link, missing) =
            (&self.links[position], length - 1 - u8::try_from(self.path.len()).unwrap_or(0));
        let is_new = self.path.iter().all(|earlier| self.links[*earlier].recipient != link.provider);
        if !is_new || !link.fit.allows(length) || !self.is_within(link.provider, missing) {
            return;
        }
        self.path.push(position);
        if missing == 1 {
            for last in self.closing.get(&link.provider).cloned().unwrap_or_default() {
                self.close(last, length, share);
            }
        } else {
            // No other step needs this business's links while it is on the path.
            let onward = std::mem::take(&mut self.received[link.provider]);
            for &(next, provider) in from_anywhere(&onward, position) {
                if share.rings == 0 || share.steps == 0 {
                    self.is_cut_short = true;
                    break;
                }
                share.steps -= 1;
                if self.is_within(provider, missing - 1) {
                    self.follow(next, length, share);
                }
            }
            self.received[link.provider] = onward;
        }
        self.path.pop();
    }

    fn close(&mut self, last: usize, length: u8, share: &mut Share) {
        let mut positions = [&self.path[..], &[last]].concat();
        let (first, last) = (&self.links[positions[0]], &self.links[last]);
        let links = positions.iter().map(|position| &self.links[*position]);
        if first.demand == last.demand || !last.fit.allows(length) || window_of(self.index, links).is_none() {
            return;
        }
        // A ring is the same from whichever link it was found.
        let lowest = positions
            .iter()
            .enumerate()
            .min_by_key(|(_, position)| **position)
            .filter(|_| !self.is_paid)
            .map_or(0, |(place, _)| place);
        positions.rotate_left(lowest);
        let ring = Ring { links: positions, is_paid: self.is_paid };
        if share.rings == 0 {
            self.is_cut_short |= !self.seen.contains(&ring);
        } else if self.seen.insert(ring.clone()) {
            share.rings -= 1;
            self.rings.push(ring);
        }
    }
}
