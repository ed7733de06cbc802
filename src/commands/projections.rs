//! `sep projections`.

use serde_json::json;

use crate::node::{self, Storage};
use crate::terminal::{Output, report, say};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Build the tables afresh from the log, beside the live ones, and swap them in
    Rebuild(Storage),
}

pub(super) async fn run(Command::Rebuild(storage): Command, output: Output) -> anyhow::Result<()> {
    let head = node::keeping_owner(&storage.data, node::rebuild_projections(&storage)).await?;
    report(output.show(&json!({"head": head}), |_| say!("Rebuilt from {} events.", head.sequence)));
    Ok(())
}
