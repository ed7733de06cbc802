//! The request to cosign, and a witness's decision on it. These are pure.

use std::fmt;

use sep_events::crypto::Digest;
use sep_verifier::{Checkpoint, Proof, SignedCheckpoint};

const MAX_PROOF_LINES: usize = 63;

/// The body of `add-checkpoint`.
pub(crate) struct Submission {
    /// The size of the checkpoint that the witness cosigned last, as the sender believes.
    pub old: u64,
    pub proof: Proof,
    pub checkpoint: SignedCheckpoint,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("expected `old SIZE`, a proof, an empty line and a checkpoint that is no smaller")]
    Malformed,
    #[error("this witness does not know that log")]
    UnknownLog,
    #[error("the checkpoint is not signed by a key that this witness knows")]
    UnknownKey,
    /// The sender must start from this size. The protocol fixes this wording.
    #[error("{0}")]
    Conflict(u64),
    #[error("the checkpoint does not extend the one that this witness has cosigned")]
    Inconsistent,
}

impl Submission {
    pub(crate) fn read(body: &[u8]) -> Option<Self> {
        let (head, note) = str::from_utf8(body).ok()?.split_once("\n\n")?;
        let mut lines = head.split('\n');
        let size = lines.next()?.strip_prefix("old ")?;
        let old = size.parse().ok().filter(|old: &u64| old.to_string() == size)?;
        let proof = Proof::read(lines).filter(|proof| proof.hashes().len() <= MAX_PROOF_LINES)?;
        // Parsing mends white space, and a witness must sign only the very text that it was sent.
        let checkpoint = note.parse().ok().filter(|read: &SignedCheckpoint| read.to_string() == note)?;
        Some(Self { old, proof, checkpoint })
    }

    /// Decides whether a witness that last cosigned `last` may cosign this.
    pub(crate) fn judge(&self, last: Option<&Checkpoint>) -> Result<(), Refusal> {
        let (claim, known) = (&self.checkpoint.claim, last.map_or(0, |last| last.size));
        if self.old > claim.size {
            return Err(Refusal::Malformed);
        } else if self.old != known {
            return Err(Refusal::Conflict(known));
        }
        let needs_no_proof = known == 0 || known == claim.size;
        let is_consistent = needs_no_proof == (self.proof.hashes().len() == 0)
            && last.is_none_or(|last| last.check_grew_into(claim, &self.proof).is_ok());
        if is_consistent { Ok(()) } else { Err(Refusal::Inconsistent) }
    }
}

impl fmt::Display for Submission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "old {}", self.old)?;
        self.proof.hashes().try_for_each(|hash| writeln!(f, "{hash}"))?;
        write!(f, "\n{}", self.checkpoint)
    }
}

/// Returns what stands for a log in a witness's paths.
pub(crate) fn origin_hash(origin: &str) -> String {
    hex::encode(Digest::of(origin).as_bytes())
}

#[cfg(test)]
mod tests {
    use sep_events::crypto::SigningKey;
    use sep_verifier::Hash;

    use super::*;

    const HASH: &str = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\n";

    fn claim(size: u64, root: u8) -> Checkpoint {
        Checkpoint { origin: "log".to_owned(), size, root: Hash([root; 32]) }
    }

    fn judged(head: &str, last: Option<&Checkpoint>) -> Result<(), Refusal> {
        let body = format!("{head}\n{}", claim(5, 1).sign(&SigningKey::from_seed(&[1; 32])));
        Submission::read(body.as_bytes()).ok_or(Refusal::Malformed)?.judge(last)
    }

    #[test]
    fn a_witness_cosigns_only_what_starts_from_its_own_last_checkpoint() {
        let (proved, too_long) = (|old| format!("old {old}\n{HASH}"), format!("old 3\n{}", HASH.repeat(64)));
        for (head, last, expected) in [
            ("old 0\n", None, Ok(())),
            ("old 5\n", Some(claim(5, 1)), Ok(())),
            ("old 5\n", Some(claim(5, 2)), Err(Refusal::Inconsistent)),
            ("old 3\n", Some(claim(3, 1)), Err(Refusal::Inconsistent)),
            (&proved(3), Some(claim(3, 1)), Err(Refusal::Inconsistent)),
            (&proved(0), None, Err(Refusal::Inconsistent)),
            ("old 0\n", Some(claim(9, 1)), Err(Refusal::Conflict(9))),
            ("old 3\n", None, Err(Refusal::Conflict(0))),
            ("old 9\n", Some(claim(9, 1)), Err(Refusal::Malformed)),
            ("old 00\n", None, Err(Refusal::Malformed)),
            (&too_long, Some(claim(3, 1)), Err(Refusal::Malformed)),
        ] {
            assert_eq!(judged(head, last.as_ref()), expected, "{head}");
        }
    }
}
