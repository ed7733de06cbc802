//! Links each need to the offerings that fit it.

use std::collections::HashMap;

use crate::fit::{Fit, Miss};
use crate::index::{Demand, Index};
use crate::vocabulary::Name;

/// A need is compared with this many offerings at most, and linked to the first `MAX_LINKS` that fit.
const MAX_COMPARED: usize = 2000;
pub(crate) const MAX_LINKS: usize = 100;

/// An offering that can meet a need. The numbers are positions in the [`Index`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub demand: usize,
    pub supply: usize,
    /// Which of the offering's capabilities the need seeks.
    pub output: usize,
    pub recipient: usize,
    pub provider: usize,
    pub fit: Fit,
}

/// The offerings that have each capability, each with that capability's position in it.
pub(crate) struct Directory(HashMap<Name, Vec<(usize, usize)>>);

/// What came of comparing one need with the offerings.
#[derive(Default)]
pub(crate) struct Comparison {
    pub links: Vec<Link>,
    /// The offering that came nearest among those that do not fit, with its capability.
    pub nearest: Option<(Miss, usize, usize)>,
    pub is_cut_short: bool,
}

impl Directory {
    pub(crate) fn new(index: &Index<'_>) -> Self {
        let mut all = HashMap::<_, Vec<_>>::new();
        for (position, supply) in index.supplies.iter().enumerate() {
            for (number, output) in supply.outputs.iter().enumerate() {
                all.entry(output.name).or_default().push((position, number));
            }
        }
        Self(all)
    }

    /// `position` is that of the need. Each need starts at another offering, so that if there are too many to compare,
    /// all of them still get their chance.
    pub(crate) fn compare(&self, index: &Index<'_>, position: usize, demand: &Demand<'_>) -> Comparison {
        let lists = demand.sought.iter().filter_map(|(name, _)| self.0.get(name));
        let mut candidates = lists.flat_map(|list| from_anywhere(list, position));
        let mut comparison = Comparison::default();
        for &(supply, output) in candidates.by_ref().take(MAX_COMPARED) {
            let Some(offered) = index.supplies.get(supply) else { continue };
            match index.fit(demand, offered, offered.outputs.get(output).and_then(|output| output.takes)) {
                Ok(_) if comparison.links.iter().any(|link| link.supply == supply) => {}
                Ok(fit) => comparison.links.push(Link {
                    demand: position,
                    supply,
                    output,
                    recipient: demand.owner,
                    provider: offered.owner,
                    fit,
                }),
                Err(miss) => comparison.nearest = comparison.nearest.max(Some((miss, supply, output))),
            }
            if comparison.links.len() == MAX_LINKS {
                break;
            }
        }
        Comparison { is_cut_short: candidates.next().is_some(), ..comparison }
    }
}

/// Goes round `items` once, from a place that `seed` scatters.
pub(crate) fn from_anywhere<T>(items: &[T], seed: usize) -> impl Iterator<Item = &T> {
    const SCATTER: usize = 0x9e37_79b1;
    let (before, after) =
        items.split_at((seed.wrapping_mul(SCATTER) >> 8).checked_rem(items.len()).unwrap_or(0));
    after.iter().chain(before)
}
