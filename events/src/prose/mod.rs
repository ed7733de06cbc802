//! Erasable text. A sender stores its prose outside the log, and signs a [`TextReference`] in its place. Erasing the
//! text then changes no event, so every signature and proof still holds.

mod fields;
mod reveal;

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::fields::{inline_prose, prose_fields};
pub use self::reveal::{Context, Described, Lookup, Quote, Reveal};
use crate::crypto::Digest;
use crate::json::Canonical;
use crate::serde_as_string;
use crate::text::Malformed;

/// Every reference starts with this. A reference is a URI, so that it can also stand for a link to evidence.
pub const REFERENCE_PREFIX: &str = "urn:sep:text:";
/// This is enough for the longest field that has a limit, a check's output.
pub const MAX_TEXT_CHARS: usize = 66_000;
/// The most texts that one message may quote, and that one call may store.
pub const MAX_TEXTS_PER_MESSAGE: usize = 200;

/// The hash of a [`SaltedText`], written `urn:sep:text:sha256:HEX`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TextReference(pub Digest);

/// A text as it is stored. Its reference is the SHA-256 of this document's canonical JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SaltedText {
    /// The salt is erased with the text. After that, nobody can confirm a guess at the text from its hash.
    pub salt: String,
    pub text: String,
}

impl SaltedText {
    pub fn reference(&self) -> TextReference {
        TextReference(Digest::of(Canonical::of(self).as_str()))
    }
}

impl TextReference {
    /// Returns the reference that `text` is, or `None` if it is ordinary text.
    pub fn in_text(text: &str) -> Option<Self> {
        text.strip_prefix(REFERENCE_PREFIX)?.parse().ok().map(Self)
    }
}

impl FromStr for TextReference {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        Self::in_text(text).ok_or_else(|| Malformed::new(text, "a reference to a stored text"))
    }
}

impl fmt::Display for TextReference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{REFERENCE_PREFIX}{}", self.0)
    }
}

serde_as_string!(TextReference, "pattern": "^urn:sep:text:sha256:[0-9a-f]{64}$");

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::Uri;

    #[test]
    fn a_reference_is_the_hash_of_the_canonical_document_and_is_a_uri() {
        let reference = SaltedText { salt: "00".to_owned(), text: "Café\n".to_owned() }.reference();
        assert_eq!(reference.0, Digest::of(r#"{"salt":"00","text":"Café\n"}"#));
        assert_eq!(reference.to_string().parse(), Ok(reference));
        assert!(reference.to_string().parse::<Uri>().is_ok());
        assert_eq!(TextReference::in_text(&format!("see {reference}")), None);
    }
}
