//! A deterministic simulation of the real rules, writer and payment saga, over a log, a clock and
//! a provider in memory. Each seed plays a few random chains through crashes, lost and repeated
//! replies, reordering, declines, chargebacks, outages and jumps of the clock. Then the faults stop, and
//! every chain must close with the provider's books matching ours. Some parties are hostile, and a referee
//! holds every history to the five guarantees. `search` does the same for every history of a small world.
//!
//! `SEP_SEEDS=N` plays seeds 0 to N - 1, and `SEP_SEEDS=A..B` those from A up to B.

#![cfg(test)]

mod hostile;
mod invariants;
mod parties;
mod proposals;
mod provider;
mod referee;
mod search;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use sep_events::version::RulesVersion;

use self::world::{CHAINS, World};

const DEFAULT_SEEDS: Range<u64> = 0..200;

/// The simulation must produce each of these event types, or the invariants would be tested on too little.
const MUST_BE_REACHED: [&str; 29] = [
    "agent.suspended",
    "chain.blamed",
    "chain.credited",
    "chain.unconfirmed",
    "dispute.warned",
    "payment.protected",
    "payment.written_off",
    "approval.expired",
    "approval.granted",
    "approval.rejected",
    "chain.abandoned",
    "chain.cancelled",
    "chain.completed",
    "chain.declined",
    "chain.extended",
    "chain.failed",
    "chain.restructured",
    "chain.revised",
    "compensation.referred",
    "dispute.closed",
    "payment.captured",
    "payment.expired",
    "payment.needs_attention",
    "payment.reconciled",
    "payment.refunded",
    "payment.reversal_undone",
    "payment.reversal_upheld",
    "payment.reversed",
    "payment.voided",
];

fn chosen_seeds() -> Option<Range<u64>> {
    let text = std::env::var("SEP_SEEDS").ok()?;
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    Some(first.parse().expect("SEP_SEEDS is N or A..B")..end.parse().expect("SEP_SEEDS is N or A..B"))
}

/// Returns the rules that a seed starts under. Version 1 is still played, though it has no guarantees.
fn rules_of(seed: u64) -> RulesVersion {
    if seed.is_multiple_of(5) { RulesVersion::FIRST } else { RulesVersion::NEWEST }
}

/// Plays one seed, and returns the type of each event and the head of the log.
fn play(seed: u64, rules: RulesVersion) -> (Vec<String>, sep_events::event::Head) {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    runtime.block_on(World::play(seed, rules))
}

#[test]
fn every_invariant_holds_on_every_seed() {
    let seeds = chosen_seeds().unwrap_or(DEFAULT_SEEDS);
    let (cores, failed) = (std::thread::available_parallelism().unwrap().get(), AtomicBool::new(false));
    let share = |offset| {
        let mut counts = BTreeMap::<String, u64>::new();
        for seed in seeds.clone().skip(offset).step_by(cores).take_while(|_| !failed.load(Ordering::Relaxed))
        {
            let Ok((kinds, _)) = std::panic::catch_unwind(|| play(seed, rules_of(seed))) else {
                failed.store(true, Ordering::Relaxed);
                panic!("seed {seed} failed; replay it with SEP_SEEDS={seed}..{}", seed + 1);
            };
            for kind in kinds {
                *counts.entry(kind).or_default() += 1;
            }
        }
        counts
    };
    let mut counts = BTreeMap::<String, u64>::new();
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|offset| scope.spawn(move || share(offset))).collect();
        for (kind, count) in workers.into_iter().flat_map(|worker| worker.join().unwrap()) {
            *counts.entry(kind).or_default() += count;
        }
    });

    println!("{} seeds, {} events: {counts:#?}", seeds.end - seeds.start, counts.values().sum::<u64>());
    assert_eq!(counts["chain.proposed"], (seeds.end - seeds.start) * CHAINS as u64);
    let missed: Vec<_> = MUST_BE_REACHED.iter().filter(|kind| !counts.contains_key(**kind)).collect();
    assert!(missed.is_empty() || seeds.end - seeds.start < DEFAULT_SEEDS.end, "no chain came to {missed:?}");
}

#[test]
fn a_seed_gives_the_same_log_every_time() {
    let play = |seed| play(seed, RulesVersion::NEWEST);
    assert_eq!(play(7), play(7));
    assert_ne!(play(7), play(8));
}
