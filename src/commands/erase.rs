//! `sep erase`.

use std::io;

use sep_events::id::{ChainId, ParticipantId};
use serde_json::{Value, json};

use super::Remote;
use crate::terminal::{Output, field, items, say, table};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Erase everyone's texts, deliverables and notes in a chain
    Chain {
        chain: ChainId,
        #[command(flatten)]
        options: Options,
    },
    /// Erase all that a suspended participant has stored, in every chain and outside them
    Participant {
        participant: ParticipantId,
        #[command(flatten)]
        options: Options,
    },
    /// List the orders that still wait
    List(Remote),
}

#[derive(clap::Args)]
pub(super) struct Options {
    /// Only say what would be erased, and what would have to wait
    #[arg(long)]
    dry_run: bool,
    /// Drop the order, if it still waits
    #[arg(long, conflicts_with = "dry_run")]
    cancel: bool,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    match command {
        Command::Chain { chain, options } => erase(&json!({"chain_id": chain}), &options, output).await,
        Command::Participant { participant, options } => {
            erase(&json!({"participant_id": participant}), &options, output).await
        }
        Command::List(remote) => {
            let orders = remote.client().await?.erasures().await?.items;
            let row = |order| ["/ordered_at", "/chain_id", "/participant_id"].map(|at| field(order, at));
            match output {
                Output::Json => orders.iter().try_for_each(|order| output.show(order, |_| Ok(()))),
                Output::Readable if orders.is_empty() => Ok(say!("No order waits.")?),
                Output::Readable => {
                    table(["ORDERED", "CHAIN", "PARTICIPANT"], orders.iter().map(row))?;
                    Ok(say!("To see what an order waits for, give it again with --dry-run.")?)
                }
            }
        }
    }
}

async fn erase(subject: &Value, options: &Options, output: Output) -> anyhow::Result<()> {
    let client = options.remote.client().await?;
    if options.cancel {
        client.cancel_erasure(subject).await?;
        return output.show(subject, |_| say!("The order is dropped. What it had erased stays erased."));
    }
    loop {
        let progress = client.erase(subject, options.dry_run).await?;
        output.show(&progress, |progress| describe(subject, progress, options.dry_run))?;
        if options.dry_run || !is_set(&progress, "has_more") {
            return Ok(());
        }
    }
}

fn is_set(progress: &Value, flag: &str) -> bool {
    progress.get(flag).is_some_and(|value| value == true)
}

fn describe(subject: &Value, progress: &Value, is_dry_run: bool) -> io::Result<()> {
    let (erased, owner) = (items(progress, "/erased"), subject.get("participant_id").and_then(Value::as_str));
    let (verb, whose) = (if is_dry_run { "Would erase" } else { "Erased" }, owner.unwrap_or("everyone"));
    for chain in erased {
        say!("{verb} what {whose} stored in {}.", field(chain, ""))?;
    }
    if is_set(progress, "has_more") {
        return if is_dry_run { say!("There are more chains.") } else { Ok(()) };
    }
    for chain in items(progress, "/waiting") {
        say!("{} must wait: {}.", field(chain, "/chain_id"), field(chain, "/reason"))?;
    }
    match (is_set(progress, "is_done"), owner) {
        (true, Some(_)) => {
            say!("{verb} its listings' descriptions, its accounts and its people's addresses.")
        }
        (true, None) if erased.is_empty() => say!("The chain has nothing stored outside the log."),
        (false, _) if !is_dry_run => {
            say!("The exchange keeps the order, and erases the rest when it may. See: sep erase list")
        }
        _ => Ok(()),
    }?;
    if is_dry_run {
        say!("Nothing has changed.")
    } else {
        say!("Text that was sent inline stays in the log.")
    }
}
