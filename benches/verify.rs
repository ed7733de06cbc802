//! Compares `sep audit verify` with checking only the signatures of the same log, on the same cores.

mod support;

use std::fs::File;
use std::io::{BufRead as _, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context as _, ensure};
use rayon::prelude::*;
use sep_engine::Registry;
use sep_events::crypto::{PublicKey, Signature};
use sep_events::event::{Fact, Recorded};
use sep_events::json::Object;
use serde_json::{Map, Value};

use self::support::OPEN_CHAINS;

const BATCH: usize = 20_000;

fn main() -> anyhow::Result<()> {
    let events = support::events()?;
    let (tenth, whole) = (support::log(events / 10, OPEN_CHAINS)?, support::log(events, OPEN_CHAINS)?);
    let (signatures, bare) = check_bare_signatures(&whole)?;
    let ((_, short_peak), (full, peak)) = (verify(&tenth)?, verify(&whole)?);
    println!(
        "{events} events, {signatures} signatures, {OPEN_CHAINS} chains open, {} cores",
        rayon::current_num_threads()
    );
    println!("bare signatures   {bare:.1?}");
    println!("sep audit verify  {full:.1?}, {:.0}% of their rate", 100.0 * bare.div_duration_f64(full));
    println!("peak memory       {peak} MiB, and {short_peak} MiB for the first tenth");
    Ok(())
}

/// Checks every signature in the log, and returns their number and the time taken. Only the calls to the
/// signature library are timed.
fn check_bare_signatures(log: &Path) -> anyhow::Result<(usize, Duration)> {
    let (mut lines, mut registry) = (BufReader::new(File::open(log)?).lines(), Registry::default());
    let (exchange, mut count, mut time) =
        (sep_engine::testing::exchange_key().public_key(), 0, Duration::ZERO);
    loop {
        let mut checks = Vec::new();
        for line in lines.by_ref().take(BATCH) {
            let recorded = Recorded::read(line?.into())?;
            checks.push(split_signature(serde_json::from_slice(&recorded.body)?, exchange)?);
            if let Fact::Exchange(fact) = &recorded.event.fact {
                registry.apply(fact);
            }
            if let Some((evidence, sender)) =
                recorded.event.cause.evidence().zip(recorded.event.cause.authority())
            {
                checks.push(split_signature(
                    evidence.message.read()?,
                    registry.key_of(sender).context("a sender has no key")?,
                )?);
            }
        }
        if checks.is_empty() {
            return Ok((count, time));
        }
        let start = Instant::now();
        ensure!(
            checks.par_iter().all(|(key, text, signature)| key.verifies(text.as_bytes(), signature)),
            "a signature is bad"
        );
        (count, time) = (count + checks.len(), time + start.elapsed());
    }
}

fn split_signature(
    mut signed: Map<String, Value>,
    key: PublicKey,
) -> anyhow::Result<(PublicKey, String, Signature)> {
    let signature = serde_json::from_value(signed.remove("signature").unwrap_or_default())?;
    Ok((key, Object::from(&signed).to_canonical().into_string(), signature))
}

/// Runs `sep audit verify`, and returns how long it took and its peak resident memory in MiB.
fn verify(log: &Path) -> anyhow::Result<(Duration, u64)> {
    let (start, mut peak) = (Instant::now(), 0);
    let mut sep = Command::new(env!("CARGO_BIN_EXE_sep"))
        .args(["audit", "verify"])
        .arg(log)
        .stdout(Stdio::null())
        .spawn()?;
    while sep.try_wait()?.is_none() {
        peak = support::peak_memory(sep.id()).unwrap_or(peak);
        std::thread::sleep(Duration::from_millis(20));
    }
    ensure!(sep.wait()?.success(), "the log is not sound");
    Ok((start.elapsed(), peak))
}
