//! From a market to the rings to propose.

use std::time::Instant;

use crate::explain::{Match, Unmet, Unmets, describe};
use crate::index::{Index, satisfaction};
use crate::links::{Directory, Link, MAX_LINKS};
use crate::market::{Market, Settings};
use crate::packing::{Item, pack};
use crate::rings::{Ring, Search};
use crate::stock::Stock;

/// A met need is worth this much. Together, the preferences below change that by about a tenth.
const NEED: f64 = 1000.0;
/// Each business beyond two makes a ring likelier to fail, so every need in it is worth this much less.
const LENGTH: f64 = 8.0;
/// For each of a recipient's first three priority credits.
const CREDIT: f64 = 20.0;
/// For a provider with a long and spotless record, over one with a bad one.
const RECORD: f64 = 30.0;
/// If a search was cut short, what its rings leave over is searched again, up to this many times in all.
const MAX_SEARCHES: usize = 5;

#[derive(Debug)]
pub struct Plan {
    /// The best come first.
    pub matches: Vec<Match>,
    pub unmet: Vec<Unmet>,
    /// Each limit that the market was beyond. If there is one, a better plan may exist.
    pub limits: Vec<String>,
}

fn item(index: &Index<'_>, stock: &Stock, links: &[Link], ring: &Ring) -> Item {
    let (links, extra) = (
        ring.links.iter().filter_map(|link| links.get(*link)),
        ring.links.iter().skip(2).map(|_| LENGTH).sum::<f64>(),
    );
    Item { worth: links.clone().map(|link| worth(index, link) - extra).sum(), uses: stock.uses(links) }
}

fn worth(index: &Index<'_>, link: &Link) -> f64 {
    let record = |business: usize| {
        index.businesses.get(business).map(|business| business.profile.track_record).unwrap_or_default()
    };
    let (credits, provider) = (record(link.recipient).priority_credits.min(3), record(link.provider));
    // A business with no record starts in the middle.
    let [completed, at_fault] = [provider.chains_completed, provider.chains_at_fault].map(f64::from);
    let reliability =
        (completed + 1.0) / (completed + at_fault + 2.0) * satisfaction(&provider).unwrap_or(1.0);
    NEED + CREDIT * f64::from(credits) + RECORD * reliability
}

/// Finds the rings that fit together and meet the most needs. Paths that a payment closes come after them, from what
/// they leave.
pub fn find(market: &Market, settings: &Settings) -> Plan {
    let (deadline, index) = (Instant::now() + settings.patience, Index::new(market, settings));
    let (directory, mut stock) = (Directory::new(&index), Stock::new(&index));
    let (mut links, mut nearest, mut crowded) = (Vec::new(), Vec::new(), 0);
    for (position, demand) in index.demands.iter().enumerate() {
        let comparison = directory.compare(&index, position, demand);
        crowded += usize::from(comparison.is_cut_short);
        nearest.push(comparison.nearest);
        links.extend(comparison.links);
    }

    let (mut matches, mut has_more_rings) = (Vec::new(), false);
    for is_paid in [false].into_iter().chain(settings.rail.as_ref().map(|_| true)) {
        for _ in 0..MAX_SEARCHES {
            let Search { rings, is_cut_short, .. } =
                Search::run(&index, &links, |link| stock.is_open(link), is_paid, deadline);
            let items: Vec<_> = rings.iter().map(|ring| item(&index, &stock, &links, ring)).collect();
            let mut chosen = pack(&items, &mut stock.left, deadline);
            let merit = |position: &usize| {
                Some(
                    items.get(*position)?.worth
                        / f64::from(u8::try_from(rings.get(*position)?.links.len()).ok()?),
                )
            };
            chosen.sort_by(|one, other| {
                merit(other).unwrap_or_default().total_cmp(&merit(one).unwrap_or_default())
            });
            matches
                .extend(chosen.iter().filter_map(|position| describe(&index, &links, rings.get(*position)?)));
            has_more_rings |= is_cut_short;
            if !is_cut_short || chosen.is_empty() {
                break;
            }
        }
    }
    let limits = [
        (crowded > 0).then(|| format!("{crowded} needs have too many offerings to compare with all, so each was linked to {MAX_LINKS} at most")),
        has_more_rings.then(|| "there are too many rings to list them all, so these are the best of a sample".to_owned()),
        (Instant::now() >= deadline).then(|| format!("the search stopped after {} seconds", settings.patience.as_secs())),
    ];
    Plan {
        matches,
        unmet: Unmets::new(&index, &links, &stock).all(&nearest),
        limits: limits.into_iter().flatten().collect(),
    }
}
