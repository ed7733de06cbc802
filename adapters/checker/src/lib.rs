//! The worker that runs acceptance checks and signs verdicts. It is a client like any other, and
//! belongs on a machine that has no key of the exchange's.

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
const PAUSE_AFTER_TROUBLE: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct Checker {
    pub exchange: Client,
    /// Without one, scripts are left for another checker.
    pub sandbox: Option<Sandbox>,
    /// A program and its arguments, which call [`evaluate_from_stdin`].
    pub evaluator: (std::path::PathBuf, &'static [&'static str]),
    pub jobs: usize,
}

/// `Err` has the output of a check that failed.
type Outcome = Result<(), String>;

/// Why there is no verdict. It says nothing against the delivery.
#[derive(Debug, thiserror::Error)]
enum NoVerdict {
    #[error(transparent)]
    Exchange(#[from] Error),
    #[error("a check could not be run: {0}")]
    NotRun(#[from] io::Error),
}

impl Checker {
    /// Ends only if the exchange refuses this agent. A list is used up before the next is asked for, so
    /// providers take turns.
    pub async fn run(&self) -> Result<Infallible, Error> {
        let (mut waiting, mut in_hand, mut running) =
            (VecDeque::new(), HashSet::new(), FuturesUnordered::new());
        loop {
            if running.len() < self.jobs && waiting.is_empty() {
                // Checks go on, and are watched, while the exchange is asked.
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

    /// Returns the deliverable's hash, which its salt makes unique to the edge.
    async fn attend(&self, awaited: AwaitedCheck) -> Digest {
        let AwaitedCheck { chain_id, edge_id, .. } = &awaited;
        match Box::pin(self.judge(&awaited)).await {
            Ok(passed) => tracing::info!(%chain_id, %edge_id, passed, "checked"),
            Err(cause) => {
                tracing::warn!(%chain_id, %edge_id, %cause, "no verdict");
                tokio::time::sleep(PAUSE_AFTER_TROUBLE).await;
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
            // A check could print the very deliverable, so its output is sealed with it.
            Some((summary, output)) if acceptance.sealed => {
                let hash = self.exchange.store_deliverable(chain, edge, &json!({"output": output})).await?;
                verdict.extend([("description", json!(summary)), ("output_hash", json!(hash))]);
            }
            Some((summary, output)) => verdict.push(("description", json!(format!("{summary}\n{output}")))),
            None => {}
        }
        self.exchange.submit(&verdict.into_iter().collect()).await?;
        Ok(failure.is_none())
    }

    /// Which check it was, and its output.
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
