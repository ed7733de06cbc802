//! Reads offerings, needs and participants from files as people have them: JSON, JSON Lines, or a spreadsheet's CSV.

mod columns;
mod dates;
mod json;
mod numbers;
mod participants;
mod sheet;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::io::Read as _;
use std::path::Path;

use anyhow::{Context as _, ensure};
use encoding_rs::Encoding;
use sep_client::typed::{Need, Offering};
use sep_events::authority::TrustTier;
use sep_events::enrolment::Participant;
use sep_events::id::ParticipantId;
use sep_events::json::typed;
use sep_events::{named_enum, text};
use serde_json::{Map, Value, json};

use self::dates::DateOrder;
use self::numbers::DecimalMark;

const MAX_FILE_BYTES: u64 = 256 << 20;

named_enum! {
    pub(crate) enum Kind {
        Participant = "participant",
        Offering = "offering",
        Need = "need",
    }
}

impl Kind {
    /// Returns the field that names the participant that an item is, or belongs to.
    fn owner_field(self) -> &'static str {
        match self {
            Self::Participant => "id",
            Self::Offering => "provider",
            Self::Need => "participant",
        }
    }

    /// Tells what an item is from the names of its fields.
    fn of(has: impl Fn(&str) -> bool) -> Option<Self> {
        let marks = [
            ("provider", Self::Offering),
            ("participant", Self::Need),
            ("identity", Self::Participant),
            ("display_name", Self::Participant),
        ];
        marks.into_iter().find(|(field, _)| has(field)).map(|(_, kind)| kind)
    }
}

/// What a CSV file cannot always show by itself.
#[derive(Clone, Copy, Default, clap::Args)]
#[command(next_help_heading = "CSV files")]
pub(crate) struct Notation {
    /// The decimal mark, if a number such as 1.200 could mean two things
    #[arg(long, value_name = "MARK")]
    decimal: Option<DecimalMark>,
    /// The order of a date's parts, if one such as 03/04/2030 could mean two things
    #[arg(long, value_name = "ORDER")]
    dates: Option<DateOrder>,
    /// The encoding, such as windows-1252, if it is not Unicode [default: detected, with a warning]
    #[arg(long, value_name = "NAME", value_parser = |name: &str| Encoding::for_label_no_replacement(name.as_bytes()).ok_or("no such encoding"))]
    encoding: Option<&'static Encoding>,
}

/// What the caller expects of its files.
#[derive(Clone, Copy)]
pub(crate) enum Expected<'a> {
    /// One participant's listings of one kind, which need not name it.
    Own(Kind, &'a ParticipantId),
    /// Anything. A participant that names no tier gets this one.
    Network(TrustTier),
}

pub(crate) enum Item {
    Participant(Participant),
    Offering(Offering),
    Need(Need),
}

impl Item {
    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Participant(_) => Kind::Participant,
            Self::Offering(_) => Kind::Offering,
            Self::Need(_) => Kind::Need,
        }
    }

    pub(crate) fn id(&self) -> &str {
        match self {
            Self::Participant(participant) => participant.id.as_str(),
            Self::Offering(offering) => offering.id().as_str(),
            Self::Need(need) => need.id().as_str(),
        }
    }

    pub(crate) fn owner(&self) -> &ParticipantId {
        match self {
            Self::Participant(participant) => &participant.id,
            Self::Offering(offering) => offering.provider(),
            Self::Need(need) => need.participant(),
        }
    }

    pub(crate) fn document(&self) -> Value {
        match self {
            Self::Participant(participant) => sep_events::json::to_value(participant),
            Self::Offering(offering) => offering.document().clone().into(),
            Self::Need(need) => need.document().clone().into(),
        }
    }
}

pub(crate) struct Row {
    /// The file and the line.
    pub place: String,
    pub item: Item,
}

/// An item as a file has it, before its fields are checked.
struct Found {
    line: usize,
    kind: Option<Kind>,
    fields: Result<Map<String, Value>, String>,
}

/// All that some files hold. Each problem and warning starts with its place.
#[derive(Default)]
pub(crate) struct Reading {
    pub rows: Vec<Row>,
    pub problems: Vec<String>,
    pub warnings: Vec<String>,
    places: HashMap<(Kind, String), String>,
}

