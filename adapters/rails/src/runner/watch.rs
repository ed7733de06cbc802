//! Payments that the adapter looks at by itself, because nobody will tell it what becomes of them: a transfer that
//! a bank may yet confirm or reject, a transaction on its way to a safe block, and a chargeback that is open.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::{StreamExt as _, stream};
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId};
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};

use super::Adapter;
use super::reversals::Payment;
use crate::job::Stop;
use crate::journal::Journal;

const TICK: Duration = Duration::from_millis(500);
const LOOKS_AT_ONCE: usize = 4;
/// A payment is watched for this long, and for as long after as a chargeback is open.
const PERIOD: TimeDelta = TimeDelta::days(14);
const PREFIX: &str = "watch-";

#[derive(Clone, Serialize, Deserialize)]
struct Watched {
    chain: ChainId,
    edge: EdgeId,
    since: Timestamp,
}

/// Each watched payment by the name of its journal entry, with when it is next looked at.
pub(super) struct Watchlist(Mutex<HashMap<String, (Watched, Timestamp)>>);

impl Watchlist {
    pub(super) async fn load(journal: &Journal) -> io::Result<Self> {
        let mut all = HashMap::new();
        for name in journal.names(PREFIX).await? {
            all.extend(journal.read(&name).await?.map(|watched| (name, (watched, Timestamp::EPOCH))));
        }
        Ok(Self(Mutex::new(all)))
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<String, (Watched, Timestamp)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn entry(chain: &ChainId, edge: &EdgeId) -> String {
    format!("{PREFIX}{}", hex::encode(Digest::of(format!("{chain}/{edge}")).as_bytes()))
}

/// Most outcomes come within seconds, so the pause grows with the payment's age.
fn pause(age: TimeDelta) -> TimeDelta {
    (age / 10).clamp(TimeDelta::seconds(1), TimeDelta::hours(6))
}

impl Adapter {
    pub(super) async fn watch(&self, chain: &ChainId, edge: &EdgeId) -> io::Result<()> {
        if self.watchlist.lock().contains_key(&entry(chain, edge)) {
            return Ok(());
        }
        self.watch_afresh(chain, edge).await
    }

    /// Watches a payment as closely as a new one, however long it has been watched.
    pub(super) async fn watch_afresh(&self, chain: &ChainId, edge: &EdgeId) -> io::Result<()> {
        let watched = Watched { chain: chain.clone(), edge: edge.clone(), since: Timestamp::now() };
        self.journal.write(&entry(chain, edge), &watched).await?;
        self.watchlist.lock().insert(entry(chain, edge), (watched, Timestamp::EPOCH));
        Ok(())
    }

    pub(super) async fn keep_watching(&self) -> Infallible {
        loop {
            tokio::time::sleep(TICK).await;
            let (now, mut due) = (Timestamp::now(), Vec::new());
            for (name, (watched, next)) in
                self.watchlist.lock().iter_mut().filter(|(_, (_, next))| *next <= now)
            {
                *next = now.plus(pause(now.since(watched.since)));
                due.push((name.clone(), watched.clone()));
            }
            let look = |(name, watched): (String, Watched)| async move {
                let is_open = self.look(&watched).await.unwrap_or_else(|stop| {
                    tracing::debug!(?stop, "a watched payment could not be looked at");
                    !matches!(stop, Stop::Declined(..))
                });
                if !is_open && now.since(watched.since) > PERIOD && self.journal.remove(&name).await.is_ok() {
                    self.watchlist.lock().remove(&name);
                }
            };
            stream::iter(due).for_each_concurrent(LOOKS_AT_ONCE, look).await;
        }
    }

    /// Returns whether the payment has a chargeback that is still open.
    async fn look(&self, Watched { chain, edge, .. }: &Watched) -> Result<bool, Stop> {
        let Some((payment, _)) = self.report_reversals(chain, edge).await? else { return Ok(false) };
        // Each answer is an event, so the exchange is answered only once there is something to say.
        if payment.request.is_some() && self.has_news(chain, edge).await? {
            self.attend(chain, edge).await?;
        }
        Ok(payment.has_open_reversal())
    }

    async fn has_news(&self, chain: &ChainId, edge: &EdgeId) -> Result<bool, Stop> {
        let _turn = self.turn(chain, edge).await;
        match self.payment(chain, edge).await? {
            Some(Payment { request: Some(request), status, .. }) => {
                self.provider.has_news(&self.job(chain, request), status).await
            }
            _ => Ok(false),
        }
    }
}
