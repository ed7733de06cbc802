//! The journals of the rails in a node's folder. An adapter that has lost its own may do something twice.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use sep_engine::Registry;
use sep_events::id::AgentId;
use sep_rails::RailKind;
use serde::de::IgnoredAny;

use crate::node::{Storage, journal_folder};

pub(super) fn lost_journals(storage: &Storage, registry: &Registry) -> anyhow::Result<Option<String>> {
    let mut problems = Vec::new();
    for kind in RailKind::ALL {
        let folder = storage.data.join(journal_folder(kind));
        if folder.try_exists()? {
            problems.extend(first_damaged_entry(&folder)?);
        // With a NATS of the operator's, the adapter may run on another node.
        } else if storage.is_private()
            && registry.agent(&AgentId::built_in_adapter(&kind.as_str().parse()?)).is_some()
        {
            problems.push(format!("{} is gone", folder.display()));
        }
    }
    Ok((!problems.is_empty()).then(|| {
        format!(
            "a rail's journal is damaged: {}; copy it from a backup, and compare the payments since with the provider",
            problems.join(", ")
        )
    }))
}

fn first_damaged_entry(folder: &Path) -> io::Result<Option<String>> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.extension().is_none_or(|extension| extension != "json") {
            continue;
        }
        match fs::read(&path) {
            Ok(bytes) if serde_json::from_slice::<IgnoredAny>(&bytes).is_err() => {
                return Ok(Some(format!("{} is not JSON", path.display())));
            }
            // A running adapter may have just removed the entry.
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(None)
}
