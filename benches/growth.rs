//! Measures a node after a short history, after a long one, and with very many chains open. It reports the
//! speed under `sep bench`, the memory used, and how long the node and its private nats-server take to
//! restart.

mod support;

use std::fs::File;
use std::io::{BufRead as _, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context as _, ensure};
use rustix::process::{Pid, Signal, kill_process};
use sep_engine::log::{Append as _, Log as _, MAX_APPEND_EVENTS};
use sep_events::event::{Recorded, SignedEvent};
use sep_nats::server::{Download, PrivateServer, locate};
use sep_nats::{Access, Connection, JetStreamLog};
use serde_json::Value;

use self::support::OPEN_CHAINS;

const RUNS: usize = 5;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let (events, mut cases) = (support::events()?, Vec::new());
    for (events, open) in [(events / 10, OPEN_CHAINS), (events, OPEN_CHAINS), (events / 4, events / 10)] {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        fill(folder.path(), &support::log(events, open)?).await?;
        // The first start builds the tables.
        Node::start(folder.path())?.stop(Signal::TERM)?;
        // Without a sync, the kernel would still be writing the history to disk during the runs.
        Command::new("sync").status()?;
        cases.push((events, open, Node::start(folder.path())?, folder, Vec::new()));
    }
    // The cases take turns, so that a drift in the machine's speed favours none of them.
    for _ in 0..RUNS {
        for (_, _, node, folder, reports) in &mut cases {
            reports.push(node.bench(folder.path())?);
        }
    }

    println!("   events     open  messages/s  p99 ms  query ms  start s  after kill s  peak MiB");
    for (events, open, node, folder, reports) in cases {
        let [rate, p99, query] =
            ["messages_per_second", "p99_ms", "query_p50_ms"].map(|figure| median(&reports, figure));
        let (start, peak) =
            (node.took.as_secs_f64(), support::peak_memory(node.process.id()).unwrap_or_default());
        node.stop(Signal::KILL)?;
        let again = Node::start(folder.path())?;
        println!(
            "{events:>9} {open:>8} {rate:>11.0} {p99:>7.1} {query:>9.2} {start:>8.2} {:>13.2} {peak:>9}",
            again.took.as_secs_f64()
        );
        again.stop(Signal::TERM)?;
    }
    Ok(())
}

async fn fill(data: &Path, history: &Path) -> anyhow::Result<()> {
    sep_files::create_private(&data.join("exchange.key"), &sep_engine::testing::exchange_key().to_pem())?;
    let server = PrivateServer::start(&locate(Download::Allowed)?, data).await?;
    let log = JetStreamLog::open(Connection::open(server.url(), Access::default()).await?).await?;
    let (mut lines, mut stored) = (BufReader::new(File::open(history)?).lines().peekable(), 0);
    while lines.peek().is_some() {
        let batch =
            lines.by_ref().take(MAX_APPEND_EVENTS).map(|line| Ok(Recorded::read(line?.into())?.into()));
        let batch: Vec<SignedEvent> = batch.collect::<anyhow::Result<_>>()?;
        log.begin(stored).commit(&batch).await?;
        stored += batch.len() as u64;
    }
    server.stop().await;
    Ok(())
}

fn median(reports: &[Value], figure: &str) -> f64 {
    let mut values: Vec<_> = reports.iter().filter_map(|report| report.get(figure)?.as_f64()).collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

struct Node {
    process: Child,
    url: String,
    /// How long the node took to become ready.
    took: Duration,
}

impl Node {
    fn start(data: &Path) -> anyhow::Result<Self> {
        let (began, mut ready) = (Instant::now(), String::new());
        let serve =
            ["serve", "--json", "--sandbox", "--listen", "127.0.0.1:0", "--limit-scale", "1000000", "--data"];
        let mut process =
            Command::new(env!("CARGO_BIN_EXE_sep")).args(serve).arg(data).stdout(Stdio::piped()).spawn()?;
        BufReader::new(process.stdout.take().context("no output")?).read_line(&mut ready)?;
        let ready: Value = serde_json::from_str(&ready).context("the node did not start")?;
        Ok(Self {
            process,
            url: ready.get("url").and_then(Value::as_str).context("no url")?.to_owned(),
            took: began.elapsed(),
        })
    }

    fn bench(&self, data: &Path) -> anyhow::Result<Value> {
        // The run has no payments. The node lacks the key of the history's sandbox adapter, so no new payment
        // would be held.
        let bench = ["bench", "--json", "--hybrid", "0", "--chains", "600", "--url", &self.url, "--as"];
        let outcome =
            Command::new(env!("CARGO_BIN_EXE_sep")).args(bench).arg(data.join("operator.json")).output()?;
        ensure!(outcome.status.success(), "{}", String::from_utf8_lossy(&outcome.stderr));
        Ok(serde_json::from_slice(&outcome.stdout)?)
    }

    fn stop(mut self, signal: Signal) -> anyhow::Result<()> {
        kill_process(Pid::from_child(&self.process), signal)?;
        Ok(self.process.wait().map(drop)?)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.process.kill();
    }
}
