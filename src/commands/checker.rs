//! `sep checker` and `sep deliverable`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context as _;
use sep_checker::{Checker, Sandbox, evaluate_from_stdin};
use serde_json::json;

use super::Remote;
use crate::input::read_object;
use crate::node::interrupted;
use crate::terminal::{Output, field, items, say};

#[derive(clap::Args)]
pub(super) struct Options {
    /// Run scripts too, under bubblewrap; without this they are left for another checker
    #[arg(long)]
    scripts: bool,
    /// The Python that scripts run in
    #[arg(long, value_name = "FILE", default_value = "/usr/bin/python3", requires = "scripts")]
    python: PathBuf,
    #[arg(long, value_name = "FILE", default_value = "bwrap", requires = "scripts")]
    bubblewrap: PathBuf,
    /// How many deliveries to check at once
    #[arg(long, value_name = "N", default_value = "2")]
    jobs: NonZeroUsize,
    /// Be the process in which a checker runs one declarative check
    #[arg(long, hide = true)]
    evaluate: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Subcommand)]
pub(super) enum Deliverable {
    /// Store a JSON object for an edge that has checks, and report the edge as delivered
    Send {
        chain: String,
        edge: String,
        file: PathBuf,
        #[command(flatten)]
        remote: Remote,
    },
    /// Print what was delivered on an edge
    Show {
        chain: String,
        edge: String,
        /// Print the sealed output of the check that failed instead
        #[arg(long)]
        check_output: bool,
        #[command(flatten)]
        remote: Remote,
    },
}

pub(super) async fn run(options: Options, output: Output) -> anyhow::Result<ExitCode> {
    if options.evaluate {
        return Ok(evaluate_from_stdin()?);
    }
    let (exchange, interrupted) = (options.remote.fresh_client(None)?, interrupted()?);
    // These calls fail at start-up, not at the first delivery, if the agent lacks a key, a login or the
    // scope.
    exchange.sign(&json!({}))?;
    exchange.awaited_checks(false).await?;
    let sandbox = if options.scripts {
        Some(
            Sandbox::prepare(&options.bubblewrap, &options.python)
                .await
                .context("no script will be run, since the sandbox cannot be set up")?,
        )
    } else {
        None
    };
    let url = options.remote.url(&options.remote.credentials()?.1);
    output.show(&json!({"url": url}), |_| say!("The checker is ready, for {url}"))?;
    let checker = Checker {
        exchange,
        sandbox,
        evaluator: (std::env::current_exe()?, &["checker", "--evaluate"]),
        jobs: options.jobs.get(),
    };
    tokio::select! {
        refused = checker.run() => match refused? {},
        outcome = interrupted => outcome.map(|()| ExitCode::SUCCESS),
    }
}

pub(super) async fn deliverable(command: Deliverable, output: Output) -> anyhow::Result<()> {
    match command {
        Deliverable::Send { chain, edge, file, remote } => {
            let (result, client) = (read_object(&file)?.into(), remote.client().await?);
            let (hash, now) =
                (client.store_deliverable(&chain, &edge, &result).await?, sep_client::Timestamp::now());
            let completion = json!({"message_type": "ExecutionCompletion", "chain_id": chain, "edge_id": edge, "completed_at": now, "sep:deliverable_hash": hash});
            output.show(&client.submit(&completion).await?, |answer| {
                say!("{hash} is {}.", field(answer, "/processing_status"))
            })
        }
        Deliverable::Show { chain, edge, check_output, remote } => {
            let client = remote.client().await?;
            let (shown, at) = (
                client.chain(&chain).await?,
                if check_output { "/check/output_hash" } else { "/check/deliverable_hash" },
            );
            let hash = items(&shown, "/edges")
                .iter()
                .find(|found| field(found, "/id") == edge)
                .map(|edge| field(edge, at));
            let hash = hash
                .filter(|hash| !hash.is_empty())
                .with_context(|| format!("{edge} has nothing of the kind"))?;
            Output::Json.show(&client.deliverable(&chain, &edge, &hash).await?, |_| Ok(()))
        }
    }
}
