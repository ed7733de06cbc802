//! `sep import`, and the loading of files that it shares with `offerings register` and `needs register`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context as _, bail};
use indicatif::{ProgressBar, ProgressStyle};
use sep_client::Client;
use sep_client::typed::{Import, Imported, Outcome};
use sep_events::authority::TrustTier;
use serde_json::{Value, json};

use super::Remote;
use crate::listing_files::{Expected, Item, Kind, Notation, Reading, Row};
use crate::terminal::{Output, field, note, say, words};

/// What the exchange takes at once. The bytes leave room for what a node adds when it passes them to the writer.
const PART_ITEMS: usize = 1000;
const PART_BYTES: usize = 800 << 10;

#[derive(clap::Args)]
pub(super) struct Options {
    /// Participants, offerings and needs, as JSON, JSON Lines or CSV
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The tier of each new participant that names none
    #[arg(long, default_value = "probationary")]
    tier: TrustTier,
    /// Enrol each listing's owner that neither the files nor the exchange know, as probationary
    #[arg(long)]
    enrol_owners: bool,
    #[command(flatten)]
    loading: Loading,
}

#[derive(clap::Args)]
pub(super) struct Loading {
    /// Say what would be loaded, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    notation: Notation,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn run(options: &Options, output: Output) -> anyhow::Result<()> {
    let Options { files, tier, enrol_owners, loading } = options;
    let (mut reading, client) =
        (loading.read(files, Expected::Network(*tier))?, loading.remote.client().await?);
    let enrolled = client.typed().participants().all().await?;
    let strangers = reading.strangers(enrolled.iter().map(|profile| &profile.id));
    if *enrol_owners {
        for Row { item, place } in &strangers {
            reading
                .warnings
                .push(format!("{place}: {} is not described, so it is enrolled as probationary", item.id()));
        }
        reading.rows.extend(strangers);
    } else if !strangers.is_empty() {
        note!(
            "Some listings' owners are unknown. Describe them in a file of participants, or add --enrol-owners."
        );
    }
    let loaded = loading.load(&client, reading).await?;
    for (row, outcome) in &loaded {
        outcome.warnings.iter().for_each(|warning| note!("warning: {}: {}", row.place, warning.message));
    }
    for kind in Kind::ALL {
        let count = |is_change| {
            loaded
                .iter()
                .filter(|(row, outcome)| row.item.kind() == *kind && outcome.is_change == is_change)
                .count()
        };
        let (changed, unchanged) = (count(true), count(false));
        output.show(&json!({"kind": kind, "changed": changed, "unchanged": unchanged}), |_| {
            say!(
                "{kind}s: {changed} {}, {unchanged} unchanged",
                if loading.dry_run { "to load" } else { "loaded" }
            )
        })?;
    }
    Ok(())
}

/// Loads one participant's listings, and says how each was understood.
pub(super) async fn register(
    kind: Kind,
    files: &[PathBuf],
    loading: &Loading,
    output: Output,
) -> anyhow::Result<()> {
    let client = loading.remote.client().await?;
    let reading = loading.read(files, Expected::Own(kind, client.participant_id()))?;
    for (Row { item, .. }, outcome) in loading.load(&client, reading).await? {
        let mut document = item.document();
        if let Some(fields) = document.as_object_mut().filter(|_| !outcome.warnings.is_empty()) {
            fields.insert("warnings".to_owned(), json!(outcome.warnings));
        }
        output.show(&document, |document| {
            let verb = if loading.dry_run { "Would register" } else { "Registered" };
            let repeat = if outcome.is_change { "" } else { " That is no change." };
            say!("{verb} {}. {}.{repeat}", item.id(), meaning(&item, &outcome, document))?;
            outcome.warnings.iter().try_for_each(|warning| say!("  warning: {}", warning.message))
        })?;
    }
    Ok(())
}

fn meaning(item: &Item, outcome: &Outcome, document: &Value) -> String {
    let beside = |word: &str, text: String| if text.is_empty() { text } else { format!("{word} {text}") };
    let day = |word, name| beside(word, field(document, &format!("/constraints/timing/{name}")));
    match (item, &outcome.capacity) {
        (Item::Offering(offering), Some(capacity)) => words([
            format!(
                "It offers {} {} of {}",
                capacity.amount,
                capacity.unit,
                offering.capabilities().join(", ")
            ),
            day("from", "available_from"),
            day("until", "available_until"),
            offering.price().map(|price| format!("at {price} each")).unwrap_or_default(),
        ]),
        (Item::Need(need), _) if !need.capabilities().is_empty() => {
            let amount =
                words(["amount", "unit"].map(|part| field(document, &format!("/sep:quantity/{part}"))));
            let amount = if amount.is_empty() { amount } else { format!("{amount} of") };
            words([
                "It seeks".to_owned(),
                amount,
                need.capabilities().join(" or "),
                day("after", "needed_after"),
                day("by", "needed_by"),
            ])
        }
        _ => "It names no capability_matching.capability_sought".to_owned(),
    }
}

