//! `sep audit export`.

use sep_client::Client;
use std::fs::File;
use std::io::{BufWriter, Write as _};
use std::os::unix::fs::{FileExt as _, OpenOptionsExt as _};
use std::path::PathBuf;

use anyhow::{Context as _, bail, ensure};
use indicatif::ProgressBar;
use sep_events::event::{Head, MAX_EVENT_BYTES};
use sep_verifier::{Policy, SignedCheckpoint, read_event};
use serde_json::json;

use super::witnesses;
use crate::commands::Remote;
use crate::input::read_policy;
use crate::terminal::{Output, say};

#[derive(clap::Args)]
pub(in crate::commands) struct Options {
    /// The events go here, one a line, and the checkpoint in FILE.checkpoint
    file: PathBuf,
    /// Stop at the last event that these witnesses vouch for, and save their cosignatures in FILE.witnessed
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn run(
    Options { file: path, policy, remote }: &Options,
    output: Output,
) -> anyhow::Result<()> {
    let client = remote.client().await?;
    let witnessed = match policy {
        Some(policy) => witnessed(&client, &read_policy(policy)?).await?,
        None => Vec::new(),
    };
    let checkpoint: SignedCheckpoint = match witnessed.last() {
        Some(last) => last.clone(),
        None => client.checkpoint().await?.parse()?,
    };
    let (size, name) = (checkpoint.claim.size, || path.display().to_string());
    // The log is read before the file is created, so that a caller who may not read it leaves no file behind.
    let first = client.events(0).await?.next().await?.unwrap_or_default();
    let file =
        File::options().read(true).append(true).create(true).mode(0o600).open(path).with_context(name)?;
    file.try_lock().with_context(|| format!("another export is writing {}", name()))?;
    let had = resume(&file, &first).with_context(name)?;
    ensure!(
        had.sequence <= size || policy.is_none(),
        "{} has {} events, and the witnesses vouch for only {size}; try again when they have cosigned more",
        name(),
        had.sequence
    );
    ensure!(
        had.sequence <= size,
        "a rollback: {} has {} events, and the exchange now has {size}",
        name(),
        had.sequence
    );

    let mut events = client.events(had.sequence.saturating_sub(1)).await?;
    let mut next = async || events.next().await?.context("the log ended before its checkpoint did");
    if had != Head::EMPTY && read_event(next().await?)?.head != had {
        bail!("a fork, or another exchange: event {} is not the one in {}", had.sequence, name());
    }
    let (mut writer, progress) = (BufWriter::new(&file), ProgressBar::new(size).with_position(had.sequence));
    for _ in had.sequence..size {
        writeln!(writer, "{}", next().await?).with_context(name)?;
        progress.inc(1);
    }
    writer.flush().and_then(|()| file.sync_all()).with_context(name)?;
    progress.finish_and_clear();

    let note = path.with_added_extension("checkpoint");
    sep_files::replace_private(&note, checkpoint.to_string())
        .with_context(|| format!("writing {}", note.display()))?;
    if policy.is_some() {
        witnesses::save(&witnesses::file_beside(path), &witnessed)?;
    }
    let policy =
        policy.iter().map(|policy| format!(" --policy {}", policy.display())).next().unwrap_or_default();
    output.show(&json!({"events": size, "added": size - had.sequence, "checkpoint": note}), |_| {
        say!("{} has {size} events, {} of them new. To check them:", name(), size - had.sequence)?;
        say!("  sep audit verify {} --checkpoint {}{policy}", name(), note.display())
    })
}

/// Returns the checkpoints that the policy's quorum has cosigned, the newest last. There is at least one.
async fn witnessed(client: &Client, policy: &Policy) -> anyhow::Result<Vec<SignedCheckpoint>> {
    let mut all = witnesses::history(client).await?;
    all.extend(witnesses::latest(client).await?);
    all.retain(|checkpoint| policy.vouches_for(checkpoint).is_some());
    all.sort_by_key(|checkpoint| checkpoint.claim.size);
    let last = all.last().context(
        "the policy's quorum has cosigned no checkpoint of this exchange: either the exchange does not use \
         those witnesses, or they refuse its log because it was rolled back or forked",
    )?;

    // The exchange could keep newer cosignatures to itself, so the witnesses are asked too.
    let mut seen = witnesses::views(policy, &last.claim.origin).await;
    seen.push(("the quorum".to_owned(), last.clone()));
    match witnesses::contradiction(client, seen, &client.checkpoint().await?.parse()?).await? {
        Some(found) => bail!("{}. `sep audit watch --policy` saves the evidence", found.reason),
        None => Ok(all),
    }
}

/// Returns the position of the last whole event in `file`, and truncates any line that an interruption left
/// unfinished.
fn resume(file: &File, first_event: &str) -> anyhow::Result<Head> {
    let length = file.metadata()?.len();
    let start = length.saturating_sub(2 * MAX_EVENT_BYTES as u64 + 4);
    let mut tail = vec![0; usize::try_from(length - start)?];
    file.read_exact_at(&mut tail, start)?;

    let mut lines = tail.rsplit(|byte| *byte == b'\n');
    let (unfinished, last) = (lines.next().unwrap_or_default(), lines.next());
    let head = last
        .map(|line| read_event(String::from_utf8_lossy(line).into_owned()).map(|event| event.head))
        .transpose();
    match head {
        Ok(head) if head.is_some() || start == 0 && first_event.as_bytes().starts_with(unfinished) => {
            file.set_len(length - unfinished.len() as u64)?;
            Ok(head.unwrap_or(Head::EMPTY))
        }
        _ => bail!("it does not end as an export does, so it was left alone; name a new file"),
    }
}
