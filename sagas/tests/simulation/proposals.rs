//! Random chains.

use fastrand::Rng;
use sep_engine::testing::{Patch as _, edge, paid, ring};
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::{Value, json};

/// Returns a random proposal: a ring of two to four edges, or a chain in which two edges have the same ends.
/// Any edge may be paid, and may depend on earlier ones.
pub(crate) fn random(rng: &mut Rng, now: Timestamp) -> Value {
    let ids = [&["ab", "ba"][..], &["ab", "bc", "ca"], &["ab", "bc", "cd", "da"], &["ab", "ab", "bc"]]
        [rng.usize(..4)];
    let all_wait_by_default = rng.bool();
    let names: Vec<_> = ids.iter().enumerate().map(|(index, id)| format!("{id}-{index}")).collect();
    let edges = ids.iter().enumerate().map(|(index, id)| {
        let edge = if rng.u8(..5) < 2 { priced(rng, id) } else { edge(id) }.with("/edge_id", &names[index]);
        let earlier: Vec<_> = names[..index].iter().filter(|_| rng.u8(..3) == 0).collect();
        if all_wait_by_default { edge } else { edge.with("/dependencies", earlier) }
    });
    let edges: Vec<_> = edges.collect();

    let in_days = |days| now.plus(TimeDelta::days(days));
    let opens = match rng.u8(..40) {
        0 => rng.i64(85..100),
        1..10 => rng.i64(1..10),
        _ => 0,
    };
    let timing = json!({
        "confirmation_deadline": in_days(rng.i64(2..14)),
        "execution_window": {"start": in_days(opens).date(), "end": in_days(opens + rng.i64(3..40)).date()},
        "circuit_breaker": {"auto_restructure_enabled": rng.bool(), "edge_timeout_days": rng.u8(1..10), "max_disputes_before_failure": rng.u8(1..4)},
    });
    ring().with("/edges", edges).with("/timing", timing)
}

fn priced(rng: &mut Rng, id: &str) -> Value {
    let rail = ["acme/1.0", "acme/1.0", "audited/1.0", "bank/1.0"][rng.usize(..4)];
    let edge = if rng.u8(..3) == 0 { paid(id).with("/sep:capture", "on_satisfaction") } else { paid(id) };
    edge.with("/settlement/protocol", rail)
        .with("/settlement/amount/value", format!("{}.{:02}", rng.u32(50..500), rng.u8(..100)))
}
