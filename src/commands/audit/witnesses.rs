//! What `export`, `verify` and `watch` do with a policy.

use std::fs::File;
use std::io::{BufRead as _, BufReader, Read as _};
use std::path::{Path, PathBuf};

use anyhow::Context as _;
use sep_client::{Client, Error};
use sep_verifier::{Cosignature, Policy, Proof, SignedCheckpoint};
use sep_witness::Remote;
use serde::Deserialize as _;
use serde_json::{Value, json};

use crate::terminal::note;

const PROOF_TRIES: usize = 3;
/// A century of hourly checkpoints.
const MAX_HISTORY: usize = 1_000_000;
const MAX_HISTORY_BYTES: u64 = 1 << 30;

/// Why an exchange cannot be believed, with the checkpoint that its own contradicts.
pub(super) struct Contradiction {
    pub reason: String,
    pub witnessed: SignedCheckpoint,
}

/// Fetches the last checkpoint that the exchange says was cosigned.
pub(super) async fn latest(client: &Client) -> Result<Option<SignedCheckpoint>, Error> {
    Ok(client.witnessed().await?.get("latest").and_then(|note| SignedCheckpoint::deserialize(note).ok()))
}

/// Fetches the cosigned checkpoints that the exchange has kept.
pub(super) async fn history(client: &Client) -> anyhow::Result<Vec<SignedCheckpoint>> {
    let (mut all, mut next) = (Vec::new(), Some(0));
    while let Some(after) = next {
        let page = client.witnessed_history(after).await?;
        all.extend(Vec::<SignedCheckpoint>::deserialize(Value::from(page.items))?);
        anyhow::ensure!(all.len() <= MAX_HISTORY, "the exchange has over {MAX_HISTORY} cosigned checkpoints");
        next = page.next.filter(|next| *next > after && *next <= MAX_HISTORY as u64);
    }
    Ok(all)
}

/// Asks each witness that has a URL what it has cosigned. One that cannot be asked gets a warning.
pub(super) async fn views(policy: &Policy, origin: &str) -> Vec<(String, SignedCheckpoint)> {
    let asking = policy.witnesses.iter().filter(|witness| witness.url.is_some()).map(async |witness| {
        let view = async { Remote::new(witness)?.view(origin).await };
        let warn = |cause: &String| note!("warning: the witness {} cannot be asked: {cause}", witness.name);
        Some((format!("the witness {}", witness.name), view.await.inspect_err(warn).ok()?))
    });
    futures_util::future::join_all(asking).await.into_iter().flatten().collect()
}

/// Requires the exchange to prove that its log extends each of `seen`, which come with who has seen them. `current`
/// must be newer than all of them.
pub(super) async fn contradiction(
    client: &Client,
    seen: Vec<(String, SignedCheckpoint)>,
    current: &SignedCheckpoint,
) -> Result<Option<Contradiction>, Error> {
    for (who, witnessed) in seen {
        if let Err(cause) = check_growth(client, &witnessed, current).await? {
            let reason = format!("this is not the log that {who} cosigned: {cause}");
            return Ok(Some(Contradiction { reason, witnessed }));
        }
    }
    Ok(None)
}

/// Returns why `later` does not extend `earlier`, if it does not.
pub(super) async fn check_growth(
    client: &Client,
    earlier: &SignedCheckpoint,
    later: &SignedCheckpoint,
) -> Result<Result<(), String>, Error> {
    let (from, to) = (earlier.claim.size, later.claim.size);
    let proof = if from < to { proof(client, from, to).await? } else { Some(Proof::default()) };
    let Some(proof) = proof else {
        return Ok(Err(
            "the exchange signs checkpoints, but gives no proof that the log has only grown".to_owned()
        ));
    };
    Ok(earlier.claim.check_grew_into(&later.claim, &proof).map_err(|inconsistency| inconsistency.to_string()))
}

/// Fetches the consistency proof between two sizes of the log. Returns `None` if the exchange withholds the
/// proof although it is healthy enough to sign a checkpoint.
async fn proof(client: &Client, from: u64, to: u64) -> Result<Option<Proof>, Error> {
    for _ in 0..PROOF_TRIES {
        match client.consistency_proof(from, to).await {
            Ok(proof) => return Ok(serde_json::from_value(proof).ok()),
            Err(_) => drop(client.checkpoint().await?),
        }
    }
    Ok(None)
}

pub(super) fn file_beside(export: &Path) -> PathBuf {
    export.with_added_extension("witnessed")
}

/// Writes checkpoints as JSON strings, one a line.
pub(super) fn save(path: &Path, checkpoints: &[SignedCheckpoint]) -> anyhow::Result<()> {
    let lines: String = checkpoints.iter().map(|checkpoint| json!(checkpoint).to_string() + "\n").collect();
    sep_files::replace_private(path, lines).with_context(|| format!("writing {}", path.display()))
}

/// Reads what [`save`] wrote.
pub(super) fn load(path: &Path) -> anyhow::Result<Vec<SignedCheckpoint>> {
    let read = |(number, line): (u64, std::io::Result<String>)| {
        let checkpoint = serde_json::from_str(line?.trim_start_matches('\u{feff}'));
        checkpoint.with_context(|| format!("line {number}"))
    };
    let lines = File::open(path).map(|file| (1..).zip(BufReader::new(file.take(MAX_HISTORY_BYTES)).lines()));
    let is_blank = |line: &std::io::Result<String>| line.as_ref().is_ok_and(|line| line.trim().is_empty());
    let all = lines
        .map_err(anyhow::Error::from)
        .and_then(|lines| lines.filter(|(_, line)| !is_blank(line)).map(read).collect());
    all.with_context(|| path.display().to_string())
}

/// Names the witnesses that have cosigned, for a sentence.
pub(super) fn names(vouched: &[Cosignature]) -> String {
    vouched.iter().map(|cosignature| cosignature.witness.as_str()).collect::<Vec<_>>().join(", ")
}
