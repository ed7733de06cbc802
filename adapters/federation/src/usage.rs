//! Counts what each registry has used in a month, by tier. Results are counted before they are returned.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::sadar::Urn;
use sep_events::time::{Date, Timestamp};
use serde::{Deserialize, Serialize};

use super::Federation;

const TRIES: usize = 10;

/// One month's usage, keyed by the registry's URN and then by its tier.
#[derive(Default, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Usage(BTreeMap<Urn, BTreeMap<String, Count>>);

#[derive(Default, Debug, Serialize, Deserialize, JsonSchema)]
struct Count {
    requests: u64,
    offerings: usize,
}

fn name(day: Date) -> String {
    format!("usage.{}", day.to_string().rsplit_once('-').map_or("", |(month, _)| month))
}

impl Federation {
    pub(super) async fn count(
        &self,
        registry: &Urn,
        tier: &str,
        offerings: usize,
    ) -> Result<(), Unreachable> {
        let (_turn, name, secrets) =
            (self.counting.lock().await, name(Timestamp::now().date()), &self.stores.secrets);
        for _ in 0..TRIES {
            let (usage, revision) = secrets.load::<Usage>(&name).await?.unzip();
            let mut usage = usage.unwrap_or_default();
            let count = usage.0.entry(registry.clone()).or_default().entry(tier.to_owned()).or_default();
            *count = Count { requests: count.requests + 1, offerings: count.offerings + offerings };
            if secrets.swap(&name, revision, &usage).await? {
                return Ok(());
            }
        }
        Err(Unreachable::new("counting the request", "other nodes keep getting there first"))
    }

    /// Returns the usage in the month that contains `day`.
    pub async fn usage(&self, viewer: &Authority, day: Date) -> Result<Usage, Failure> {
        viewer.require_any(&[Scope::Operate, Scope::Audit])?;
        Ok(self.stores.secrets.load(&name(day)).await?.map(|(usage, _)| usage).unwrap_or_default())
    }
}
