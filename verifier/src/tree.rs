//! The RFC 6962 Merkle tree whose leaves are the events' signed texts. Event 1 is leaf 0.

use std::cell::RefCell;
use std::collections::HashMap;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use sep_events::event::Recorded;
use serde::de::Error as _;
use serde::{Deserialize, Serialize};
pub use tlog_tiles::Hash;
use tlog_tiles::{EMPTY_HASH, HashReader, node_hash, record_hash, split_stored_hash_index};

pub fn leaf(event: &Recorded) -> Hash {
    record_hash(event.signed_text().as_bytes())
}

/// The whole subtree of `2^level` leaves that ends with the event at `sequence`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subtree {
    pub sequence: u64,
    pub level: u32,
}

/// A Merkle tree that can take new leaves and give its root. Its memory is logarithmic in its size.
#[derive(Clone, Debug, Default)]
pub struct Tree {
    size: u64,
    /// The roots of the complete subtrees, one for each set bit of `size`, largest first.
    peaks: Vec<Hash>,
}

impl Tree {
    /// Returns the complete subtrees that make up a tree of `size` leaves.
    pub fn peaks(size: u64) -> Vec<Subtree> {
        let levels = (0..u64::BITS).rev().filter(|level| size >> level & 1 == 1);
        levels.map(|level| Subtree { sequence: size >> level << level, level }).collect()
    }

    pub fn resume(size: u64, known: &HashMap<Subtree, Hash>) -> Option<Self> {
        Some(Self {
            size,
            peaks: Self::peaks(size).iter().map(|peak| known.get(peak).copied()).collect::<Option<_>>()?,
        })
    }

    /// Appends a leaf, and returns the hash of each subtree that it completes, from level 0 up.
    pub fn push(&mut self, leaf: Hash) -> Vec<Hash> {
        self.size += 1;
        let (mut hash, mut completed) = (leaf, vec![leaf]);
        for left in (0..self.size.trailing_zeros()).map_while(|_| self.peaks.pop()) {
            hash = node_hash(left, hash);
            completed.push(hash);
        }
        self.peaks.push(hash);
        completed
    }

    pub fn root(&self) -> Hash {
        self.peaks.iter().rev().copied().reduce(|right, left| node_hash(left, right)).unwrap_or(EMPTY_HASH)
    }
}

/// An inclusion or a consistency proof. In JSON, a list of hashes in base64.
#[derive(Clone, Debug, Default)]
pub struct Proof(Vec<Hash>);

/// Returns the subtrees that `prove` reads, by running it on dummy hashes. The caller can then fetch the real
/// hashes and run it again.
pub fn needed_subtrees<T>(prove: impl Fn(&Subtrees<'_>) -> T) -> Vec<Subtree> {
    let asked = RefCell::new(Vec::new());
    prove(&Subtrees(&|subtree| {
        asked.borrow_mut().push(subtree);
        Some(EMPTY_HASH)
    }));
    asked.into_inner()
}

/// Looks up the hash of a subtree.
pub struct Subtrees<'a>(pub &'a dyn Fn(Subtree) -> Option<Hash>);

impl std::fmt::Debug for Subtrees<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Subtrees").finish_non_exhaustive()
    }
}

impl HashReader for Subtrees<'_> {
    fn read_hashes(&self, indexes: &[u64]) -> Result<Vec<Hash>, tlog_tiles::Error> {
        let read = |index: &u64| {
            let (level, place) = split_stored_hash_index(*index);
            self.0(Subtree { sequence: (place + 1) << level, level: level.into() })
                .ok_or(tlog_tiles::Error::IndexesNotInTree)
        };
        indexes.iter().map(read).collect()
    }
}

impl Proof {
    pub fn of_inclusion(sequence: u64, size: u64, subtrees: &Subtrees<'_>) -> Option<Self> {
        tlog_tiles::prove_record(size, sequence.checked_sub(1)?, subtrees).ok().map(Self)
    }

    pub fn of_consistency(from: u64, to: u64, subtrees: &Subtrees<'_>) -> Option<Self> {
        tlog_tiles::prove_tree(to, from, subtrees).ok().map(Self)
    }

    pub(super) fn includes(&self, sequence: u64, leaf: Hash, size: u64, root: Hash) -> bool {
        sequence
            .checked_sub(1)
            .is_some_and(|index| tlog_tiles::check_record(&self.0, size, root, index, leaf).is_ok())
    }

