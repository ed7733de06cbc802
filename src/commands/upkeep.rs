//! `sep doctor`, `sep backup` and `sep restore`.

use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::json;
use url::Url;

use crate::node::{self, Contents, Storage, Verdict};
use crate::terminal::{Output, report, say};

#[derive(clap::Args)]
pub(super) struct Doctor {
    /// A NATS server's monitoring port, to see how often it syncs; may be repeated
    #[arg(long = "monitor", value_name = "URL")]
    monitors: Vec<Url>,
    #[command(flatten)]
    storage: Storage,
}

#[derive(clap::Args)]
pub(super) struct Backup {
    /// The backup's folder. It holds the exchange's key, so keep it as secret
    folder: PathBuf,
    #[command(flatten)]
    storage: Storage,
}

pub(super) async fn doctor(
    Doctor { monitors, storage }: &Doctor,
    output: Output,
) -> anyhow::Result<ExitCode> {
    let findings =
        node::keeping_owner(&storage.data, async { Ok(node::examine(storage, monitors).await) }).await?;
    report(findings.iter().try_for_each(|finding| {
        output.show(finding, |finding| say!("{:<8} {:<9} {}", finding.verdict, finding.check, finding.detail))
    }));
    Ok(if findings.iter().any(|finding| finding.verdict == Verdict::Failure) {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    })
}

pub(super) async fn back_up(Backup { folder, storage }: &Backup, output: Output) -> anyhow::Result<()> {
    let contents = node::keeping_owner(&storage.data, node::back_up(storage, folder)).await?;
    let events = contents.head.sequence;
    show(
        &contents,
        &format!("{} has {events} events, with the secrets and the key.", folder.display()),
        output,
    );
    Ok(())
}

pub(super) async fn restore(Backup { folder, storage }: &Backup, output: Output) -> anyhow::Result<()> {
    let contents = node::keeping_owner(&storage.data, node::restore(folder, storage)).await?;
    let events = contents.head.sequence;
    show(
        &contents,
        &format!("Verified and restored {events} events. `sep serve` carries on from there."),
        output,
    );
    Ok(())
}

fn show(Contents { head, violation }: &Contents, done: &str, output: Output) {
    let violation = violation.as_ref().map(ToString::to_string);
    report(output.show(&json!({"head": head, "violation": violation}), |_| {
        say!("{done}")?;
        violation.iter().try_for_each(|first| {
            say!("Warning: its links and signatures are sound, but an auditor would find this: {first}")
        })
    }));
}
