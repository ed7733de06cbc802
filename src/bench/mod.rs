//! `sep bench`: plays whole chains through the real stack, over HTTP, with every check and disk sync enabled.

mod script;

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context as _, ensure};
use serde::Serialize;
use tokio::task::JoinSet;

use self::script::{Cast, Step};
use crate::credentials::CredentialsFile;
use crate::node::{self, Downloads, Node, OPERATOR_FILE};
use crate::terminal::{Output, field, say};

const CHAINS_ALONE: usize = 10;
const QUERIES: usize = 100;
const PAYMENT_PATIENCE_SECONDS: u64 = 30;
const LIMIT_SCALE: NonZeroU64 = NonZeroU64::MIN.saturating_add(999_999);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// How many three-party chains to play, up to 100,000
    #[arg(long, value_name = "N", default_value_t = 1500, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    chains: u32,
    /// How many of them at once
    #[arg(long, value_name = "N", default_value = "64")]
    connections: NonZeroUsize,
    /// The share of chains that have a payment
    #[arg(long, value_name = "PERCENT", default_value_t = 20, value_parser = clap::value_parser!(u8).range(..=100))]
    hybrid: u8,
    /// A folder on the disk to be measured, for a temporary exchange
    #[arg(long, value_name = "DIR", default_value = ".")]
    disk: PathBuf,
    /// Load this running sandbox instead, which needs a --limit-scale of 1000000
    #[arg(long, requires = "operator")]
    url: Option<String>,
    /// That sandbox's operator.json
    #[arg(long = "as", value_name = "FILE", requires = "url")]
    operator: Option<PathBuf>,
    #[command(flatten)]
    downloads: Downloads,
}

#[derive(Serialize)]
struct Report {
    messages: usize,
    messages_per_second: f64,
    /// This is the figure to compare with and without payments, since a hybrid chain's parties send fewer messages.
    chains_per_second: f64,
    p50_ms: f64,
    p99_ms: f64,
    alone_p50_ms: f64,
    /// The median time per query, over rounds of three queries: one chain, a party's open chains, and a
    /// checkpoint.
    query_p50_ms: f64,
}

pub(crate) async fn run(options: &Options, output: Output) -> anyhow::Result<()> {
    let report = match options.url.as_ref().zip(options.operator.as_ref()) {
        Some((url, operator)) => measure(options, url, &CredentialsFile::read(operator)?).await?,
        None => Box::pin(on_own_exchange(options)).await?,
    };
    output.show(&report, |report| {
        say!(
            "{} messages in {} chains, {}% of them hybrid, over {} connections",
            report.messages,
            options.chains,
            options.hybrid,
            options.connections
        )?;
        say!(
            "  throughput  {:.0} messages/s, {:.0} chains/s",
            report.messages_per_second,
            report.chains_per_second
        )?;
        say!("  under load  p50 {:.1} ms, p99 {:.1} ms", report.p50_ms, report.p99_ms)?;
        say!("  alone       p50 {:.1} ms", report.alone_p50_ms)?;
        say!("  queries     p50 {:.1} ms", report.query_p50_ms)?;
        if cfg!(debug_assertions) {
            say!("This is a debug build; a release build is several times faster.")
        } else {
            Ok(())
        }
    })
}

async fn on_own_exchange(options: &Options) -> anyhow::Result<Report> {
    let interrupted = node::interrupted()?;
    let folder = tempfile::Builder::new().prefix("sep-bench-").tempdir_in(&options.disk).context("--disk")?;
    let node = Node::start(&node::Options {
        limit_scale: LIMIT_SCALE,
        ..node::Options::sandbox(folder.path().to_owned(), options.downloads)
    })
    .await?;
    let (url, operator) = (node.url(), CredentialsFile::read(&folder.path().join(OPERATOR_FILE))?);
    node.run_until(async {
        tokio::select! {
            report = measure(options, &url, &operator) => report,
            _ = interrupted => anyhow::bail!("interrupted"),
        }
    })
    .await
}