    /// Returns whether this proof shows that `later` extends `earlier`. Each tree is given as `(size, root)`.
    pub(super) fn joins(&self, earlier: (u64, Hash), later: (u64, Hash)) -> bool {
        tlog_tiles::check_tree(&self.0, later.0, later.1, earlier.0, earlier.1).is_ok()
    }
}

sep_events::schema!(Proof, {"type": "array", "items": {"type": "string"}, "description": "Hashes of RFC 6962, in base64."});

impl Serialize for Proof {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.hashes())
    }
}

impl Proof {
    /// Reads hashes in base64.
    pub fn read<'a>(hashes: impl Iterator<Item = &'a str>) -> Option<Self> {
        hashes
            .map(|text| BASE64_STANDARD.decode(text).ok()?.try_into().ok().map(Hash))
            .collect::<Option<_>>()
            .map(Self)
    }

    /// Returns the hashes in base64.
    pub fn hashes(&self) -> impl ExactSizeIterator<Item = String> {
        self.0.iter().map(|hash| BASE64_STANDARD.encode(hash.0))
    }
}

impl<'de> Deserialize<'de> for Proof {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::read(Vec::<String>::deserialize(deserializer)?.iter().map(String::as_str))
            .ok_or_else(|| D::Error::custom("expected SHA-256 hashes in base64"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Certificate Transparency's reference vectors: each leaf, and the root up to it.
    const REFERENCE: [(&str, &str); 8] = [
        ("", "6e340b9cffb37a989ca544e6bb780a2c78901d3fb33738768511a30617afa01d"),
        ("00", "fac54203e7cc696cf0dfcb42c92a1d9dbaf70ad9e621f4bd8d98662f00e3c125"),
        ("10", "aeb6bcfe274b70a14fb067a5e5578264db0fa9b51af5e0ba159158f329e06e77"),
        ("2021", "d37ee418976dd95753c1c73862b9398fa2a2cf9b4ff0fdfe8b30cd95209614b7"),
        ("3031", "4e3bbb1f7b478dcfe71fb631631519a3bca12c9aefca1612bfce4c13a86264d4"),
        ("40414243", "76e67dadbcdf1e10e1b74ddc608abd2f98dfb16fbce75277b5232a127f2087ef"),
        ("5051525354555657", "ddb89be403809e325750d3d263cd78929c2942b7942a34b77e122c9594a74c8c"),
        (
            "606162636465666768696a6b6c6d6e6f",
            "5dc9da79a70659a9ad559cb701ded9a2ab9d823aad2f4960cfe370eff4604328",
        ),
    ];

    #[test]
    fn roots_and_proofs_match_the_reference_vectors() {
        let (mut tree, mut known) = (Tree::default(), HashMap::new());
        for (sequence, (data, root)) in (1..).zip(REFERENCE) {
            let completed = tree.push(record_hash(&hex::decode(data).unwrap()));
            known.extend((0..).zip(completed).map(|(level, hash)| (Subtree { sequence, level }, hash)));
            assert_eq!(
                [tree.root(), Tree::resume(sequence, &known).unwrap().root()].map(|root| hex::encode(root.0)),
                [root; 2]
            );
        }
        let subtrees = Subtrees(&|subtree| known.get(&subtree).copied());
        let in_hex = |proof: Option<Proof>| {
            proof.unwrap().0.iter().map(|hash| hex::encode(hash.0)).collect::<Vec<_>>()
        };
        assert_eq!(
            in_hex(Proof::of_inclusion(6, 8, &subtrees)),
            [
                "bc1a0643b12e4d2d7c77918f44e0f4f79a838b6cf9ec5b5c283e1f4d88599e6b",
                "ca854ea128ed050b41b35ffc1b87b8eb2bde461e9e3b5596ece6b9d5975a0ae0",
                REFERENCE[3].1,
            ]
        );
        assert_eq!(
            in_hex(Proof::of_consistency(2, 8, &subtrees)),
            [
                "5f083f0a1a33ca076a95279832580db3e0ef4584bdff1f54c8a360f50de3031e",
                "6b47aaf29ee3c2af9af889bc1fb9254dabd31177f16232dd6aab035ca39bf6e4",
            ]
        );
    }
}
