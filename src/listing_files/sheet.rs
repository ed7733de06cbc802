//! Finds the table in a CSV file, whatever its separator and whatever stands above it.

use anyhow::{Context as _, bail, ensure};

const SEPARATORS: [u8; 4] = *b",;\t|";
/// How far down the header may be.
const MAX_TITLE_ROWS: usize = 30;

pub(super) struct Sheet {
    pub separator: u8,
    /// Each heading in lower case, with underscores between its words.
    pub headings: Vec<String>,
    /// Each row that is not empty, with its line.
    pub rows: Vec<(usize, Vec<String>)>,
}

pub(super) fn read(text: &str) -> anyhow::Result<Sheet> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let text = text.trim_end_matches(['\u{1a}', '\0']);
    ensure!(!text.trim().is_empty(), "it is empty");
    let is_header = |cells: &[String]| {
        cells.iter().filter(|cell| !cell.is_empty()).count() > 1
            && cells.iter().any(|cell| name(cell) == "id")
    };
    let header_with = |separator| {
        Some((
            rows(text, separator).take(MAX_TITLE_ROWS).position(|(_, cells)| is_header(&cells))?,
            separator,
        ))
    };
    let (above, separator) = (SEPARATORS.into_iter().filter_map(header_with).min()).context(
        "it is neither JSON nor a table with a header such as id,type,title,capabilities,amount,unit",
    )?;

    let mut all = rows(text, separator).skip(above);
    let (_, header) = all.next().unwrap_or_default();
    // A row that starts with `#` and fills its columns is no comment, but something like "#1 bakery".
    let is_comment = |cells: &[String]| {
        let is_short = cells.len() < header.len() || cells.iter().skip(1).all(String::is_empty);
        is_short && cells.first().is_some_and(|cell| cell.starts_with('#'))
    };
    let is_data = |cells: &[String]| *cells != header && !is_comment(cells);
    let rows: Vec<_> = all.filter(|(_, cells)| is_data(cells)).collect();
    // A quote that is never closed would take every row below it into one cell.
    if let Some((line, _)) =
        rows.last().filter(|(_, cells)| cells.last().is_some_and(|cell| cell.contains('\n')))
        && text.split('\n').skip(line - 1).map(|rest| rest.matches('"').count()).sum::<usize>() % 2 == 1
    {
        bail!("line {line} opens a quote that is never closed");
    }
    Ok(Sheet { separator, headings: header.iter().map(|cell| name(cell)).collect(), rows })
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = (usize, Vec<String>)> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    // Reading from memory, with rows of any length, cannot fail.
    let rows = reader.into_records().flatten().map(move |record| {
        let start = record
            .position()
            .and_then(|at| usize::try_from(at.line()).ok().zip(usize::try_from(at.byte()).ok()));
        // A record's position is that of any empty lines before it.
        let line = start.map_or(0, |(line, byte)| {
            line + text.bytes().skip(byte).take_while(|byte| *byte == b'\n').count()
        });
        (line, record.iter().map(cell).collect::<Vec<_>>())
    });
    rows.filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()))
}

/// Trims a cell. `="007"` is how a spreadsheet is told to keep text as it is.
fn cell(text: &str) -> String {
    let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'));
    text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(text).to_owned()
}

/// Returns a heading, or a value from a fixed list, as the schemas spell it.
pub(super) fn name(text: &str) -> String {
    let words: Vec<_> = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    words.join("_").to_lowercase()
}
