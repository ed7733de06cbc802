//! Writing to a terminal. Text from other people is escaped, so it cannot move the cursor, start a new line
//! or reverse the text that follows.

use std::io::{self, Write as _};

use serde::Serialize;
use serde_json::Value;

/// Writes one line, with control characters escaped. Unlike `println!`, it does not panic when
/// the reader has gone.
macro_rules! say {
    () => { $crate::terminal::write_line("") };
    ($($format:tt)+) => { $crate::terminal::write_line(&$crate::terminal::printable(&format!($($format)+))) };
}
pub(crate) use say;

/// Does as `say!`, but on standard error, for what is no part of a command's result.
macro_rules! note {
    ($($format:tt)+) => { $crate::terminal::write_note(&$crate::terminal::printable(&format!($($format)+))) };
}
pub(crate) use note;

/// Whether a command prints for a person or for a program.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Output {
    Readable,
    Json,
}

impl Output {
    /// Prints `document` as JSON, or has `readable` describe it for a person.
    pub(crate) fn show<T: Serialize>(
        self,
        document: &T,
        readable: impl FnOnce(&T) -> std::io::Result<()>,
    ) -> anyhow::Result<()> {
        match self {
            Self::Readable => readable(document)?,
            Self::Json => write_line(&serde_json::to_string(document)?)?,
        }
        Ok(())
    }
}

/// Writes `line` without escaping it. This is for JSON, whose exact bytes may be signed.
pub(crate) fn write_line(line: &str) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{line}")
}

/// A note that cannot be written must not fail the work that it is about.
pub(crate) fn write_note(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Takes the outcome of printing for a command whose exit status must tell of its work alone. Otherwise
/// `sep doctor | head` would hide a failure, and a full log file would fail a good backup.
pub(crate) fn report(printed: anyhow::Result<()>) {
    if let Err(error) = printed
        && !is_broken_pipe(&error)
    {
        let _ = writeln!(io::stderr(), "warning: the output was lost: {error}");
    }
}

pub(crate) fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

pub(crate) fn printable(text: &str) -> String {
    let is_layout =
        |c| matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || is_layout(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// Returns the value at a JSON pointer as plain text, or an empty string if it is missing or null.
pub(crate) fn field(document: &Value, pointer: &str) -> String {
    match document.pointer(pointer) {
        Some(Value::String(text)) => text.clone(),
        None | Some(Value::Null) => String::new(),
        Some(other) => other.to_string(),
    }
}

/// Returns the array at a JSON pointer, or an empty slice if there is none.
pub(crate) fn items<'a>(document: &'a Value, pointer: &str) -> &'a [Value] {
    document.pointer(pointer).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

/// Returns the money at a JSON pointer in the form `299.00 GBP`, or an empty string if there is none.
pub(crate) fn money(document: &Value, pointer: &str) -> String {
    words(["value", "currency"].map(|part| field(document, &format!("{pointer}/{part}"))))
}

/// Joins the non-empty `parts` with spaces.
pub(crate) fn words(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
}

/// Prints the `warnings` in one of the exchange's answers.
pub(crate) fn warnings(answer: &Value) -> io::Result<()> {
    items(answer, "/warnings")
        .iter()
        .try_for_each(|warning| say!("  warning: {}", field(warning, "/message")))
}

/// Prints each value that is not empty, after its label.
pub(crate) fn labelled(details: &[(&str, String)]) -> io::Result<()> {
    details
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .try_for_each(|(label, value)| say!("  {label:<12} {value}"))
}

/// Writes rows in aligned columns.
pub(crate) fn table<const COLUMNS: usize>(
    header: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> io::Result<()> {
    let rows: Vec<_> = std::iter::once(header.map(str::to_owned))
        .chain(rows)
        .map(|row| row.map(|cell| printable(&cell)))
        .collect();
    let mut widths = [0; COLUMNS];
    for row in &rows {
        widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.chars().count().max(*width));
    }
    for row in &rows {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        write_line(cells.join("  ").trim_end())?;
    }
    Ok(())
}

/// Returns the JSON object `one` with the fields of `other` added.
pub(crate) fn merged(mut one: Value, other: Value) -> Value {
    if let (Value::Object(fields), Value::Object(more)) = (&mut one, other) {
        fields.extend(more);
    }
    one
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_shown_and_ordinary_text_is_not_touched() {
        assert_eq!(printable("a\x1b[2J\r\nb\u{9b}\u{202e}"), r"a\u{1b}[2J\r\nb\u{9b}\u{202e}");
        assert_eq!(printable("Café \"naïve\" 日本 \\"), "Café \"naïve\" 日本 \\");
    }
}
