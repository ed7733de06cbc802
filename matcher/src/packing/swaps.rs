//! Improves a packing by simulated annealing.
//!
//! Each move forces one item in, drops those in its way, and fills the room that they leave. A move that loses worth is
//! mostly undone, and the more surely the later it comes. The seed is fixed, so a market always gives the same rings.

use std::time::Instant;

use fastrand::Rng;

use super::Item;

/// The most items to look at, in all, and the most moves to make for each item that may be swapped in.
const WORK: usize = 100_000_000;
const MOVES_EACH: usize = 200;
/// With more resources than this, each look is slower and gains less, so there are fewer in proportion.
const FEW_RESOURCES: usize = 5000;
/// At first, a move that loses this much is kept one time in e.
const HOTTEST: f64 = 400.0;

struct Packing<'a> {
    items: &'a [Item],
    left: &'a mut [u64],
    is_taken: Vec<bool>,
    /// For each resource, the items that could use it, and those that do.
    users: Vec<Vec<usize>>,
    holders: Vec<Vec<usize>>,
    worth: f64,
    /// The items that the present move has taken or dropped, in order.
    changes: Vec<usize>,
    rng: Rng,
}

/// Returns a packing that is worth no less than `chosen`, and brings `left` up to date. Only the items of `pool` are
/// tried. It has each of `chosen`, and none that would not fit alone.
pub(super) fn improve(
    items: &[Item],
    pool: &[usize],
    chosen: Vec<usize>,
    left: &mut [u64],
    deadline: Instant,
) -> Vec<usize> {
    let (before, mut users) = (left.to_vec(), vec![Vec::new(); left.len()]);
    let mut holders = users.clone();
    let mut is_taken = vec![false; items.len()];
    for &position in &chosen {
        is_taken[position] = true;
    }
    for (position, (resource, _)) in
        pool.iter().flat_map(|position| items[*position].uses.iter().map(move |used| (*position, *used)))
    {
        users[resource].push(position);
        holders[resource].extend(is_taken[position].then_some(position));
    }
    let rng = Rng::with_seed(0);
    let mut packing = Packing { items, left, is_taken, users, holders, worth: 0.0, changes: Vec::new(), rng };
    packing.anneal(pool, deadline);
    if packing.worth > 0.0 {
        return pool.iter().copied().filter(|position| packing.is_taken[*position]).collect();
    }
    left.copy_from_slice(&before);
    chosen
}

impl Packing<'_> {
    #[expect(clippy::cast_precision_loss, reason = "these only set the temperature")]
    fn anneal(&mut self, pool: &[usize], deadline: Instant) {
        let (most_moves, mut work) = (pool.len() * MOVES_EACH, 0);
        let most_work = WORK / self.left.len().div_ceil(FEW_RESOURCES).max(1);
        for moves in 0..most_moves {
            if work >= most_work || moves % 1024 == 0 && Instant::now() >= deadline {
                return;
            }
            let (position, before) = (pool[self.rng.usize(..pool.len())], self.worth);
            if self.is_taken[position] {
                continue;
            }
            work += self.force(position);
            // A large market gets too few moves to recover from losses, so it is cold from the start.
            let progress = (work as f64 / most_work as f64).max(moves as f64 / most_moves as f64);
            let warmth = (moves as f64 / progress / most_moves as f64 * 10.0).min(1.0);
            let temperature = HOTTEST * warmth * (0.9 - progress).max(0.0);
            if self.worth < before + temperature * self.rng.f64().max(f64::MIN_POSITIVE).ln() {
                for position in std::mem::take(&mut self.changes).into_iter().rev() {
                    self.toggle(position);
                }
            }
            self.changes.clear();
        }
    }

    /// Makes one move, and returns how many items it looked at.
    fn force(&mut self, position: usize) -> usize {
        let items = self.items;
        for &(resource, amount) in &items[position].uses {
            while self.left[resource] < amount
                && let Some(&holder) = self.rng.choice(&self.holders[resource])
            {
                self.toggle(holder);
            }
        }
        let dropped = self.changes.clone();
        self.toggle(position);

        let freed = dropped
            .iter()
            .flat_map(|holder| &items[*holder].uses)
            .filter(|(resource, _)| self.left[*resource] > 0);
        let neighbours = freed.flat_map(|(resource, _)| &self.users[*resource]);
        let looked_at = neighbours.clone().count() + items[position].uses.len();
        let mut open: Vec<_> = neighbours.copied().filter(|other| items[*other].fits(self.left)).collect();
        self.rng.shuffle(&mut open);
        for other in open {
            if !self.is_taken[other] && items[other].fits(self.left) {
                self.toggle(other);
            }
        }
        looked_at
    }

    /// Takes an item, or drops it if it is taken.
    fn toggle(&mut self, position: usize) {
        let (item, is_taken) = (&self.items[position], !self.is_taken[position]);
        for &(resource, amount) in &item.uses {
            if is_taken {
                self.left[resource] -= amount;
                self.holders[resource].push(position);
            } else {
                self.left[resource] += amount;
                self.holders[resource].retain(|holder| *holder != position);
            }
        }
        self.worth += if is_taken { item.worth } else { -item.worth };
        self.is_taken[position] = is_taken;
        self.changes.push(position);
    }
}
