//! Measures the matcher on generated networks: how near it comes to an exact solver, and what a large one costs.
//!
//! ```sh
//! cargo bench -p sep-matcher -- quality   # needs SciPy
//! cargo bench -p sep-matcher -- scale
//! ```

use std::io::Write as _;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context as _, ensure};
use fastrand::Rng;
use sep_matcher::{Market, Plan, Settings, find};
use serde_json::{Value, json};

const REGIONS: [&str; 4] = ["north", "east", "south", "west"];

/// Generates five listings a business, in the form in which the API gives them. Some capabilities are far more common
/// than others. One need in five takes only its own region, and one business in four is on probation.
fn network(businesses: usize, capabilities: usize, seed: u64) -> [Vec<Value>; 3] {
    let mut rng = Rng::with_seed(seed);
    let (mut participants, mut offerings, mut needs) = (Vec::new(), Vec::new(), Vec::new());
    for number in 0..businesses {
        let (id, region) = (format!("b{number}"), rng.choice(REGIONS));
        let tier = if rng.u8(..4) == 0 { "probationary" } else { "established" };
        participants.push(json!({"id": id, "display_name": id, "trust_tier": tier, "regions": [region]}));
        for listing in 0..5 {
            let capability =
                format!("capability {}", rng.usize(..capabilities).min(rng.usize(..capabilities)));
            let (own, words) =
                (format!("{id}-{listing}"), "A few sentences, as a business would write them. ".repeat(4));
            if listing < 2 || listing == 4 && rng.bool() {
                let capacity = json!({"amount": rng.u8(1..=8), "unit": "days"});
                let matching = json!({"capability_outputs": [capability], "capacity_available": capacity});
                let offering = json!({"id": own, "type": "service", "provider": id, "status": "available", "description": words, "capability_matching": matching});
                offerings.push(json!({"offering": offering, "capacity": capacity}));
            } else {
                let regions = if rng.u8(..5) == 0 { json!([region]) } else { json!([]) };
                let need = json!({
                    "id": own, "type": "service", "participant": id, "status": "active", "description": words,
                    "capability_matching": {"capability_sought": [capability], "max_chain_length": rng.u8(3..=6)},
                    "constraints": {"geographic": {"accepted_regions": regions}},
                    "sep:quantity": {"amount": rng.u8(1..=3), "unit": "days"},
                });
                needs.push(json!({"need": need, "is_proposed": false}));
            }
        }
    }
    [participants, offerings, needs]
}

/// Reads the documents and matches them, as the command does once it has fetched them.
fn solve([participants, offerings, needs]: [Vec<Value>; 3]) -> anyhow::Result<Plan> {
    fn read<T: serde::de::DeserializeOwned>(items: Vec<Value>) -> serde_json::Result<Vec<T>> {
        items.into_iter().map(serde_json::from_value).collect()
    }
    let (participants, offerings, needs) = (read(participants)?, read(offerings)?, read(needs)?);
    Ok(find(
        &Market { now: "2030-01-01T09:00:00Z".parse()?, participants, offerings, needs, chains: Vec::new() },
        &Settings::default(),
    ))
}

fn met(plan: &Plan) -> usize {
    plan.matches.iter().map(|found| found.proposal.edges.len()).sum()
}

fn quality() -> anyhow::Result<()> {
    println!("capabilities  seed  needs  matcher  exact: rings, met, bound");
    for (capabilities, seed) in
        [200, 100, 60].into_iter().flat_map(|capabilities| (0..5).map(move |seed| (capabilities, seed)))
    {
        let network = network(200, capabilities, seed);
        let mut exact = Command::new("python3")
            .args(["-c", include_str!("exact.py")])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        exact.stdin.take().context("no input")?.write_all(json!(network).to_string().as_bytes())?;
        let (plan, exact) = (solve(network)?, exact.wait_with_output()?);
        ensure!(exact.status.success(), "the exact solver failed");
        let needs = met(&plan) + plan.unmet.len();
        println!(
            "{capabilities:12}  {seed:4}  {needs:5}  {:7}  {}",
            met(&plan),
            String::from_utf8_lossy(&exact.stdout).trim()
        );
    }
    Ok(())
}

fn scale() -> anyhow::Result<()> {
    println!("capabilities  needs    met  seconds  peak memory so far, and limits met");
    for capabilities in [10_000, 3000, 500, 20] {
        let network = network(10_000, capabilities, 0);
        let start = Instant::now();
        let plan = solve(network)?;
        let (seconds, status) =
            (start.elapsed().as_secs_f64(), std::fs::read_to_string("/proc/self/status")?);
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or_default().trim();
        println!(
            "{capabilities:12}  {:5}  {:5}  {seconds:7.1}  {peak}, {}",
            met(&plan) + plan.unmet.len(),
            met(&plan),
            plan.limits.len()
        );
    }
    Ok(())
}

fn main() -> anyhow::Result<()> {
    if std::env::args().any(|argument| argument == "quality") { quality() } else { scale() }
}
