//! Reading an exported log, whatever encoding and line endings it was saved with.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use sep_events::event::{MAX_EVENT_BYTES, Recorded};
use sep_events::json::{Document, MAX_DEPTH, Object, is_canonical};
use sep_events::text;

use super::Flaw;

/// An event nests its message two levels down.
const MAX_EVENT_DEPTH: usize = MAX_DEPTH + 2;
/// The longest line that is read. It leaves room for an event that a tool has rewritten with JSON escapes.
const MAX_LINE_BYTES: u64 = 8 * MAX_EVENT_BYTES as u64;
const BUFFER_BYTES: usize = 256 << 10;
const USUAL_LINE_BYTES: usize = 2000;

/// A reader of a file's non-blank lines, which keeps the current line's number.
pub(super) struct Lines<'a> {
    file: Box<dyn BufRead + Send + 'a>,
    pub number: u64,
}

impl<'a> Lines<'a> {
    pub(super) fn open(file: impl Read + Send + 'a) -> io::Result<Self> {
        let mut file = BufReader::with_capacity(BUFFER_BYTES, file);
        let (encoding, mark) = text::encoding_of(file.fill_buf()?);
        file.consume(mark);
        let file: Box<dyn BufRead + Send> = if encoding.is_ascii_compatible() {
            Box::new(file)
        } else {
            Box::new(BufReader::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(file)))
        };
        Ok(Self { file, number: 0 })
    }

    pub(super) fn next(&mut self) -> Result<Option<String>, Flaw> {
        let mut line = String::with_capacity(USUAL_LINE_BYTES);
        while line.is_empty() {
            self.number += 1;
            match self.file.by_ref().take(MAX_LINE_BYTES).read_line(&mut line)? as u64 {
                0 => return Ok(None),
                MAX_LINE_BYTES => return Err(Flaw::TooLong),
                _ => line.truncate(line.trim_end().len()),
            }
        }
        Ok(Some(line))
    }
}

/// Parses an event. The signature covers the canonical form, so spacing and the order of keys do not matter.
pub fn read_event(mut text: String) -> Result<Recorded, Flaw> {
    if !is_canonical(&text, MAX_EVENT_DEPTH) {
        text =
            Object::from(&Document::parse_text(&text, MAX_EVENT_DEPTH)?.fields).to_canonical().into_string();
    }
    Ok(Recorded::read(text.into())?)
}
