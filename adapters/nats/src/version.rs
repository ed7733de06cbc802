//! Versions of nats-server.

use std::fmt;
use std::str::FromStr;

/// The first release whose atomic batches we rely on.
pub(crate) const OLDEST_VERSION: Version = Version([2, 12, 1]);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version([u32; 3]);

impl FromStr for Version {
    type Err = ();

    /// Reads `2.15.1`, `v2.15.0-dev`, or the output of `nats-server --version`.
    fn from_str(text: &str) -> Result<Self, ()> {
        let mut numbers = text.split(|c: char| !c.is_ascii_digit()).filter_map(|number| number.parse().ok());
        let mut next = || numbers.next().ok_or(());
        Ok(Self([next()?, next()?, next()?]))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [major, minor, patch] = self.0;
        write!(f, "{major}.{minor}.{patch}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_compare_by_number() {
        for (text, new_enough) in
            [("nats-server: v2.9.10\n", false), ("2.12.0", false), ("2.12.1", true), ("v2.15.0-dev", true)]
        {
            assert_eq!(text.parse::<Version>().unwrap() >= OLDEST_VERSION, new_enough, "{text}");
        }
    }
}
