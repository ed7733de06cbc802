//! How much room is left on the disk of a node's folder.

use std::io;
use std::path::Path;

const MIB: u64 = 1 << 20;
/// With less than this, the next batch or the tables' next commit may not fit.
const FULL: u64 = 4 * MIB;
const LOW: std::ops::RangeInclusive<u64> = 64 * MIB..=5 * 1024 * MIB;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Disk {
    Roomy,
    Low(String),
    Full(String),
}

impl Disk {
    pub(super) fn of(folder: &Path) -> io::Result<Self> {
        let found = rustix::fs::statvfs(folder)?;
        // A file system that has no limit on files says that it has none in all.
        if found.f_files > 0 && found.f_favail == 0 {
            return Ok(Self::Full("the data folder's disk has no inodes left; delete some files".to_owned()));
        }
        Ok(Self::with(
            found.f_bavail.saturating_mul(found.f_frsize),
            found.f_blocks.saturating_mul(found.f_frsize),
        ))
    }

    fn with(free: u64, size: u64) -> Self {
        if size == 0 || free >= (size / 10).clamp(*LOW.start(), *LOW.end()) {
            Self::Roomy
        } else if free < FULL {
            Self::Full(
                "the data folder's disk is full; free some space, and the node goes on by itself".to_owned(),
            )
        } else {
            Self::Low(format!(
                "the data folder's disk has only {} MiB free; free some space or enlarge it",
                free / MIB
            ))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_disk_is_low_below_a_tenth_within_bounds() {
        let state = |(free, size)| match Disk::with(free * MIB, size * MIB) {
            Disk::Roomy => "roomy",
            Disk::Low(_) => "low",
            Disk::Full(_) => "full",
        };
        let disks =
            [(3, 320), (63, 320), (64, 320), (999, 10_000), (1000, 10_000), (5120, 1_000_000), (0, 0)];
        assert_eq!(disks.map(state), ["full", "low", "roomy", "low", "roomy", "roomy", "roomy"]);
    }
}
