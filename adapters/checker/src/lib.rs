//! The worker that runs acceptance checks and signs verdicts. It is an ordinary client of the exchange, and
//! should run on a machine that holds none of the exchange's keys.

mod declarative;
mod runtime;
mod sandbox;
mod supervise;

use std::collections::{HashSet, VecDeque};
use std::convert::Infallible;
use std::io;
use std::pin::pin;
use std::time::Duration;

use futures_util::StreamExt as _;
use futures_util::stream::FuturesUnordered;
use sep_client::{Client, Error};
use sep_events::acceptance::{AwaitedCheck, Check};
use sep_events::crypto::Digest;
use serde::Deserialize as _;
use serde_json::{Value, json};

pub use self::declarative::evaluate_from_stdin;
pub use self::sandbox::Sandbox;

const POLL: Duration = Duration::from_millis(500);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct Checker {
    pub exchange: Client,
    /// Without a sandbox, script checks are left for another checker.
    pub sandbox: Option<Sandbox>,
    /// The program and arguments that start a process which calls [`evaluate_from_stdin`].
    pub evaluator: (std::path::PathBuf, &'static [&'static str]),
    pub jobs: usize,
}

/// The result of one check. `Err` holds the output of a check that failed.
type Outcome = Result<(), String>;

/// Why the checker could not reach a verdict. It does not mean that the delivery failed its checks.
#[derive(Debug, thiserror::Error)]
enum NoVerdict {
    #[error(transparent)]
    Exchange(#[from] Error),
    #[error("a check could not be run: {0}")]
    NotRun(#[from] io::Error),
}

impl Checker {
    /// Runs checks until the exchange refuses this agent. Every check in one list is started before the next
    /// list is fetched, so that providers take turns.
    pub async fn run(&self) -> Result<Infallible, Error> {
        let (mut waiting, mut in_hand, mut running) =
            (VecDeque::new(), HashSet::new(), FuturesUnordered::new());
        loop {
            if running.len() < self.jobs && waiting.is_empty() {
                // Keep polling the running checks during the fetch, so that their limits are enforced.
                let (mut listing, known) = (pin!(self.awaited()), in_hand.clone());
                let listed = loop {
                    tokio::select! {
                        listed = &mut listing => break listed?,
                        Some(done) = running.next() => drop(in_hand.remove(&done)),
                    }
                };
                waiting
                    .extend(listed.into_iter().filter(|awaited| !known.contains(&awaited.deliverable_hash)));
                in_hand.extend(waiting.iter().map(|awaited: &AwaitedCheck| awaited.deliverable_hash));
            }
            let free = self.jobs.saturating_sub(running.len()).min(waiting.len());
            running.extend(waiting.drain(..free).map(|awaited| self.attend(awaited)));
            tokio::select! {
                Some(done) = running.next() => drop(in_hand.remove(&done)),
                () = tokio::time::sleep(POLL) => {}
            }
        }
    }

    async fn awaited(&self) -> Result<Vec<AwaitedCheck>, Error> {
        let items = match self.exchange.awaited_checks(self.sandbox.is_some()).await {
            Err(Error::Unavailable(_) | Error::Refused { status: 429, .. }) => Vec::new(),
            outcome => outcome?.items,
        };
        Ok(items.iter().filter_map(|item| AwaitedCheck::deserialize(item).ok()).collect())
    }

    /// Checks one delivery and returns its deliverable's hash. The hash is salted, so it identifies the edge.
    async fn attend(&self, awaited: AwaitedCheck) -> Digest {
        let AwaitedCheck { chain_id, edge_id, .. } = &awaited;
        match Box::pin(self.judge(&awaited)).await {
            Ok(passed) => tracing::info!(%chain_id, %edge_id, passed, "checked"),
            Err(cause) => {
                tracing::warn!(%chain_id, %edge_id, %cause, "no verdict");
                tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            }
        }
        awaited.deliverable_hash
    }

    async fn judge(
        &self,
        AwaitedCheck { chain_id, edge_id, deliverable_hash, acceptance }: &AwaitedCheck,
    ) -> Result<bool, NoVerdict> {
        let (chain, edge) = (chain_id.as_str(), edge_id.as_str());
        let failure = match self.exchange.deliverable(chain, edge, &deliverable_hash.to_string()).await {
            Err(Error::Refused { code, .. }) if code == "not_found" => {
                Some(("Nothing was stored with this hash.".to_owned(), String::new()))
            }
            result => self.first_failure(&acceptance.checks, &result?).await?,
        };
        let mut verdict = vec![
            ("message_type", json!("AcceptanceVerdict")),
            ("chain_id", json!(chain)),
            ("edge_id", json!(edge)),
            ("deliverable_hash", json!(deliverable_hash)),
            ("passed", json!(failure.is_none())),
        ];
        match &failure {
            // A check's output could reveal the deliverable, so the output is sealed too.
            Some((summary, output)) if acceptance.sealed => {
                let hash = self.exchange.store_deliverable(chain, edge, &json!({"output": output})).await?;
                verdict.extend([("description", json!(summary)), ("output_hash", json!(hash))]);
            }
            Some((summary, output)) => verdict.push(("description", json!(format!("{summary}\n{output}")))),
            None => {}
        }
        // A check's output may quote the deliverable, so it must be erased with that.
        self.exchange.submit(&self.exchange.make_erasable(verdict.into_iter().collect()).await?).await?;
        Ok(failure.is_none())
    }

    /// Runs the checks in order. Returns a summary that names the first one to fail, and that check's output.
    async fn first_failure(&self, checks: &[Check], result: &Value) -> io::Result<Option<(String, String)>> {
        for (check, number) in checks.iter().zip(1..) {
            let outcome = match (&check.script, &self.sandbox) {
                (None, _) => declarative::run(&self.evaluator, check, result).await?,
                (Some(script), Some(sandbox)) => sandbox.run(script.as_str(), check, result).await?,
                (Some(_), None) => return Err(io::Error::other("there is no sandbox")),
            };
            if let Err(output) = outcome {
                return Ok(Some((format!("Check {number} failed."), output)));
            }
        }
        Ok(None)
    }
}
