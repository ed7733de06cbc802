//! JSON files: one item, a list, lists wrapped in an object, or any of these one after another, as in JSON Lines.

use std::collections::BTreeMap;

use anyhow::{Context as _, ensure};
use sep_events::json::{Document, MAX_DEPTH};
use serde_json::value::RawValue;

use super::{Found, Kind};

pub(super) fn is_json(text: &str) -> bool {
    let start = text.trim_start();
    // A spreadsheet's title may start with a bracket too.
    start.starts_with('{')
        || start.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(['{', ']']))
}

pub(super) fn read(text: &str) -> anyhow::Result<Vec<Found>> {
    let mut reader =
        Reader { text, ends: text.match_indices('\n').map(|(end, _)| end).collect(), found: Vec::new() };
    let is_whole = |line: &str| serde_json::from_str::<&RawValue>(line).is_ok();
    let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    if lines.next().is_some_and(is_whole) {
        // Each line is read on its own, so that one broken line hides no other's problem.
        for line in text.lines().filter(|line| !line.trim().is_empty()) {
            match serde_json::from_str(line) {
                Ok(value) => reader.take(value)?,
                Err(_) => reader.item(line, None),
            }
        }
    } else {
        for value in serde_json::Deserializer::from_str(text).into_iter() {
            reader.take(value.context("it is not JSON")?)?;
        }
    }
    Ok(reader.found)
}

struct Reader<'a> {
    text: &'a str,
    /// Where each line ends.
    ends: Vec<usize>,
    found: Vec<Found>,
}

impl<'a> Reader<'a> {
    fn take(&mut self, value: &'a RawValue) -> anyhow::Result<()> {
        let list = |value: &'a RawValue| serde_json::from_str::<Vec<&RawValue>>(value.get()).ok();
        if let Some(items) = list(value) {
            for item in items {
                self.item(item.get(), None);
            }
            return Ok(());
        }
        let fields: BTreeMap<String, &RawValue> = serde_json::from_str(value.get()).unwrap_or_default();
        let wrapped = |kind: &Kind| Some((*kind, *fields.get(&format!("{kind}s"))?));
        let lists: Vec<_> =
            Kind::ALL.iter().filter_map(wrapped).filter(|_| !fields.contains_key("id")).collect();
        if lists.is_empty() {
            self.item(value.get(), None);
            return Ok(());
        }
        for (name, value) in &fields {
            let has_items =
                list(value).is_some_and(|items| items.iter().any(|item| item.get().starts_with('{')));
            let is_read = lists.iter().any(|(kind, _)| format!("{kind}s") == *name);
            ensure!(
                is_read || !has_items,
                "the list {name:?} would be lost; expected offerings, needs or participants"
            );
        }
        for (kind, items) in lists {
            let items = list(items).with_context(|| format!("{kind}s: expected a list"))?;
            for item in items {
                self.item(item.get(), Some(kind));
            }
        }
        Ok(())
    }

    /// `item` is a part of the file's text, so its address gives its line.
    fn item(&mut self, item: &'a str, kind: Option<Kind>) {
        let offset = item.as_ptr().addr().saturating_sub(self.text.as_ptr().addr());
        let fields = Document::parse_text(item, MAX_DEPTH).map(|document| document.fields);
        let line = self.ends.partition_point(|end| *end < offset) + 1;
        self.found.push(Found { line, kind, fields: fields.map_err(|problem| problem.to_string()) });
    }
}
