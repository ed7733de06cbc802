//! Makes a document in the protocol's schema of each row of a table.

use std::collections::BTreeMap;

use anyhow::{Context as _, bail, ensure};
use sep_events::listing::Quantity;
use sep_events::money::Money;
use serde_json::{Map, Value, json};

use super::dates::{self, DateOrder};
use super::numbers::{self, DecimalMark};
use super::sheet::{Sheet, name};
use super::{Found, Kind, Notation};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Text,
    /// One of a schema's fixed values, in any case.
    Name,
    List,
    Day,
    Count,
    /// With the column `unit`.
    Amount,
    /// With the column `currency`.
    Price,
    /// It is read with another column.
    Part,
}

/// A heading, how its cells are written, and where they go in the document.
type Column = (&'static str, Form, &'static str);

const LISTING: [Column; 9] = [
    ("id", Form::Text, "id"),
    ("type", Form::Name, "type"),
    ("status", Form::Name, "status"),
    ("visibility", Form::Name, "visibility"),
    ("title", Form::Text, "title"),
    ("description", Form::Text, "description"),
    ("sectors", Form::List, "capability_matching/sector_tags"),
    ("excluded_sectors", Form::List, "constraints/excluded_sectors"),
    ("unit", Form::Part, ""),
];
const OFFERING: [Column; 9] = [
    ("provider", Form::Text, "provider"),
    ("capabilities", Form::List, "capability_matching/capability_outputs"),
    ("amount", Form::Amount, "capability_matching/capacity_available"),
    ("regions", Form::List, "constraints/geographic"),
    ("available_from", Form::Day, "constraints/timing/available_from"),
    ("available_until", Form::Day, "constraints/timing/available_until"),
    ("max_chain_length", Form::Count, "constraints/chain_participation/max_chain_length"),
    ("price", Form::Price, "sep:price"),
    ("currency", Form::Part, ""),
];
const NEED: [Column; 10] = [
    ("participant", Form::Text, "participant"),
    ("capabilities", Form::List, "capability_matching/capability_sought"),
    ("amount", Form::Amount, "sep:quantity"),
    ("regions", Form::List, "constraints/geographic/accepted_regions"),
    ("excluded_regions", Form::List, "constraints/geographic/excluded_regions"),
    ("excluded_participants", Form::List, "constraints/excluded_participants"),
    ("needed_after", Form::Day, "constraints/timing/needed_after"),
    ("needed_by", Form::Day, "constraints/timing/needed_by"),
    ("max_chain_length", Form::Count, "capability_matching/max_chain_length"),
    ("min_exchanges_completed", Form::Count, "constraints/provider_requirements/min_exchanges_completed"),
];
const PARTICIPANT: [Column; 5] = [
    ("id", Form::Text, "id"),
    ("display_name", Form::Text, "display_name"),
    ("trust_tier", Form::Name, "trust_tier"),
    ("sectors", Form::List, "sectors"),
    ("regions", Form::List, "regions"),
];
const OTHER_NAMES: [(&str, &str); 6] = [
    ("capability", "capabilities"),
    ("quantity", "amount"),
    ("units", "unit"),
    ("sector", "sectors"),
    ("region", "regions"),
    ("tier", "trust_tier"),
];

/// One row's cells that are not empty, by their heading.
type Cells<'a> = BTreeMap<&'static str, &'a str>;

struct Table {
    kind: Kind,
    /// The column under each heading of the sheet, if it is one of ours.
    columns: Vec<Option<Column>>,
    mark: Option<DecimalMark>,
    order: Option<DateOrder>,
}

