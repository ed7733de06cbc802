//! Helpers that the benchmarks share.

use std::io::{BufWriter, Write as _};
use std::path::{Path, PathBuf};

use sep_engine::testing::history;

pub(crate) const OPEN_CHAINS: usize = 200;

/// Returns the number of events in the longest log: 1,000,000, unless `SEP_EVENTS` sets another.
pub(crate) fn events() -> anyhow::Result<usize> {
    Ok(std::env::var("SEP_EVENTS").map_or(Ok(1_000_000), |count| count.parse())?)
}

/// Returns the path of a log of hybrid chains (chains with a payment), `open` of which are open at a time.
/// The file is cached with the build, since it is slow to write.
pub(crate) fn log(events: usize, open: usize) -> anyhow::Result<PathBuf> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let path = folder.join(format!("history-{events}-{open}.jsonl"));
    if !path.exists() {
        let mut file = BufWriter::new(tempfile::NamedTempFile::new_in(folder)?);
        history(open).take(events).try_for_each(|body| file.write_all(&[&body[..], b"\n"].concat()))?;
        file.into_inner()?.persist(&path)?;
    }
    Ok(path)
}

/// Returns the peak resident memory of a running process, in MiB.
pub(crate) fn peak_memory(process: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? >> 10)
}
