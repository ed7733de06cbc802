//! `sep adapter`: runs one payment rail's adapter as a process of its own.

use std::path::PathBuf;

use anyhow::Context as _;
use sep_nats::{Connection, DurableConsumer};
use sep_rails::{RailKind, Runner};
use serde_json::json;

use super::Remote;
use crate::node::{NatsOptions, interrupted, journal_folder};
use crate::secret_sources::{read_adapter_config, secret_option};
use crate::terminal::{Output, say};

#[derive(clap::Args)]
pub(super) struct Options {
    /// card, agent-payment, open-banking or usdc
    rail: RailKind,
    /// The rail's settings
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The exchange's NATS server; @FILE reads its URL from a file
    #[arg(long, value_name = "URL", env = "SEP_NATS_URL", hide_env_values = true)]
    nats: String,
    /// The folder for the adapter's journal, if not `adapter-RAIL`
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// The agent's private key, if it is not in the credentials file
    #[arg(long, value_name = "FILE", env = "SEP_KEY")]
    key: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    access: NatsOptions,
}

pub(super) async fn run(options: Options, output: Output) -> anyhow::Result<()> {
    let Options { rail, config, nats, data, key, remote, access } = options;
    let (config, exchange) = (read_adapter_config(rail, &config)?, remote.fresh_client(key.as_deref())?);
    // These calls fail at start-up, not at the first payment, if the agent lacks a key, a login or enrolment
    // for the rail.
    exchange.sign(&json!({}))?;
    exchange
        .account("sep-exchange", rail.as_str())
        .await
        .with_context(|| format!("acting as an adapter of {rail}"))?;

    let runner = Runner::prepare(config, exchange, &data.unwrap_or_else(|| journal_folder(rail))).await?;
    let (connection, interrupted) =
        (Connection::open(&secret_option(&nats).context("--nats")?, access.access()?).await?, interrupted()?);
    let requests = DurableConsumer::of_rail(connection, runner.rail());
    let url = runner.address().map(|address| format!("http://{address}"));
    output.show(&json!({"url": url}), |_| {
        say!("The {rail} adapter is ready{}", url.iter().flat_map(|url| [" at ", url]).collect::<String>())
    })?;
    tokio::select! {
        never = runner.run(requests) => match never {},
        outcome = interrupted => outcome,
    }
}
