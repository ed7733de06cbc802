//! `sep doctor`, `sep backup` and `sep restore`.

use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::json;
use url::Url;

use super::Output;
use crate::node::{self, Storage, Verdict};
use crate::terminal::say;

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
    let findings = node::examine(storage, monitors).await;
    for finding in &findings {
        output.show(finding, |finding| {
            say!("{:<8} {:<9} {}", finding.verdict, finding.check, finding.detail)
        })?;
    }
    Ok(if findings.iter().any(|finding| finding.verdict == Verdict::Failure) {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    })
}

pub(super) async fn back_up(Backup { folder, storage }: &Backup, output: Output) -> anyhow::Result<()> {
    let head = node::back_up(storage, folder).await?;
    output.show(&json!({"head": head}), |_| {
        say!("{} has {} events, with the secrets and the key.", folder.display(), head.sequence)
    })
}

pub(super) async fn restore(Backup { folder, storage }: &Backup, output: Output) -> anyhow::Result<()> {
    let head = node::restore(folder, storage).await?;
    output.show(&json!({"head": head}), |_| {
        say!("Verified and restored {} events. `sep serve` carries on from there.", head.sequence)
    })
}
