//! `sep audit`.

mod export;
mod report;
mod verify;
mod watch;
mod witnesses;

use std::io::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context as _;
use sep_events::id::{AgentId, ChainId, ParticipantId};
use sep_events::time::{Date, Timestamp};
use serde_json::{Value, json};

use super::{Remote, feed, paging};
use crate::node::{WitnessOptions, interrupted};
use crate::terminal::{Output, field, say, write_line};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Save the log and a checkpoint, or bring an earlier export up to date
    Export(export::Options),
    /// Check a log or a bundle offline; exit 0 if it is sound, and 1 if not
    Verify(Box<verify::Options>),
    /// Keep checking that the log only grows; exit 1 on a rollback or a fork
    Watch(Box<watch::Options>),
    /// Be a witness: cosign each checkpoint of a log that extends the last, until Ctrl-C
    Witness(Box<WitnessOptions>),
    /// Print the key by which witnesses and policies know this exchange's log
    LogKey(Remote),
    /// Print the exchange's signed checkpoint
    Checkpoint(Remote),
    /// Save the evidence of one chain, which verifies alone
    Bundle {
        chain: ChainId,
        /// Where to write it, if not `CHAIN.bundle.json`
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Find events
    Search(Box<Search>),
    /// Print the deliveries that have a declared value, as CSV
    Deliveries {
        #[command(flatten)]
        period: Period,
        #[command(flatten)]
        remote: Remote,
    },
    /// Print one participant's money in one currency, as CSV that Xero or QuickBooks imports
    #[expect(clippy::doc_markdown, reason = "it is a program's name")]
    Statement(Box<Statement>),
    /// Print the ledger of payments, as CSV
    Ledger {
        #[command(flatten)]
        period: Period,
        #[command(flatten)]
        remote: Remote,
    },
}

#[derive(clap::Args)]
pub(super) struct Search {
    /// What its agents did or had done to them, and all that happened in its chains
    #[arg(long)]
    participant: Option<ParticipantId>,
    /// What it did, or had done to it
    #[arg(long)]
    agent: Option<AgentId>,
    #[arg(long)]
    chain: Option<ChainId>,
    /// Such as payment.captured, or payment.*
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    #[command(flatten)]
    period: Period,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub(super) struct Period {
    /// From the start of this day, or from this time
    #[arg(long, value_name = "WHEN", value_parser = |text: &str| when(text, Date::start))]
    from: Option<Timestamp>,
    /// To the end of this day, or up to this time
    #[arg(long, value_name = "WHEN", value_parser = |text: &str| when(text, Date::end))]
    to: Option<Timestamp>,
}

fn when(text: &str, of_day: fn(Date) -> Timestamp) -> Result<Timestamp, &'static str> {
    text.parse()
        .map(of_day)
        .or_else(|_| text.parse())
        .map_err(|_| "expected a date such as 2030-01-31, or an RFC 3339 time")
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<ExitCode> {
    match command {
        Command::Verify(options) => return verify::run(*options, output),
        Command::Watch(options) => return watch::run(&options, output).await,
        Command::Export(options) => export::run(&options, output).await?,
        Command::Search(search) => find(&search, output).await?,
        Command::Witness(options) => witness(&options, output).await?,
        Command::LogKey(remote) => {
            let key = field(&remote.client().await?.witnessed().await?, "/log_key");
            output.show(&json!({"log_key": key}), |_| say!("{key}"))?;
        }
        Command::Checkpoint(remote) => {
            let checkpoint = remote.client().await?.checkpoint().await?;
            output.show(&json!({"checkpoint": checkpoint}), |_| {
                checkpoint.lines().try_for_each(|line| say!("{line}"))
            })?;
        }
        Command::Bundle { chain, out, remote } => {
            let (bundle, path) = (
                remote.client().await?.bundle(chain.as_str()).await?,
                out.unwrap_or_else(|| format!("{chain}.bundle.json").into()),
            );
            sep_files::replace_private(&path, bundle.to_string())
                .with_context(|| format!("writing {}", path.display()))?;
            output.show(&json!({"bundle": path}), |_| {
                say!("Anyone can check it with: sep audit verify {}", path.display())
            })?;
        }
        Command::Ledger { period, remote } => {
            let [from, to] = period.bounds();
            print(remote.client().await?.ledger(from.as_deref(), to.as_deref()).await?).await?;
        }
        Command::Deliveries { period, remote } => {
            let [from, to] = period.bounds();
            print(remote.client().await?.deliveries(from.as_deref(), to.as_deref()).await?).await?;
        }
        Command::Statement(options) => statement(&options).await?,
    }
    Ok(ExitCode::SUCCESS)
}

async fn witness(options: &WitnessOptions, output: Output) -> anyhow::Result<()> {
    let interrupted = interrupted()?;
    let (key, url, serving) = options.start().await?;
    output.show(&json!({"key": key, "url": url}), |_| {
        say!("# The witness is running. This is its line for a policy:")?;
        say!("witness {} {key} {url}", options.name)
    })?;
    std::io::stdout().flush()?;
    tokio::select! {
        outcome = interrupted => outcome,
        () = serving => anyhow::bail!("the witness can take no more requests"),
    }
}

async fn find(search: &Search, output: Output) -> anyhow::Result<()> {
    let Search { participant, agent, chain, kind, period: Period { from, to }, remote } = search;
    let (client, filter) = (
        remote.client().await?,
        json!({"participant_id": participant, "agent_id": agent, "chain_id": chain, "type": kind, "from": from, "to": to}),
    );
    let show = |item: &Value| {
        let event = item.get("event").unwrap_or(&Value::Null);
        output
            .show(event, |event| feed::describe(field(item, "/sequence").parse().unwrap_or_default(), event))
    };
    paging::each_page(
        0,
        |after| client.search_events(&filter, after),
        |items| items.iter().try_for_each(show),
    )
    .await
}

#[derive(clap::Args)]
pub(super) struct Statement {
    /// A code such as GBP
    currency: String,
    /// Whose, if not your own
    #[arg(long)]
    participant: Option<String>,
    /// Whose columns to write
    #[arg(long, default_value = "xero", value_parser = ["xero", "quickbooks"])]
    format: String,
    /// The order of a date's parts
    #[arg(long, default_value = "ymd", value_parser = ["ymd", "dmy", "mdy"])]
    dates: String,
    #[command(flatten)]
    period: Period,
    #[command(flatten)]
    remote: Remote,
}

async fn statement(
    Statement { currency, participant, format, dates, period, remote }: &Statement,
) -> anyhow::Result<()> {
    let (bounds, currency) = (period.bounds(), currency.to_uppercase());
    let mut options = vec![("currency", &*currency), ("format", format), ("dates", dates)];
    options.extend(
        ["from", "to"].into_iter().zip(&bounds).filter_map(|(name, time)| Some((name, time.as_deref()?))),
    );
    let client = remote.client().await?;
    anyhow::ensure!(
        participant.is_some() || *client.participant_id() != ParticipantId::exchange(),
        "say whose statement, with --participant"
    );
    print(client.statement(participant.as_deref(), &options).await?).await
}

impl Period {
    fn bounds(&self) -> [Option<String>; 2] {
        [self.from, self.to].map(|time| time.map(|time| time.to_string()))
    }
}

async fn print(mut lines: sep_client::Events) -> anyhow::Result<()> {
    while let Some(line) = lines.next().await? {
        write_line(&line)?;
    }
    Ok(std::io::stdout().flush()?)
}
