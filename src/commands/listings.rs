//! `sep offerings` and `sep needs`.

use std::path::{Path, PathBuf};

use anyhow::Context as _;
use sep_events::json::{Document, MAX_DEPTH};
use serde_json::{Value, json};

use super::{Remote, paging};
use crate::input::read_text;
use crate::listings::offering_row;
use crate::terminal::{Output, field, say, warnings};

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Offering,
    Need,
}

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Register those in a file, which holds one or a list of them, in place of any with their ids
    Register {
        file: PathBuf,
        #[command(flatten)]
        remote: Remote,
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
        Command::Register { file, remote } => {
            let (documents, client) =
                (read_listings(&file).with_context(|| file.display().to_string())?, remote.client().await?);
            for document in documents {
                let registered = match kind {
                    Kind::Offering => client.register_offering(&document).await,
                    Kind::Need => client.register_need(&document).await,
                };
                let id = field(&document, "/id");
                output.show(&registered.with_context(|| format!("registering {id:?}"))?, |answer| {
                    say!("Registered {id}.")?;
                    warnings(answer)
                })?;
            }
            Ok(())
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

fn read_listings(path: &Path) -> anyhow::Result<Vec<Value>> {
    let text = read_text(path)?;
    if !text.trim_start().starts_with('[') {
        return Ok(vec![Document::parse_text(&text, MAX_DEPTH)?.fields.into()]);
    }
    let items: Vec<&serde_json::value::RawValue> = serde_json::from_str(&text).context("not JSON")?;
    items.iter().map(|item| Ok(Document::parse_text(item.get(), MAX_DEPTH)?.fields.into())).collect()
}
