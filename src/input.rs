//! Reading the files that people hand to the command, in whichever encoding they were saved.

use sep_verifier::Policy;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context as _, ensure};
use sep_events::authority::Scope;
use sep_events::crypto::SigningKey;
use sep_events::json::{Document, MAX_DEPTH};
use sep_events::message::MAX_MESSAGE_BYTES;
use sep_events::text;
use serde_json::{Map, Value};

/// Room for the largest message, indented and in UTF-16.
const MAX_FILE_BYTES: usize = 8 * MAX_MESSAGE_BYTES;

/// Opens a file, or standard input if the path is `-`.
pub(crate) fn open(path: &Path) -> anyhow::Result<Box<dyn Read + Send>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).with_context(|| path.display().to_string())?))
}

pub(crate) fn read_text(path: &Path) -> anyhow::Result<String> {
    let (mut bytes, name) = (Vec::new(), || path.display().to_string());
    open(path)?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).with_context(name)?;
    ensure!(bytes.len() <= MAX_FILE_BYTES, "{}: too large: a message may be 1 MiB", name());
    Ok(text::decode(&bytes).with_context(name)?.into_owned())
}

pub(crate) fn parse_object(text: &str, path: &Path) -> anyhow::Result<Map<String, Value>> {
    Ok(Document::parse_text(text, MAX_DEPTH).with_context(|| path.display().to_string())?.fields)
}

pub(crate) fn read_object(path: &Path) -> anyhow::Result<Map<String, Value>> {
    parse_object(&read_text(path)?, path)
}

pub(crate) fn read_policy(path: &Path) -> anyhow::Result<Policy> {
    read_text(path)?.parse().map_err(anyhow::Error::msg).with_context(|| path.display().to_string())
}

pub(crate) fn read_key(path: &Path) -> anyhow::Result<SigningKey> {
    SigningKey::from_pem(&read_text(path)?).with_context(|| path.display().to_string())
}

pub(crate) fn scope(name: &str) -> Result<Scope, text::Malformed> {
    Scope::from_either(name.trim())
}
