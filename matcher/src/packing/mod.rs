//! Chooses the items that fit together and are worth the most.
//!
//! That is set packing, which no known method solves quickly at every size. This one lets each item be taken in part,
//! and puts a price on each resource. An item's share grows exponentially with what it is worth beyond those prices, and
//! each price is moved in turn until its resource is not overused. As the `temperature` falls, the shares approach the
//! best fractional answer. The items with the largest shares are then taken whole, a few at a time, and the prices
//! settle again around them. Last, [`swaps`] mends what that rounding lost.

#![expect(clippy::indexing_slicing, reason = "every position comes from the list that it is used on")]

mod swaps;

use std::time::Instant;

/// How sharply shares follow worth, from the first rough prices to the last. A need is worth 1,000.
const TEMPERATURES: [f64; 7] = [800.0, 400.0, 240.0, 150.0, 100.0, 65.0, 45.0];
/// The uses of resources that one packing may visit in each phase, within the limits on its rounds below.
const WORK: usize = 60_000_000;
/// Swaps try only the items that had the largest shares: this many for each that was chosen.
const POOL_EACH: usize = 20;

pub(crate) struct Item {
    pub worth: f64,
    /// Each resource that it uses, once, with the amount.
    pub uses: Vec<(usize, u64)>,
}

impl Item {
    fn fits(&self, left: &[u64]) -> bool {
        self.uses.iter().all(|(resource, amount)| *amount <= left[*resource])
    }
}

/// An item's use of a resource, as a part of the largest use of it.
struct Use {
    item: usize,
    part: f64,
}

/// A resource that the items could overuse.
struct Contested {
    resource: usize,
    largest: f64,
    uses: Vec<Use>,
}

struct Relaxation<'a> {
    items: &'a [Item],
    /// The positions of the items that can still be taken, and the share of each.
    open: Vec<usize>,
    shares: Vec<f64>,
    prices: Vec<f64>,
    contested: Vec<Contested>,
}

/// Returns the positions of the chosen items, and takes what they use from `left`. From `deadline` on, it takes what is
/// left in one go.
pub(crate) fn pack(items: &[Item], left: &mut [u64], deadline: Instant) -> Vec<usize> {
    let effort = WORK / items.iter().map(|item| item.uses.len()).sum::<usize>().max(1);
    let (sweeps, rounds) = ((effort / TEMPERATURES.len()).clamp(3, 30), effort.clamp(10, 200));
    let mut relaxation = Relaxation {
        items,
        open: (0..items.len()).collect(),
        shares: Vec::new(),
        prices: vec![0.0; left.len()],
        contested: Vec::new(),
    };
    relaxation.narrow(left);
    for temperature in TEMPERATURES.into_iter().take_while(|_| Instant::now() < deadline) {
        relaxation.settle(left, temperature, sweeps);
    }
    let promising: Vec<_> = relaxation.ranked().into_iter().map(|(_, position)| position).collect();
    let (mut chosen, [.., coolest]) = (Vec::new(), TEMPERATURES);
    for round in 0.. {
        if relaxation.open.is_empty() {
            break;
        }
        relaxation.settle(left, coolest, 3);
        let rounds_left = if Instant::now() < deadline { rounds.saturating_sub(round) } else { 0 };
        relaxation.take(left, rounds_left, &mut chosen);
        relaxation.narrow(left);
    }
    let mut pool: Vec<_> =
        promising.into_iter().take(chosen.len() * POOL_EACH).chain(chosen.clone()).collect();
    pool.sort_unstable();
    pool.dedup();
    swaps::improve(items, &pool, chosen, left, deadline)
}

#[expect(clippy::cast_precision_loss, reason = "shares and prices are estimates")]
impl Relaxation<'_> {
    /// Drops the items that no longer fit, and finds the resources that the others contest.
    fn narrow(&mut self, left: &[u64]) {
        self.open.retain(|item| self.items[*item].fits(left));
        let mut uses: Vec<Vec<Use>> = std::iter::repeat_with(Vec::new).take(left.len()).collect();
        for (item, position) in self.open.iter().enumerate() {
            for &(resource, amount) in &self.items[*position].uses {
                uses[resource].push(Use { item, part: amount as f64 });
            }
        }
        self.contested.clear();
        for (resource, (mut uses, left)) in uses.into_iter().zip(left).enumerate() {
            if uses.iter().map(|used| used.part).sum::<f64>() >= *left as f64 && !uses.is_empty() {
                let largest = uses.iter().map(|used| used.part).fold(0.0, f64::max);
                for used in &mut uses {
                    used.part /= largest;
                }
                self.contested.push(Contested { resource, largest, uses });
            }
        }
    }

    fn settle(&mut self, left: &[u64], temperature: f64, sweeps: usize) {
        let mut gains: Vec<_> = self.open.iter().map(|item| self.items[*item].worth).collect();
        for Contested { resource, uses, .. } in &self.contested {
            for used in uses {
                gains[used.item] -= self.prices[*resource] * used.part;
            }
        }
        self.shares = gains.into_iter().map(|gain| (gain / temperature).clamp(-300.0, 300.0).exp()).collect();
        for Contested { resource, largest, uses } in std::iter::repeat_n(&self.contested, sweeps).flatten() {
            let load: f64 = uses.iter().map(|used| self.shares[used.item] * used.part).sum();
            let rise =
                (temperature * (load * largest / left[*resource] as f64).ln()).max(-self.prices[*resource]);
            if rise.is_normal() {
                self.prices[*resource] += rise;
                let factor = (-rise / temperature).exp();
                for used in uses {
                    self.shares[used.item] *= if used.part < 1.0 { factor.powf(used.part) } else { factor };
                }
            }
        }
    }

    /// Returns each open item's share and position, the largest share first.
    fn ranked(&self) -> Vec<(f64, usize)> {
        let mut ranked: Vec<_> = self.shares.iter().copied().zip(self.open.iter().copied()).collect();
        ranked.sort_unstable_by(|one, other| other.0.total_cmp(&one.0).then(one.1.cmp(&other.1)));
        ranked
    }

    /// Takes the items that are nearly sure, and enough of the next to finish in the rounds that are left.
    fn take(&self, left: &mut [u64], rounds_left: usize, chosen: &mut Vec<usize>) {
        let mut due = if rounds_left == 0 {
            f64::INFINITY
        } else {
            self.shares.iter().sum::<f64>() / rounds_left as f64
        };
        for (share, position) in self.ranked() {
            let item = &self.items[position];
            if !item.fits(left) {
                continue;
            }
            for &(resource, amount) in &item.uses {
                left[resource] -= amount;
            }
            chosen.push(position);
            due -= 1.0;
            if due <= 0.0 && share < 0.9 {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn two_items_that_fit_together_beat_a_better_one_that_blocks_both() {
        let item = |worth, uses: &[(usize, u64)]| Item { worth, uses: uses.to_vec() };
        let items = [
            item(3000.0, &[(0, 1), (1, 1), (2, 5)]),
            item(2000.0, &[(0, 1), (2, 4)]),
            item(2000.0, &[(1, 1), (2, 4)]),
            item(1000.0, &[(3, 2)]),
        ];
        let pack_within = |patience| {
            let mut left = [1, 1, 8, 1];
            let mut chosen = pack(&items, &mut left, Instant::now() + patience);
            chosen.sort_unstable();
            (chosen, left)
        };
        assert_eq!(pack_within(Duration::from_hours(1)), (vec![1, 2], [0, 0, 0, 1]));
        assert!(!pack_within(Duration::ZERO).0.is_empty());
    }
}