pub(super) fn read(
    sheet: &Sheet,
    expected: Option<Kind>,
    notation: Notation,
    warnings: &mut Vec<String>,
) -> anyhow::Result<Vec<Found>> {
    let named = Kind::of(|name| sheet.headings.iter().any(|heading| heading == name));
    let kind = named
        .or(expected)
        .context("it has no column provider, participant or display_name, so it could hold anything")?;
    let columns = recognise(sheet, kind, warnings)?;
    let all = |forms: &'static [Form]| {
        let cells = sheet.rows.iter().flat_map(|(_, cells)| columns.iter().zip(cells));
        cells
            .filter(move |(column, _)| column.is_some_and(|(_, form, _)| forms.contains(&form)))
            .map(|(_, cell)| cell.as_str())
    };
    let numbers = || all(&[Form::Amount, Form::Price]).map(|cell| numbers::split(cell).0);
    // A spreadsheet that writes decimal commas does not part its cells with them.
    let is_usual = sheet.separator == b','
        && numbers().all(|number| numbers::read(number, None).is_ok() || !number.contains('.'));
    let shown = match DecimalMark::shown_by(numbers()) {
        // The separator says one thing and a number the other.
        Some(DecimalMark::Comma) if sheet.separator == b',' => None,
        shown => shown.or(is_usual.then_some(DecimalMark::Point)),
    };
    let mark = notation.decimal.or(shown);
    let order = notation.dates.or_else(|| DateOrder::shown_by(all(&[Form::Day])));

    let has_rows = |cell: &String| {
        cell.contains('\n')
            && cell.bytes().filter(|byte| *byte == sheet.separator).count() + 1 >= columns.len()
    };
    warnings.extend(sheet.rows.iter().filter(|(_, cells)| cells.iter().any(has_rows)).map(|(line, _)| {
        format!("line {line} has a cell of several lines; if those are rows, take out the quote that it starts with")
    }));

    let table = Table { kind, columns, mark, order };
    let found = |(line, cells): &(usize, Vec<String>)| Found {
        line: *line,
        kind: Some(kind),
        fields: table.document(&sheet.headings, cells),
    };
    Ok(sheet.rows.iter().map(found).collect())
}

fn recognise(sheet: &Sheet, kind: Kind, warnings: &mut Vec<String>) -> anyhow::Result<Vec<Option<Column>>> {
    let known = match kind {
        Kind::Participant => PARTICIPANT.to_vec(),
        Kind::Offering => [&LISTING[..], &OFFERING].concat(),
        Kind::Need => [&LISTING[..], &NEED].concat(),
    };
    let mut columns = Vec::new();
    for heading in &sheet.headings {
        let meant = OTHER_NAMES
            .iter()
            .find(|(other, _)| other == heading)
            .map_or(heading.as_str(), |(_, meant)| meant);
        let column = known.iter().copied().find(|(name, ..)| name.replace('_', "") == meant.replace('_', ""));
        ensure!(column.is_none() || !columns.contains(&column), "it has two columns for {meant}");
        if column.is_none() && !heading.is_empty() {
            // A limit under a misspelt heading would be dropped from every row.
            if let Some((near, ..)) = known
                .iter()
                .find(|(name, ..)| strsim::damerau_levenshtein(name, heading) <= (name.len() / 4).min(2))
            {
                bail!("it has a column {heading}; name it {near}, or something unlike it to have it ignored");
            }
            warnings.push(format!("the column {heading} is ignored"));
        }
        columns.push(column);
    }
    Ok(columns)
}

impl Table {
    /// Returns the row's document, or all that is wrong with it.
    fn document(&self, headings: &[String], row: &[String]) -> Result<Map<String, Value>, String> {
        let is_headless = |(index, cell): &(usize, &String)| {
            !cell.is_empty() && *index > 0 && headings.get(*index).is_none_or(String::is_empty)
        };
        if let Some((_, cell)) = row.iter().enumerate().find(is_headless) {
            return Err(format!(
                "{cell:?} is under no heading; put quotes around a cell that holds the separator"
            ));
        }
        let filled = || {
            self.columns
                .iter()
                .zip(row)
                .filter_map(|(column, cell)| Some((column.as_ref()?, cell.as_str())))
                .filter(|(_, cell)| !cell.is_empty())
        };
        let cells: Cells<'_> = filled().map(|((heading, ..), cell)| (*heading, cell)).collect();
        let (mut document, mut problems) = (self.defaults(&cells), Vec::new());
        for ((heading, form, path), cell) in filled().filter(|((_, form, _), _)| *form != Form::Part) {
            match self.value(*form, cell, &cells) {
                Ok(value) => put(&mut document, path, value),
                Err(problem) => problems.push(format!("{heading}: {problem}")),
            }
        }
        for [from, until] in [["available_from", "available_until"], ["needed_after", "needed_by"]] {
            let day = |heading| dates::read(cells.get(heading)?, self.order).ok();
            if day(from).zip(day(until)).is_some_and(|(first, last)| last < first) {
                problems.push(format!("{until}: it is before {from}"));
            }
        }
        let required: &[_] = match self.kind {
            Kind::Participant => &["id", "display_name"],
            Kind::Offering => &["id", "capabilities", "amount"],
            Kind::Need => &["id", "capabilities"],
        };
        problems.extend(
            required
                .iter()
                .filter(|heading| !cells.contains_key(*heading))
                .map(|heading| format!("{heading}: it is missing")),
        );
        if problems.is_empty() { Ok(document) } else { Err(problems.join("; ")) }
    }