impl Reading {
    /// Reads another file. It fails only if the file cannot be read at all.
    pub(crate) fn add_file(
        &mut self,
        path: &Path,
        expected: Expected<'_>,
        notation: Notation,
    ) -> anyhow::Result<()> {
        let (mut bytes, name) = (Vec::new(), path.display().to_string());
        crate::input::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).context(name.clone())?;
        ensure!(
            bytes.len() as u64 <= MAX_FILE_BYTES,
            "{name}: too large: a file may be {} MiB",
            MAX_FILE_BYTES >> 20
        );
        self.add(&name, &bytes, expected, notation).context(name)
    }

    fn add(
        &mut self,
        name: &str,
        bytes: &[u8],
        expected: Expected<'_>,
        notation: Notation,
    ) -> anyhow::Result<()> {
        let mut warnings = Vec::new();
        let text = decode(bytes, notation.encoding, &mut warnings)?;
        let found = if json::is_json(&text) {
            json::read(&text)?
        } else {
            let kind = if let Expected::Own(kind, _) = expected { Some(kind) } else { None };
            columns::read(&sheet::read(&text)?, kind, notation, &mut warnings)?
        };
        warnings.extend(found.is_empty().then(|| "it has nothing to load".to_owned()));
        self.warnings.extend(warnings.iter().map(|warning| format!("{name}: {warning}")));
        for Found { line, kind, fields } in found {
            let place = format!("{name}, line {line}");
            match fields
                .and_then(|fields| item(kind, fields, expected))
                .and_then(|item| self.first(item, &place))
            {
                Ok(item) => self.rows.push(Row { place, item }),
                Err(problem) => self.problems.push(format!("{place}: {problem}")),
            }
        }
        Ok(())
    }

    /// Returns a probationary participant for each listing's owner that is neither in the files nor `enrolled`.
    pub(crate) fn strangers<'a>(&'a self, enrolled: impl Iterator<Item = &'a ParticipantId>) -> Vec<Row> {
        let described = self.rows.iter().filter(|row| row.item.kind() == Kind::Participant);
        let mut known: HashSet<_> = enrolled.chain(described.map(|row| row.item.owner())).collect();
        let stranger = |row: &Row| {
            let id = row.item.owner();
            let participant = typed(
                json!({"id": id, "display_name": id, "trust_tier": TrustTier::Probationary}).as_object()?,
            );
            Some(Row { place: row.place.clone(), item: Item::Participant(participant.ok()?) })
        };
        self.rows.iter().filter(|row| known.insert(row.item.owner())).filter_map(stranger).collect()
    }

    /// Refuses an id that comes twice, since the later item would silently replace the earlier.
    fn first(&mut self, item: Item, place: &str) -> Result<Item, String> {
        match self.places.insert((item.kind(), item.id().to_owned()), place.to_owned()) {
            Some(earlier) => Err(format!("id: {} is also at {earlier}", item.id())),
            None => Ok(item),
        }
    }
}

fn item(kind: Option<Kind>, mut fields: Map<String, Value>, expected: Expected<'_>) -> Result<Item, String> {
    let (kind, tier) = match (expected, kind.or_else(|| Kind::of(|name| fields.contains_key(name)))) {
        (Expected::Own(own, _), Some(other)) if own != other => {
            return Err(format!("it is not one of the {own}s, but of the {other}s"));
        }
        (Expected::Own(kind, owner), _) => {
            fields.entry(kind.owner_field()).or_insert_with(|| owner.as_str().into());
            (kind, TrustTier::Probationary)
        }
        (Expected::Network(tier), Some(kind)) => (kind, tier),
        (Expected::Network(_), None) => {
            return Err(
                "it names no provider, participant or display_name, so it could be anything".to_owned()
            );
        }
    };
    let item = match kind {
        Kind::Participant => return participants::read(&fields, tier).map(Item::Participant),
        Kind::Offering => typed(&fields).map(Item::Offering),
        Kind::Need => typed(&fields).map(Item::Need),
    };
    item.map_err(|problem| problem.to_string())
}

/// Spreadsheets still save CSV in the machine's own code page, which nothing in the file names.
fn decode(
    bytes: &[u8],
    named: Option<&'static Encoding>,
    warnings: &mut Vec<String>,
) -> anyhow::Result<String> {
    ensure!(
        !bytes.starts_with(b"PK\x03\x04") && !bytes.starts_with(b"\xd0\xcf\x11\xe0"),
        "it is a workbook; save it as CSV"
    );
    let problem = match text::decode(bytes) {
        Ok(text) => return Ok(text.trim_start_matches('\u{feff}').to_owned()),
        Err(problem) => problem,
    };
    let encoding = named.unwrap_or_else(|| {
        let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
        detector.feed(bytes, true);
        detector.guess(None, chardetng::Utf8Detection::Deny)
    });
    let is_marked = Encoding::for_bom(bytes).is_some();
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(bytes)
        .filter(|_| !is_marked)
        .ok_or(problem)?;
    if let Some(word) = text
        .split([' ', ',', ';', '\t', '\n', '\r', '"'])
        .find(|word| !word.is_ascii())
        .filter(|_| named.is_none())
    {
        let name = encoding.name();
        warnings.push(format!(
            "it is not Unicode, and is read as {name}, as in {:?}; if that is wrong, give --encoding",
            text::shorten(word, 30)
        ));
    }
    Ok(text.into_owned())
}
