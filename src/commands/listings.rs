//! `sep offerings` and `sep needs`.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::import::{self, Loading};
use super::{Remote, paging};
use crate::listing_files;
use crate::listings::offering_row;
use crate::terminal::{Output, field, say};

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Offering,
    Need,
}

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Register all that some files hold, in place of any with their ids, or none
    Register {
        /// JSON, JSON Lines or CSV, or - for standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        loading: Loading,
    },
    /// Search those that are open
    List {
        #[command(flatten)]
        criteria: Criteria,
        #[command(flatten)]
        remote: Remote,
    },
    /// Remove one of your own
    Remove {
        id: String,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(clap::Args, serde::Serialize)]
pub(super) struct Criteria {
    /// Words in the title, the description or the capabilities
    text: Option<String>,
    #[arg(long)]
    capability: Option<String>,
    #[arg(long)]
    sector: Option<String>,
    #[arg(long)]
    region: Option<String>,
    /// Whose; with your own, those that are closed too
    #[arg(long)]
    participant: Option<String>,
}

pub(super) async fn run(kind: Kind, command: Command, output: Output) -> anyhow::Result<()> {
    match command {
        Command::Register { files, loading } => {
            let kind = match kind {
                Kind::Offering => listing_files::Kind::Offering,
                Kind::Need => listing_files::Kind::Need,
            };
            import::register(kind, &files, &loading, output).await
        }
        Command::List { criteria, remote } => list(kind, &json!(criteria), &remote, output).await,
        Command::Remove { id, remote } => {
            let client = remote.client().await?;
            match kind {
                Kind::Offering => client.remove_offering(&id).await?,
                Kind::Need => client.remove_need(&id).await?,
            }
            output.show(&json!({"id": id, "removed": true}), |_| say!("Removed {id}."))
        }
    }
}

async fn list(kind: Kind, search: &Value, remote: &Remote, output: Output) -> anyhow::Result<()> {
    let client = remote.client().await?;
    match kind {
        Kind::Offering => {
            paging::list(
                output,
                |after| client.offerings(search, after),
                ["OFFERING", "PROVIDER", "LEFT", "TITLE"],
                offering_row,
            )
            .await
        }
        Kind::Need => {
            let row = |item: &Value| {
                ["/need/id", "/need/participant", "/status", "/need/capability_matching/capability_sought/0"]
                    .map(|at| field(item, at))
            };
            paging::list(
                output,
                |after| client.needs(search, after),
                ["NEED", "PARTICIPANT", "STATUS", "SOUGHT"],
                row,
            )
            .await
        }
    }
}