    fn defaults(&self, cells: &Cells<'_>) -> Map<String, Value> {
        let defaults = match self.kind {
            Kind::Participant => json!({}),
            Kind::Offering => json!({"type": "service", "status": "available"}),
            Kind::Need => {
                json!({"type": "service", "status": "active", "description": cells.get("title").or(cells.get("capabilities"))})
            }
        };
        defaults.as_object().cloned().unwrap_or_default()
    }

    fn value(&self, form: Form, cell: &str, cells: &Cells<'_>) -> Result<Value, String> {
        Ok(match form {
            Form::Text | Form::Part => json!(cell),
            Form::Name => json!(name(cell)),
            Form::List => {
                cell.split([';', ',', '|', '\n']).map(str::trim).filter(|item| !item.is_empty()).collect()
            }
            Form::Day => json!(dates::read(cell, self.order)?),
            Form::Count => {
                let number = numbers::read(cell, self.mark)?;
                let whole = number
                    .split_once('.')
                    .filter(|(_, rest)| rest.trim_matches('0').is_empty())
                    .map_or(&*number, |(whole, _)| whole);
                json!(whole.parse::<u32>().map_err(|_| format!("expected a whole number, found {cell:?}"))?)
            }
            Form::Amount => self.amount(cell, cells.get("unit").copied())?,
            Form::Price => json!(self.price(cell, cells.get("currency").copied())?),
        })
    }

    fn amount(&self, cell: &str, unit: Option<&str>) -> Result<Value, String> {
        let (number, words) = numbers::split(cell);
        let is_multiple =
            ["k", "m", "thousand", "million", "dozen", "%", "+"].contains(&&*words.to_lowercase());
        if is_multiple
            || !cell.starts_with(number)
            || !words.is_empty() && unit.is_some_and(|unit| !unit.eq_ignore_ascii_case(words))
        {
            return Err(format!("expected a plain number, with its unit in the column unit, found {cell:?}"));
        }
        let plain = numbers::read(number, self.mark)?;
        let is_exact =
            plain.split_once('.').is_none_or(|(_, fraction)| fraction.trim_end_matches('0').len() <= 3);
        let amount = plain.parse().ok().and_then(Quantity::new).filter(|_| is_exact);
        let amount = amount.ok_or_else(|| {
            format!("expected at most 10^12, with at most three decimal places, found {cell:?}")
        })?;
        Ok(
            json!({"amount": amount, "unit": unit.or(Some(words).filter(|words| !words.is_empty())).unwrap_or("units").to_lowercase()}),
        )
    }

    fn price(&self, cell: &str, currency: Option<&str>) -> Result<Money, String> {
        let code = |text: &str| match text {
            "£" => Some("GBP".to_owned()),
            "€" => Some("EUR".to_owned()),
            // Many currencies share these.
            "" | "$" | "¥" => None,
            other => Some(other.to_uppercase()),
        };
        let (number, sign) = numbers::split(cell);
        let currency = match (code(sign), currency.and_then(code)) {
            (Some(one), Some(other)) if one != other => return Err(format!("{cell} is not in {other}")),
            (one, other) => one.or(other).ok_or("it needs the column currency, with a code such as GBP")?,
        };
        let is_its_sign = match sign {
            "$" => currency.ends_with('D') || ["ARS", "BRL", "CLP", "COP", "MXN"].contains(&&*currency),
            "¥" => ["CNY", "JPY"].contains(&&*currency),
            _ => true,
        };
        if !is_its_sign {
            return Err(format!("{cell} is not in {currency}"));
        }
        let read = |plain: String| {
            Ok::<_, sep_events::text::Malformed>(Money { value: plain.parse()?, currency: currency.parse()? })
        };
        let price = read(numbers::read(number, self.mark)?).map_err(|problem| problem.to_string())?;
        price.check_payable().map(|()| price).map_err(|problem| problem.to_string())
    }
}

fn put(object: &mut Map<String, Value>, path: &str, value: Value) {
    match path.split_once('/') {
        None => drop(object.insert(path.to_owned(), value)),
        Some((first, rest)) => {
            if let Value::Object(inner) = object.entry(first).or_insert_with(|| json!({})) {
                put(inner, rest, value);
            }
        }
    }
}
