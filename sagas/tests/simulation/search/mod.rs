//! An exhaustive search of small worlds, on the real rules. In each state it tries every message that
//! anyone could send, and lets the next deadline fire. It goes breadth first, so the first breach of a
//! guarantee that it meets is a shortest one.
//!
//! Doing one's part is free. Anything else, such as a dispute, a withdrawal or waiting for the last
//! second, is *mischief*, and each world bounds how much of it there can be in one history.
//!
//! `SEP_SEARCH=large` raises those bounds. `SEP_SEARCH=NAME:N` searches one world, with the bound N.

mod moves;
mod node;
mod worlds;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Mutex;

use sep_events::version::RulesVersion;

use self::moves::Moves;
use self::node::Node;
use self::worlds::World;
use crate::referee::{Breach, Guarantee};

#[derive(Default)]
struct Outcome {
    states: usize,
    /// For each guarantee that can be broken, a shortest history that breaks it.
    counterexamples: BTreeMap<Guarantee, (Breach, Vec<String>)>,
    kinds: BTreeSet<String>,
}

fn search(world: &World, rules: RulesVersion, mischief: u8) -> Outcome {
    let (mut moves, mut outcome) = (Moves::of(world), Outcome::default());
    let mut queue = VecDeque::from([Node::first(world, rules, mischief)]);
    // A state is visited again only if it is reached with more mischief left.
    let mut seen = HashMap::new();
    while let Some(node) = queue.pop_front() {
        for next in moves.open_to(&node) {
            let Some((child, events, breaches)) = node.after(&next, &mut moves) else { continue };
            for breach in &breaches {
                outcome
                    .counterexamples
                    .entry(breach.guarantee)
                    .or_insert_with(|| (breach.clone(), child.history()));
            }
            let most_left = seen.entry(child.fingerprint()).or_insert(None);
            if *most_left < Some(child.mischief_left) {
                *most_left = Some(child.mischief_left);
                outcome.kinds.extend(events.iter().map(|event| event.fact.kind()));
                queue.extend(breaches.is_empty().then_some(child));
            }
        }
    }
    Outcome { states: seen.len(), ..outcome }
}

/// Returns the worlds that `SEP_SEARCH` selects, each with its bound on mischief.
fn chosen_worlds() -> Vec<(World, u8)> {
    let choice = std::env::var("SEP_SEARCH").unwrap_or_default();
    let bound = |world: &World| match choice.split_once(':') {
        Some((name, bound)) => (name == world.name).then(|| bound.parse().expect("SEP_SEARCH is NAME:N")),
        None if choice.is_empty() => Some(world.mischief[0]),
        None => (choice == "large").then_some(world.mischief[1]),
    };
    worlds::all().into_iter().filter_map(|world| bound(&world).map(|bound| (world, bound))).collect()
}

/// Searches the chosen worlds on every core, and prints what it finds.
fn search_all(rules: RulesVersion) -> Vec<Outcome> {
    let waiting = Mutex::new(chosen_worlds().into_iter());
    let work = || {
        let each = std::iter::from_fn(|| waiting.lock().unwrap().next()).map(|(world, mischief)| {
            let outcome = search(&world, rules, mischief);
            let mut report = vec![format!(
                "{} under version {rules}, mischief {mischief}: {} states",
                world.name, outcome.states
            )];
            for (breach, history) in outcome.counterexamples.values() {
                report.push(format!("  {breach}"));
                report.extend(history.iter().map(|step| format!("    {step}")));
            }
            println!("{}", report.join("\n"));
            outcome
        });
        each.collect::<Vec<_>>()
    };
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let cores = std::thread::available_parallelism().unwrap().get();
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    assert!(!outcomes.is_empty(), "SEP_SEARCH names no world");
    outcomes
}

fn broken(outcomes: &[Outcome]) -> BTreeSet<Guarantee> {
    outcomes.iter().flat_map(|outcome| outcome.counterexamples.keys().copied()).collect()
}

#[test]
fn the_current_rules_keep_every_guarantee() {
    let outcomes = search_all(RulesVersion::NEWEST);
    assert_eq!(broken(&outcomes), BTreeSet::new());

    // A search that never produced these events would prove too little.
    let must_be_reached = [
        "chain.blamed",
        "chain.completed",
        "chain.failed",
        "chain.restructured",
        "approval.granted",
        "payment.protected",
        "payment.refunded",
        "payment.written_off",
    ];
    let is_missed = |kind: &&str| outcomes.iter().all(|outcome| !outcome.kinds.contains(*kind));
    let missed: Vec<_> = must_be_reached.into_iter().filter(is_missed).collect();
    assert!(missed.is_empty() || outcomes.len() == 1, "no world came to {missed:?}");
}

/// This is also the test of the referee: it must be able to see each kind of breach.
#[test]
fn version_1_breaks_every_guarantee() {
    let outcomes = search_all(RulesVersion::FIRST);
    let broken = broken(&outcomes);
    assert!(broken.len() == 5 || outcomes.len() == 1, "it breaks only {broken:?}");
}
