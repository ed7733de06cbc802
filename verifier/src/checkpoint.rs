//! Checkpoints: the exchange's signed statement of the log's size and Merkle root, as a C2SP signed note.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use sep_events::crypto::{PublicKey, Signature, SigningKey};
use sep_events::event::Recorded;
use sep_events::text::Malformed;
use signed_note::{Note, Verifier, VerifierList, key_id};

use super::tree::{Hash, Proof, leaf};

/// The algorithm byte that precedes an Ed25519 key when a note's key id is computed.
const ED25519: u8 = 1;
/// The largest size that is accepted. It is far beyond any log, and small enough for the tree's arithmetic.
const MAX_SIZE: u64 = 1 << 53;

#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    /// The `source` of the log's events, which also names the key.
    pub origin: String,
    pub size: u64,
    pub root: Hash,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SignedCheckpoint {
    /// What the note claims. Do not trust it until [`Self::is_signed_by`] has returned true.
    pub claim: Checkpoint,
    note: String,
}

/// Why two checkpoints cannot both be true of one log that only grows.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Inconsistency {
    #[error("the log was {earlier}, and is now another: {later}")]
    Replaced { earlier: String, later: String },
    #[error("a rollback: the log had {earlier} events, and now has {later}")]
    Rollback { earlier: u64, later: u64 },
    #[error("a fork: the first {0} events are not those that the exchange signed before")]
    Fork(u64),
}

impl Checkpoint {
    pub fn sign(self, key: &SigningKey) -> SignedCheckpoint {
        let text = format!("{}\n{}\n{}\n", self.origin, self.size, BASE64_STANDARD.encode(self.root.0));
        let id = NoteKey { name: self.origin.clone(), key: key.public_key() }.key_id();
        let signature =
            BASE64_STANDARD.encode([&id.to_be_bytes()[..], &key.sign(text.as_bytes()).to_bytes()].concat());
        SignedCheckpoint { note: format!("{text}\n\u{2014} {} {signature}\n", self.origin), claim: self }
    }

    pub fn includes(&self, event: &Recorded, proof: &Proof) -> bool {
        proof.includes(event.head.sequence, leaf(event), self.size, self.root)
    }

    /// Checks that `later` extends this checkpoint. `proof` is needed only if the log has grown.
    pub fn check_grew_into(&self, later: &Self, proof: &Proof) -> Result<(), Inconsistency> {
        if self.origin != later.origin {
            return Err(Inconsistency::Replaced {
                earlier: self.origin.clone(),
                later: later.origin.clone(),
            });
        }
        if later.size < self.size {
            return Err(Inconsistency::Rollback { earlier: self.size, later: later.size });
        }
        if self == later || proof.joins((self.size, self.root), (later.size, later.root)) {
            Ok(())
        } else {
            Err(Inconsistency::Fork(self.size))
        }
    }
}

impl SignedCheckpoint {
    /// Returns whether `key` has signed the note. Other signatures, such as a witness's, are ignored.
    #[must_use]
    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        let known = VerifierList::new(vec![Box::new(NoteKey { name: self.claim.origin.clone(), key: *key })]);
        Note::from_bytes(self.note.as_bytes()).is_ok_and(|note| note.verify(&known).is_ok())
    }
}

impl FromStr for SignedCheckpoint {
    type Err = Malformed;

    /// Parses a signed note, after repairing any line endings that an editor or a shell has changed.
    fn from_str(text: &str) -> Result<Self, Malformed> {
        let note: String = text.trim().lines().flat_map(|line| [line.trim_end(), "\n"]).collect();
        let body = Note::from_bytes(note.as_bytes())
            .ok()
            .and_then(|note| tlog_tiles::Checkpoint::from_bytes(note.text()).ok());
        let body = body
            .filter(|body| (1..=MAX_SIZE).contains(&body.size()))
            .ok_or_else(|| Malformed::new(text, "a signed checkpoint"))?;
        Ok(Self {
            claim: Checkpoint { origin: body.origin().to_owned(), size: body.size(), root: *body.hash() },
            note,
        })
    }
}

impl fmt::Display for SignedCheckpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.note)
    }
}

sep_events::serde_as_string!(SignedCheckpoint);

struct NoteKey {
    name: String,
    key: PublicKey,
}

impl Verifier for NoteKey {
    fn name(&self) -> &str {
        &self.name
    }

    fn key_id(&self) -> u32 {
        key_id(&self.name, &[&[ED25519][..], self.key.as_bytes()].concat())
    }

    fn verify(&self, text: &[u8], signature: &[u8]) -> bool {
        Signature::from_bytes(signature).is_some_and(|signature| self.key.verifies(text, &signature))
    }
}
