//! Looks for losses after a start, without holding it up, and reports them as a fault.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use sep_engine::log::{Log as _, Unreachable};
use sep_gateway::{FaultKind, Gateway};
use sep_nats::{Connection, JetStreamLog};
use tokio::time::sleep;

use super::beside_the_log;
use crate::node::Storage;

/// How soon a loss is looked at again, to see whether it has been mended.
const PAUSE: Duration = Duration::from_secs(10);
/// Reading the old part of the log must not slow the exchange.
const BETWEEN_PAGES: Duration = Duration::from_secs(1);

pub(in crate::node) struct Watch {
    pub storage: Storage,
    pub connection: Connection,
    pub gateway: Arc<Gateway>,
    /// Losses that can be seen only once, since the start has made their stores anew.
    pub lasting: Vec<String>,
}

impl Watch {
    pub(in crate::node) async fn run(mut self) -> Infallible {
        let mut has_loss = self.look().await;
        let log = JetStreamLog::existing(self.connection.clone());
        let (mut after, end) = (0, self.gateway.exchange.inspect(|state| state.head().sequence));
        let mut looked_at = tokio::time::Instant::now();
        while after < end || has_loss {
            if after < end {
                match self.scrub(&log, after).await {
                    Ok(Some(reached)) => after = reached,
                    Ok(None) => (after, has_loss) = (end, self.look().await),
                    Err(_) => {}
                }
            }
            sleep(BETWEEN_PAGES).await;
            if has_loss && looked_at.elapsed() >= PAUSE {
                (has_loss, looked_at) = (self.look().await, tokio::time::Instant::now());
            }
        }
        std::future::pending().await
    }

    /// Reads a page of the log, and returns its last sequence, or `None` if it has a gap. NATS passes over a
    /// message whose checksum is wrong, and a start reads nothing that is older than its snapshot.
    async fn scrub(&mut self, log: &JetStreamLog, after: u64) -> Result<Option<u64>, Unreachable> {
        let page = log.read(after).await?;
        let Some((missing, _)) = (after + 1..).zip(&page).find(|(next, entry)| entry.sequence != *next)
        else {
            return Ok(Some(after + page.len() as u64));
        };
        self.lasting.push(format!("event {missing} of the log cannot be read"));
        Ok(None)
    }

    /// Returns whether there is a loss, or may be one.
    async fn look(&self) -> bool {
        let found = beside_the_log(&self.storage, &self.connection, self.gateway.exchange.key()).await;
        let Ok(found) = found.inspect_err(|cause| tracing::debug!("the stores were not checked: {cause:#}"))
        else {
            return true;
        };
        let losses = [&self.lasting[..], &found].concat();
        let faults = &self.gateway.operations.faults;
        if !faults.current().iter().any(|fault| fault.kind == FaultKind::DataLost) {
            for loss in &losses {
                tracing::error!("{loss}");
            }
        }
        // A fault's detail is public, and a loss names agents and paths.
        let detail = "something is lost that cannot be rebuilt; see the node's log, or run `sep doctor`";
        faults.set(FaultKind::DataLost, (!losses.is_empty()).then(|| detail.to_owned()));
        !losses.is_empty()
    }
}