async fn measure(options: &Options, url: &str, operator: &CredentialsFile) -> anyhow::Result<Report> {
    let operator = operator.client(url, None)?;
    let health = operator.health().await?;
    ensure!(
        field(&health, "/sandbox") == "true",
        "{url} is no sandbox, and the benchmark's chains would stay in its log for good"
    );
    let cast = Cast::enrol(&operator, url, field(&health, "/now").parse()?).await?;
    let chains = |phase, count: usize, percent: usize| {
        (0..count)
            .map(|number| cast.chain(phase, number, number * percent % 100 < percent))
            .collect::<anyhow::Result<Vec<_>>>()
    };
    let (count, hybrid, connections) =
        (options.chains as usize, options.hybrid.into(), options.connections.get());
    play(chains("warm", count / 10, hybrid)?, connections).await?;
    let alone = play(chains("alone", CHAINS_ALONE, 0)?, 1).await?;

    let (load, began) = (chains("load", count, hybrid)?, Instant::now());
    let loaded = play(load, connections).await?;
    // The read waits for the projections, so their work is counted too.
    let last = operator.chain(&cast.chain_id("load", count - 1)).await?;
    let took = began.elapsed();
    ensure!(field(&last, "/status") == "completed", "the last chain has not completed");

    let mut queries = Vec::new();
    for number in (0..QUERIES).map(|query| query * count / QUERIES) {
        let (party, began) = (cast.party(number)?, Instant::now());
        party.chain(&cast.chain_id("load", number)).await?;
        party.chains(Some("executing"), 0).await?;
        party.checkpoint().await?;
        queries.push(began.elapsed() / 3);
    }
    Ok(Report {
        messages: loaded.len(),
        messages_per_second: f64::from(u32::try_from(loaded.len())?) / took.as_secs_f64(),
        chains_per_second: f64::from(options.chains) / took.as_secs_f64(),
        p50_ms: percentile(&loaded, 50),
        p99_ms: percentile(&loaded, 99),
        alone_p50_ms: percentile(&alone, 50),
        query_p50_ms: percentile(&queries, 50),
    })
}

/// Plays the chains, and returns the latency of each message. Each connection takes one chain at a time and
/// sends its messages in order.
async fn play(chains: Vec<Vec<Step>>, connections: usize) -> anyhow::Result<Vec<Duration>> {
    let (connections, waiting) = (connections.min(chains.len()), Arc::new(Mutex::new(chains.into_iter())));
    let connection = |_| {
        let waiting = Arc::clone(&waiting);
        async move {
            let (mut latencies, next) =
                (Vec::new(), || waiting.lock().unwrap_or_else(PoisonError::into_inner).next());
            for step in std::iter::from_fn(next).flatten() {
                latencies.push(send(&step).await?);
            }
            anyhow::Ok(latencies)
        }
    };
    let each = (0..connections).map(connection).collect::<JoinSet<_>>().join_all().await;
    Ok(each.into_iter().collect::<anyhow::Result<Vec<_>>>()?.concat())
}

async fn send(step: &Step) -> anyhow::Result<Duration> {
    if let Some((chain, milestone)) = &step.awaits {
        let answer = step.sender.wait(chain, milestone.as_str(), PAYMENT_PATIENCE_SECONDS).await?;
        ensure!(
            field(&answer, "/is_reached") == "true",
            "the sandbox's adapter did not move the money of {chain}"
        );
    }
    let sent = Instant::now();
    step.sender.send(&step.message).await?;
    Ok(sent.elapsed())
}

fn percentile(times: &[Duration], percent: usize) -> f64 {
    let mut sorted = times.to_vec();
    sorted.sort_unstable();
    sorted.get(times.len() * percent / 100).map_or(0.0, |time| time.as_secs_f64() * 1e3)
}
