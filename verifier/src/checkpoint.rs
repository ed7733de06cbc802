//! Checkpoints: the exchange's signed statement of the log's size and Merkle root, as a C2SP signed note.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use sep_events::crypto::{PublicKey, SigningKey};
use sep_events::event::Recorded;
use sep_events::text::Malformed;
use sep_events::time::Timestamp;
use signed_note::Note;

use super::note_key::{KeyKind, NoteKey};
use super::tree::{Hash, Proof, leaf};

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
        SignedCheckpoint {
            note: format!("{text}\n{}", NoteKey::line(&self.origin, key, &text, None)),
            claim: self,
        }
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
        NoteKey { name: self.claim.origin.clone(), kind: KeyKind::Log, key: *key }
            .signature_on(&self.note)
            .is_some()
    }

    /// Returns whether the note is of the log that `log` is named after, and is signed by it.
    pub fn is_of(&self, log: &NoteKey) -> bool {
        log.kind == KeyKind::Log && log.name == self.claim.origin && self.is_signed_by(&log.key)
    }

    fn text(&self) -> &str {
        self.note.rfind("\n\n").and_then(|end| self.note.get(..=end)).unwrap_or_default()
    }

    /// Adds a signature by another of the log's keys.
    #[must_use]
    pub fn also_signed(mut self, key: &SigningKey) -> Self {
        self.note += &NoteKey::line(&self.claim.origin, key, self.text(), None);
        self
    }

    /// Returns the line by which a witness says that this is the largest the log has been, as of `time`.
    pub fn cosignature(&self, name: &str, key: &SigningKey, time: Timestamp) -> String {
        NoteKey::line(name, key, self.text(), Some(time))
    }

    /// Adds the signature of `key` from among `lines`, and none of the others. Returns whether they had a valid one.
    pub fn take_signature(&mut self, key: &NoteKey, lines: &str) -> bool {
        let signature = key.signature_on(&format!("{}\n{lines}", self.text()));
        signature.inspect(|signature| self.note += &String::from_utf8_lossy(&signature.to_bytes())).is_some()
    }

    /// Returns the note with the signature of `key` alone, if it has a valid one.
    pub fn as_signed_by(&self, key: &NoteKey) -> Option<Self> {
        let mut bare = Self { claim: self.claim.clone(), note: format!("{}\n", self.text()) };
        let lines = self.note.strip_prefix(&bare.note)?;
        bare.take_signature(key, lines).then_some(bare)
    }

    /// Returns when `witness` cosigned the note, by its own clock, if it did.
    pub fn cosigned_at(&self, witness: &NoteKey) -> Option<Timestamp> {
        let signature = witness.signature_on(&self.note).filter(|_| witness.kind == KeyKind::Witness)?;
        let seconds = i64::from_be_bytes(*signature.signature().first_chunk()?);
        Timestamp::from_unix_seconds(seconds).filter(|_| seconds > 0)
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
