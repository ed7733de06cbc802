//! `sep audit verify` beside the bare signature checks of the same log, on the same cores.
//!
//! `cargo bench --bench verify` uses 1,000,000 events, and `SEP_EVENTS` sets another number. The log
//! is kept with the build, since writing it takes longer than checking it.

use std::fs::File;
use std::io::{BufRead as _, BufReader, BufWriter, Write as _};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context as _, ensure};
use rayon::prelude::*;
use sep_engine::Registry;
use sep_engine::testing::history;
use sep_events::crypto::{PublicKey, Signature};
use sep_events::event::{Fact, Recorded};
use sep_events::json::Object;
use serde_json::{Map, Value};

const OPEN_CHAINS: usize = 200;
const BATCH: usize = 20_000;

fn main() -> anyhow::Result<()> {
    let events: usize = std::env::var("SEP_EVENTS").map_or(Ok(1_000_000), |count| count.parse())?;
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let [tenth, whole] = [events / 10, events].map(|count| folder.join(format!("history-{count}.jsonl")));
    if !whole.exists() {
        let staged = tempfile::NamedTempFile::new_in(folder)?;
        let (mut short, mut long) = (BufWriter::new(File::create(&tenth)?), BufWriter::new(staged.as_file()));
        for (index, body) in history(OPEN_CHAINS).take(events).enumerate() {
            let line = [&body[..], b"\n"].concat();
            long.write_all(&line)?;
            short.write_all(if index < events / 10 { &line } else { &[] })?;
        }
        short.flush().and(long.flush())?;
        drop(long);
        staged.persist(&whole)?;
    }

    let (signatures, bare) = check_bare_signatures(&whole)?;
    let ((_, short_peak), (full, peak)) = (verify(&tenth)?, verify(&whole)?);
    println!(
        "{events} events, {signatures} signatures, {OPEN_CHAINS} chains open, {} cores",
        rayon::current_num_threads()
    );
    println!("bare signatures   {bare:.1?}");
    println!("sep audit verify  {full:.1?}, {:.0}% of their rate", 100.0 * bare.div_duration_f64(full));
    println!("peak memory       {peak}, and {short_peak} for the first tenth");
    Ok(())
}

/// Only the calls to the signature library are timed.
fn check_bare_signatures(log: &Path) -> anyhow::Result<(usize, Duration)> {
    let (mut lines, mut registry) = (BufReader::new(File::open(log)?).lines(), Registry::default());
    let (exchange, mut count, mut time) =
        (sep_engine::testing::exchange_key().public_key(), 0, Duration::ZERO);
    loop {
        let mut checks = Vec::new();
        for line in lines.by_ref().take(BATCH) {
            let recorded = Recorded::read(line?.into())?;
            checks.push(unpick(serde_json::from_slice(&recorded.body)?, exchange)?);
            if let Fact::Exchange(fact) = &recorded.event.fact {
                registry.apply(fact);
            }
            if let Some((evidence, sender)) =
                recorded.event.cause.evidence().zip(recorded.event.cause.authority())
            {
                checks.push(unpick(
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

fn unpick(mut signed: Map<String, Value>, key: PublicKey) -> anyhow::Result<(PublicKey, String, Signature)> {
    let signature = serde_json::from_value(signed.remove("signature").unwrap_or_default())?;
    Ok((key, Object::from(&signed).to_canonical().into_string(), signature))
}

/// How long it took, and its peak resident memory.
fn verify(log: &Path) -> anyhow::Result<(Duration, String)> {
    let (start, mut peak) = (Instant::now(), String::new());
    let mut sep = Command::new(env!("CARGO_BIN_EXE_sep"))
        .args(["audit", "verify"])
        .arg(log)
        .stdout(Stdio::null())
        .spawn()?;
    while sep.try_wait()?.is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", sep.id())).unwrap_or_default();
        status
            .lines()
            .filter_map(|line| line.strip_prefix("VmHWM:"))
            .for_each(|size| size.trim().clone_into(&mut peak));
        std::thread::sleep(Duration::from_millis(20));
    }
    ensure!(sep.wait()?.success(), "the log is not sound");
    Ok((start.elapsed(), peak))
}
