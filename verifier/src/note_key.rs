//! The named keys of C2SP signed notes, and their written form, which is called a vkey.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use sep_events::crypto::{PublicKey, Signature, SigningKey};
use sep_events::text::Malformed;
use sep_events::time::Timestamp;
use signed_note::{Note, Verifier, VerifierList, is_key_name_valid, key_id};

/// What a key signs, with the byte that says so in its vkey and its id. Both kinds are Ed25519.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyKind {
    /// A checkpoint's text as it is.
    Log = 1,
    /// The time, and then the text.
    Witness = 4,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NoteKey {
    /// A log's key is named after the log's origin.
    pub name: String,
    pub kind: KeyKind,
    pub key: PublicKey,
}

impl NoteKey {
    pub fn is_valid_name(name: &str) -> bool {
        is_key_name_valid(name) && !name.contains(char::is_control)
    }

    fn typed(&self) -> Vec<u8> {
        [&[self.kind as u8][..], self.key.as_bytes()].concat()
    }

    /// Returns the signature line that `key` makes as a log, or with a `time` as a witness.
    pub(super) fn line(name: &str, key: &SigningKey, text: &str, time: Option<Timestamp>) -> String {
        let seconds = time.map(|time| time.unix_seconds().to_be_bytes());
        let kind = if time.is_some() { KeyKind::Witness } else { KeyKind::Log };
        let id = Self { name: name.to_owned(), kind, key: key.public_key() }.key_id().to_be_bytes();
        let signature = key.sign(&signed_text(text.as_bytes(), seconds)).to_bytes();
        let bytes: Vec<_> = id.into_iter().chain(seconds.into_iter().flatten()).chain(signature).collect();
        format!("\u{2014} {name} {}\n", BASE64_STANDARD.encode(bytes))
    }

    /// Returns this key's signature on `note`, if it has one that is valid.
    pub(super) fn signature_on(&self, note: &str) -> Option<signed_note::Signature> {
        let known = VerifierList::new(vec![Box::new(self.clone())]);
        Note::from_bytes(note.as_bytes()).ok()?.verify(&known).ok()?.0.pop()
    }
}

fn signed_text(text: &[u8], seconds: Option<[u8; 8]>) -> Vec<u8> {
    let header = seconds.map(|seconds| format!("cosignature/v1\ntime {}\n", u64::from_be_bytes(seconds)));
    [header.unwrap_or_default().as_bytes(), text].concat()
}

impl Verifier for NoteKey {
    fn name(&self) -> &str {
        &self.name
    }

    fn key_id(&self) -> u32 {
        key_id(&self.name, &self.typed())
    }

    fn verify(&self, text: &[u8], signature: &[u8]) -> bool {
        let (seconds, signature) = match (self.kind, signature.split_first_chunk()) {
            (KeyKind::Witness, Some((seconds, rest))) => (Some(*seconds), rest),
            _ => (None, signature),
        };
        Signature::from_bytes(signature)
            .is_some_and(|signature| self.key.verifies(&signed_text(text, seconds), &signature))
    }
}

impl FromStr for NoteKey {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let read = || {
            // Base64 has pluses of its own.
            let (name, rest) = text.split_once('+').filter(|(name, _)| Self::is_valid_name(name))?;
            let (id, encoded) = rest.split_once('+')?;
            let bytes = BASE64_STANDARD.decode(encoded).ok()?;
            let (kind, key) = bytes.split_first()?;
            let kind = [KeyKind::Log, KeyKind::Witness].into_iter().find(|known| *known as u8 == *kind)?;
            let key = Self { name: name.to_owned(), kind, key: PublicKey::from_bytes(key.try_into().ok()?)? };
            id.eq_ignore_ascii_case(&format!("{:08x}", key.key_id())).then_some(key)
        };
        read().ok_or_else(|| {
            Malformed::new(text, "an Ed25519 vkey, NAME+ID+BASE64, whose id fits its name and key")
        })
    }
}

impl fmt::Display for NoteKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{:08x}+{}", self.name, self.key_id(), BASE64_STANDARD.encode(self.typed()))
    }
}

sep_events::serde_as_string!(NoteKey);
