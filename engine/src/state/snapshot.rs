//! Saves the state as signed lines of JSON, so that a node replays only the end of the log when it starts.
//!
//! The file has a line for the format, one for everything except the chains, one for each chain, and a
//! signature over the lines' digests. A snapshot is only a shortcut: an unusable one is ignored, so
//! snapshots need no migration.

use std::io::{self, BufRead, Write};
use std::sync::Arc;

use rayon::prelude::*;
use sep_events::crypto::{Digest, PublicKey, Signature, SigningKey};

use super::{IndexRules, State};
use crate::chain::Chain;

/// The first line of a snapshot. Raise its number whenever the contents of `State` change.
const FORMAT: &str = concat!("sep snapshot 8, of release ", env!("CARGO_PKG_VERSION"));
const CHAINS_AT_ONCE: usize = 1024;

#[derive(Debug, thiserror::Error)]
pub enum UnfitSnapshot {
    #[error("it is of another release")]
    Format,
    #[error("it is damaged, or was made under another key")]
    Unsigned,
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl State {
    pub fn write_snapshot(&self, key: &SigningKey, mut file: impl Write) -> io::Result<()> {
        let mut digest = Digest::ZERO;
        let mut write = |line: &[u8]| {
            digest = linked(digest, Digest::of(line));
            file.write_all(line).and_then(|()| file.write_all(b"\n"))
        };
        write(FORMAT.as_bytes())?;
        write(&serde_json::to_vec(&(self.chains.len(), self))?)?;
        for tracked in self.chains.values() {
            write(&serde_json::to_vec(&(tracked.sequence, without_repeats(&tracked.chain)))?)?;
        }
        writeln!(file, "{}", key.sign(signed_text(digest).as_bytes()))?;
        file.flush()
    }

    /// Reads a snapshot and verifies its signature. The caller must still check that the log
    /// holds the state's head.
    pub(crate) fn read_snapshot<R: IndexRules>(
        key: &PublicKey,
        file: impl BufRead,
    ) -> Result<Self, UnfitSnapshot> {
        let mut lines = file.lines();
        let mut next = || Ok::<_, UnfitSnapshot>(lines.next().ok_or(UnfitSnapshot::Unsigned)??);
        if next()? != FORMAT {
            return Err(UnfitSnapshot::Format);
        }
        let line = next()?;
        let mut digest = [FORMAT, &line].map(Digest::of).into_iter().fold(Digest::ZERO, linked);
        let (mut left, mut state): (usize, Self) = parse(&line)?;
        let mut parsed = Vec::new();
        while left > 0 || !parsed.is_empty() {
            let lines: Vec<_> = (0..left.min(CHAINS_AT_ONCE)).map(|_| next()).collect::<Result<_, _>>()?;
            left -= lines.len();
            let index = || {
                for (of_line, sequence, chain) in parsed {
                    digest = linked(digest, of_line);
                    state.index::<R>(chain, sequence);
                }
            };
            parsed = rayon::join(index, || {
                lines.into_par_iter().map(|line| read_chain(&line)).collect::<Result<_, _>>()
            })
            .1?;
        }
        let signature: Signature = next()?.parse().map_err(|_| UnfitSnapshot::Unsigned)?;
        key.verifies(signed_text(digest).as_bytes(), &signature)
            .then_some(state)
            .ok_or(UnfitSnapshot::Unsigned)
    }
}

fn parse<T: serde::de::DeserializeOwned>(line: &str) -> Result<T, UnfitSnapshot> {
    serde_json::from_str(line).map_err(|_| UnfitSnapshot::Unsigned)
}

fn linked(before: Digest, line: Digest) -> Digest {
    Digest::of([*before.as_bytes(), *line.as_bytes()].as_flattened())
}

/// Returns the text to sign. Nothing else that the exchange signs starts with `FORMAT`, so the signature
/// cannot pass for another.
fn signed_text(digest: Digest) -> String {
    format!("{FORMAT}: {digest}")
}

/// Returns `chain` without `terms.edges` if that list only repeats the terms on each edge.
/// `read_chain` restores it.
fn without_repeats(chain: &Chain) -> Chain {
    let mut chain = chain.clone();
    if chain.edges.iter().map(|edge| &edge.terms).eq(&chain.terms.edges) {
        Arc::make_mut(&mut chain.terms).edges.clear();
    }
    chain
}

fn read_chain(line: &str) -> Result<(Digest, u64, Arc<Chain>), UnfitSnapshot> {
    let (sequence, mut chain): (_, Chain) = parse(line)?;
    if chain.terms.edges.is_empty() {
        Arc::make_mut(&mut chain.terms).edges =
            chain.edges.iter().map(|edge| Arc::clone(&edge.terms)).collect();
    }
    Ok((Digest::of(line), sequence, Arc::new(chain)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Given, exchange_key, successor_key};

    /// Every rule's test also reads its state back from a snapshot.
    #[test]
    fn a_snapshot_that_was_changed_cut_or_signed_by_another_is_unfit() {
        let mut file = Vec::new();
        Given::an_executing_hybrid().state().write_snapshot(&exchange_key(), &mut file).unwrap();
        let (text, key) = (String::from_utf8(file).unwrap(), exchange_key().public_key());
        let unfit = |key: &PublicKey, text: &str| {
            crate::rules::read_snapshot(key, text.as_bytes()).unwrap_err().to_string()
        };

        assert!(unfit(&key, &text.replace("299.00", "999.00")).contains("damaged"));
        assert!(unfit(&key, text.split_at(text.len() / 2).0).contains("damaged"));
        assert!(unfit(&successor_key().public_key(), &text).contains("another key"));
        assert!(unfit(&key, &text.replacen("sep snapshot", "old snapshot", 1)).contains("another release"));
    }
}