impl Loading {
    fn read(&self, files: &[PathBuf], expected: Expected<'_>) -> anyhow::Result<Reading> {
        let mut reading = Reading::default();
        for file in files {
            reading.add_file(file, expected, self.notation)?;
        }
        Ok(reading)
    }

    /// Checks every row, and loads them only if all are sound. Returns them in the files' order.
    async fn load(&self, client: &Client, reading: Reading) -> anyhow::Result<Vec<(Row, Outcome)>> {
        let Reading { rows, mut problems, warnings, .. } = reading;
        for warning in &warnings {
            note!("warning: {warning}");
        }
        let (parts, mut outcomes) = (parts(&rows), BTreeMap::new());

        let progress = Progress::new("Checked", parts.len(), rows.len());
        for part in &parts {
            let checked = client.typed().check_import(&import(&rows, part)).await?;
            for (index, outcome) in in_order(&rows, part, checked) {
                outcomes.entry(index).or_insert(outcome);
            }
            progress.advance(part.len());
        }
        drop(progress);
        let refused = rows.iter().zip(outcomes.values());
        problems.extend(refused.filter_map(|(row, outcome): (_, &Outcome)| {
            Some(format!("{}: {}", row.place, outcome.problem.as_ref()?))
        }));
        if !problems.is_empty() {
            for problem in &problems {
                note!("{problem}");
            }
            bail!(
                "nothing was loaded, because of the {} above",
                if problems.len() == 1 { "row".to_owned() } else { format!("{} rows", problems.len()) }
            );
        }

        let progress = Progress::new("Loaded", parts.len(), rows.len());
        for (done, part) in parts.iter().enumerate().filter(|_| !self.dry_run) {
            let stopped = || {
                format!(
                    "{done} of {} parts were loaded; run the same command again to load the rest",
                    parts.len()
                )
            };
            client.typed().import(&import(&rows, part)).await.with_context(stopped)?;
            progress.advance(part.len());
        }
        Ok(rows.into_iter().zip(outcomes.into_values()).collect())
    }
}

/// Cuts the rows into what the exchange takes at once, as lists of their indexes. A participant's rows stay together if
/// they can. If not, each part has the participant itself, so that it can be checked before any other is loaded.
fn parts(rows: &[Row]) -> Vec<Vec<usize>> {
    let mut sized: Vec<_> = rows
        .iter()
        .enumerate()
        .map(|(index, row)| (row.item.owner(), row.item.kind(), index, row.item.document().to_string().len()))
        .collect();
    sized.sort_unstable();
    let (mut parts, mut part, mut bytes) = (Vec::new(), Vec::new(), 0);
    for own in sized.chunk_by(|one, other| one.0 == other.0) {
        let size: usize = own.iter().map(|(.., size)| size).sum();
        if !part.is_empty() && (part.len() + own.len() > PART_ITEMS || bytes + size > PART_BYTES) {
            parts.push(std::mem::take(&mut part));
            bytes = 0;
        }
        for &(.., index, size) in own {
            if part.len() == PART_ITEMS || bytes + size > PART_BYTES {
                let participant = own
                    .iter()
                    .filter(|(_, kind, ..)| *kind == Kind::Participant)
                    .map(|(.., index, _)| *index);
                parts.push(std::mem::replace(&mut part, participant.collect()));
                bytes = 0;
            }
            part.push(index);
            bytes += size;
        }
    }
    parts.extend(Some(part).filter(|last| !last.is_empty()));
    parts
}

fn import(rows: &[Row], part: &[usize]) -> Import {
    let mut import = Import::default();
    for Row { item, .. } in part.iter().filter_map(|index| rows.get(*index)) {
        match item {
            Item::Participant(_) => import.participants.push(item.document()),
            Item::Offering(offering) => import.offerings.push(offering.clone()),
            Item::Need(need) => import.needs.push(need.clone()),
        }
    }
    import
}

/// Pairs each of a part's rows with its outcome.
fn in_order(rows: &[Row], part: &[usize], imported: Imported) -> impl Iterator<Item = (usize, Outcome)> {
    let mut indexes = part.to_vec();
    indexes.sort_by_key(|index| rows.get(*index).map(|row| row.item.kind()));
    indexes.into_iter().zip([imported.participants, imported.offerings, imported.needs].into_iter().flatten())
}

/// Shows how far a load of several parts has got: as a bar on a terminal, and elsewhere as a line for each part.
struct Progress {
    bar: ProgressBar,
    verb: Option<&'static str>,
}

impl Progress {
    fn new(verb: &'static str, parts: usize, rows: usize) -> Self {
        let bar = if parts > 1 { ProgressBar::new(rows as u64) } else { ProgressBar::hidden() };
        let bar = ProgressStyle::with_template(&format!("{verb} {{wide_bar}} {{pos}} of {{len}}"))
            .into_iter()
            .fold(bar, ProgressBar::with_style);
        Self { verb: (parts > 1 && bar.is_hidden()).then_some(verb), bar }
    }

    fn advance(&self, rows: usize) {
        self.bar.inc(rows as u64);
        if let Some((verb, all)) = self.verb.zip(self.bar.length()) {
            note!("{verb} {} of {all} rows.", self.bar.position().min(all));
        }
    }
}
