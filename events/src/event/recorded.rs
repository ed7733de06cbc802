//! Reading an event back from the bytes that were stored.

use std::sync::Arc;

use bytes::Bytes;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::cause::CommonFields;
use super::family::Family;
use super::{Cause, Event, FORMAT, Head};
use crate::crypto::{Digest, PublicKey, Signature};
use crate::text::shorten;
use crate::time::Timestamp;

/// An event from the log. Reading it checks neither its link nor its signature.
#[derive(Clone, Debug, PartialEq)]
pub struct Recorded {
    pub head: Head,
    /// The CloudEvents `type`.
    pub kind: String,
    pub event: Event,
    pub body: Bytes,
    pub(super) previous: Digest,
    pub(super) key_id: Arc<str>,
    pub(super) source: Arc<str>,
    /// Whether `id`, `sequence`, `subject` and `specversion` are as we write them.
    pub(super) is_regular: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("it is not a signed event")]
    Unsigned,
    #[error(transparent)]
    Newer(#[from] Newer),
    #[error("{}", shorten(&.0.to_string(), 300).escape_debug())]
    Malformed(#[from] serde_json::Error),
}

/// A format, type or rules version that a later release may have written. It does not mean that the log is
/// damaged.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("its {what} {found:?} is not one that this release knows; it needs a newer release of sep")]
pub struct Newer {
    what: &'static str,
    found: String,
}

impl Newer {
    fn new(what: &'static str, found: &str) -> Self {
        Self { what, found: shorten(found, 60).into_owned() }
    }

    /// Fails unless `found` is the `known` format. Both are URNs that end in a version number.
    fn check_format(found: &str, known: &str) -> Result<(), Self> {
        if found == known { Ok(()) } else { Err(Self::new("format", found)) }
    }

    /// Fails if `text` is a JSON object whose `format` is another version of `known`.
    pub fn check_document(text: &str, known: &str) -> Result<(), Self> {
        #[derive(Deserialize)]
        struct Label {
            format: String,
        }
        let family = known.trim_end_matches(|c: char| c.is_ascii_digit());
        let label = serde_json::from_str::<Label>(text).ok().filter(|label| label.format.starts_with(family));
        label.map_or(Ok(()), |label| Self::check_format(&label.format, known))
    }
}

/// The attributes of a CloudEvent. Unknown attributes are refused, because the exchange also signs other
/// JSON, and none of that may be mistaken for an event.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Envelope<'a> {
    #[serde(borrow)]
    data: &'a RawValue,
    #[schemars(extend("const" = FORMAT))]
    dataschema: &'a str,
    /// The event's sequence, without padding.
    id: &'a str,
    /// The public key that signed the event.
    keyid: &'a str,
    /// The hash of the event before this one.
    prevhash: Digest,
    /// The event's place in the log, padded with zeros to 20 digits.
    sequence: &'a str,
    /// The exchange's URN.
    source: &'a str,
    #[schemars(extend("const" = "1.0"))]
    specversion: &'a str,
    /// The chain, participant or agent that the event is about, or `exchange`.
    subject: &'a str,
    time: Timestamp,
    r#type: &'a str,
}

impl Recorded {
    /// Reads an event in canonical form.
    pub fn read(body: Bytes) -> Result<Self, Unreadable> {
        let text = body.clone();
        Self::read_known(body).map_err(|problem| newer(&text).map_or(problem, Unreadable::Newer))
    }

    fn read_known(body: Bytes) -> Result<Self, Unreadable> {
        let (signed_text, _) = split_signature(&body).ok_or(Unreadable::Unsigned)?;
        let envelope: Envelope<'_> = serde_json::from_str(&signed_text)?;
        Newer::check_format(envelope.dataschema, FORMAT)?;
        let sequence = envelope.sequence.parse().map_err(|_| malformed("sequence is not a number"))?;
        let family = Family::of(envelope.r#type).ok_or_else(|| Newer::new("type", envelope.r#type))?;
        let fact = family.read(envelope.r#type, envelope.data)?;
        if let Some(version) = fact.rules().filter(|version| !version.is_known()) {
            return Err(Newer::new("version of the rules", &version.to_string()).into());
        }
        let mut common: CommonFields<'_> = serde_json::from_str(envelope.data.get())?;
        let warnings = std::mem::take(&mut common.warnings);
        Ok(Self {
            is_regular: envelope.specversion == "1.0"
                && envelope.sequence.len() == 20
                && envelope.sequence.trim_start_matches('0') == envelope.id
                && envelope.subject == fact.subject(),
            source: envelope.source.into(),
            head: Head { sequence, hash: Digest::of(&signed_text) },
            kind: envelope.r#type.to_owned(),
            event: Event { time: envelope.time, cause: Cause::read(common)?, fact, warnings },
            previous: envelope.prevhash,
            key_id: envelope.keyid.into(),
            body,
        })
    }

    pub fn signed_text(&self) -> String {
        split_signature(&self.body).map(|(text, _)| text).unwrap_or_default()
    }

    /// Returns whether the event comes from `source`, and has the `id`, `sequence`, `subject` and
    /// `specversion` that the exchange would write. Nothing else checks these attributes.
    pub fn has_attributes_of(&self, source: &str) -> bool {
        self.is_regular && *self.source == *source
    }

    #[must_use]
    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        *self.key_id == key.to_string()
            && split_signature(&self.body)
                .is_some_and(|(text, signature)| key.verifies(text.as_bytes(), &signature))
    }
}

/// Returns the format or type of an unreadable event, if this release does not know it. Only those two
/// attributes are read, because a newer event may differ in any other.
fn newer(body: &[u8]) -> Option<Newer> {
    #[derive(Deserialize)]
    struct Label {
        dataschema: String,
        r#type: String,
    }
    let Label { dataschema, r#type } = serde_json::from_slice(body).ok()?;
    let unknown_type = || Family::of(&r#type).is_none().then(|| Newer::new("type", &r#type));
    Newer::check_format(&dataschema, FORMAT).err().or_else(unknown_type)
}

/// Splits the stored bytes into the signed text and the signature. In canonical order only plain attributes
/// follow the event's signature, so the last match is that one, and not an embedded message's.
fn split_signature(body: &[u8]) -> Option<(String, Signature)> {
    let (before, rest) = str::from_utf8(body).ok()?.rsplit_once(r#","signature":""#)?;
    let (signature, after) = rest.split_once('"')?;
    after.starts_with(r#","source":"#).then_some(([before, after].concat(), signature.parse().ok()?))
}

fn malformed(problem: &str) -> serde_json::Error {
    serde::de::Error::custom(problem)
}
