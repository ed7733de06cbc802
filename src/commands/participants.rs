//! `sep participants` and `sep grant`.

use std::path::PathBuf;

use anyhow::ensure;
use sep_events::authority::{Scope, TrustTier};
use sep_events::id::{AgentId, ParticipantId};
use serde_json::{Value, json};

use super::spending::SpendingFlags;
use super::{Remote, paging};
use crate::input::{read_object, scope};
use crate::terminal::{Output, field, items, labelled, say};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the participants, in the order of their enrolment
    List(Remote),
    /// Show one participant, with its record
    Show {
        id: ParticipantId,
        #[command(flatten)]
        remote: Remote,
    },
    /// Change a participant, as the operator
    #[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
    Change {
        id: ParticipantId,
        /// The name that people see
        #[arg(long, group = "change")]
        name: Option<String>,
        /// probationary, established or anchor
        #[arg(long, group = "change")]
        tier: Option<TrustTier>,
        /// All of its sectors, with commas between; with no value, it has none
        #[arg(long, group = "change", value_delimiter = ',', num_args = 0..=1)]
        sectors: Option<Vec<String>>,
        /// All of its regions, likewise
        #[arg(long, group = "change", value_delimiter = ',', num_args = 0..=1)]
        regions: Option<Vec<String>>,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(clap::Args)]
pub(super) struct Grant {
    agent: AgentId,
    /// All that it may do, with commas between; losing one ends its tokens
    #[arg(long, value_delimiter = ',', value_parser = scope)]
    scopes: Option<Vec<Scope>>,
    /// A JSON file of delegation limits; with the flags below, it replaces all of the agent's
    #[arg(long, value_name = "FILE")]
    limits: Option<PathBuf>,
    #[command(flatten)]
    spending: SpendingFlags,
    #[command(flatten)]
    remote: Remote,
}

/// Leaves out the fields whose flags were not given, so that they stay as they are.
fn given(mut change: Value) -> Value {
    if let Some(fields) = change.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    change
}

fn joined(participant: &Value, pointer: &str) -> String {
    items(participant, pointer).iter().map(|item| field(item, "")).collect::<Vec<_>>().join(", ")
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    let participant = match command {
        Command::List(remote) => {
            let client = remote.client().await?;
            let row = |each: &Value| {
                let [id, name, tier] = ["/id", "/display_name", "/trust_tier"].map(|at| field(each, at));
                [id, name, tier, joined(each, "/sectors"), joined(each, "/regions")]
            };
            return paging::list(
                output,
                |after| client.participants(after),
                ["ID", "NAME", "TIER", "SECTORS", "REGIONS"],
                row,
            )
            .await;
        }
        Command::Show { id, remote } => remote.client().await?.participant(id.as_str()).await?,
        Command::Change { id, name, tier, sectors, regions, remote } => {
            let (client, change) = (
                remote.client().await?,
                given(
                    json!({"display_name": name, "trust_tier": tier, "sectors": sectors, "regions": regions}),
                ),
            );
            client.change_participant(id.as_str(), &change).await?;
            client.participant(id.as_str()).await?
        }
    };
    output.show(&participant, |participant| {
        say!("{}: {}", field(participant, "/id"), field(participant, "/display_name"))?;
        labelled(&[
            ("tier", field(participant, "/trust_tier")),
            ("sectors", joined(participant, "/sectors")),
            ("regions", joined(participant, "/regions")),
        ])?;
        let mut record = participant.get("track_record").and_then(Value::as_object).into_iter().flatten();
        record.try_for_each(|(name, count)| say!("  {}: {count}", name.replace('_', " ")))
    })
}

pub(super) async fn grant(
    Grant { agent, scopes, limits: file, spending, remote }: &Grant,
    output: Output,
) -> anyhow::Result<()> {
    let limits = spending.added_to(file.as_deref().map(read_object).transpose()?.unwrap_or_default())?;
    // A spending flag alone would silently drop the agent's other limits.
    ensure!(
        file.is_some() || limits.is_empty(),
        "new limits replace all the old ones, so give the others too, with --limits FILE; it may be {{}}"
    );
    ensure!(file.is_some() || scopes.is_some(), "say what changes, with --scopes or --limits");
    let change = given(json!({"scopes": scopes, "delegation_limits": file.as_ref().map(|_| limits)}));
    remote.client().await?.regrant(&agent.to_string(), &change).await?;
    output.show(&change, |_| say!("The grant of {agent} is changed."))
}
