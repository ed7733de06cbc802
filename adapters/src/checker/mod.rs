//! The worker that runs acceptance checks and signs verdicts. It is a client like any other, and
//! belongs on a machine that has no key of the exchange's.

mod declarative;
mod runtime;
mod sandbox;
mod supervise;

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use futures_util::{StreamExt as _, stream};
use sep_client::{Client, Error};
use sep_events::acceptance::{AwaitedCheck, Check};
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
    /// Ends only if the exchange refuses this agent.
    pub async fn run(&self) -> Result<Infallible, Error> {
        loop {
            let awaited = match self.exchange.awaited_checks(self.sandbox.is_some()).await {
                Err(Error::Unavailable(_) | Error::Refused { status: 429, .. }) => Vec::new(),
                outcome => outcome?.items,
            };
            let awaited = awaited.iter().filter_map(|item| AwaitedCheck::deserialize(item).ok());
            let judged =
                stream::iter(awaited).map(|awaited| self.attend(awaited)).buffer_unordered(self.jobs);
            let is_untroubled = judged.fold(true, async |all, one| all && one).await;
            tokio::time::sleep(if is_untroubled { POLL } else { PAUSE_AFTER_TROUBLE }).await;
        }
    }

    async fn attend(&self, awaited: AwaitedCheck) -> bool {
        let AwaitedCheck { chain_id, edge_id, .. } = &awaited;
        let outcome = Box::pin(self.judge(&awaited)).await;
        match &outcome {
            Ok(passed) => tracing::info!(%chain_id, %edge_id, passed, "checked"),
            Err(cause) => tracing::warn!(%chain_id, %edge_id, %cause, "no verdict"),
        }
        outcome.is_ok()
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
