//! Decides which entries are kept in a flood, and which raise an alert. Nothing here does I/O.

use std::net::IpAddr;

use lru::LruCache;
use sep_engine::rate::Quota;
use sep_events::id::AgentId;
use sep_events::named_enum;
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::json;

use super::entry::{Category, Entry, Kind};
use crate::meters::{Meters, network, sparse_cache};

const fn per_minute(limit: u64) -> Quota {
    Quota { what: "", limit, window: TimeDelta::minutes(1) }
}

const FAILED_LOGINS_TO_ALERT: Quota = per_minute(10);
const REFUSALS_TO_ALERT: Quota = per_minute(30);
const FAILURES_KEPT_PER_SOURCE: Quota = per_minute(100);
const KEPT_OF_ALL_STRANGERS: Quota = per_minute(1000);
const ALERTS_OF_ALL_STRANGERS: Quota = per_minute(5);
/// The same alert is raised for the same source at most once in this window.
const ALERTS: Quota = Quota { what: "", limit: 1, window: TimeDelta::minutes(10) };
const KNOWN_NETWORKS_PER_AGENT: usize = 32;

named_enum! {
    enum Alert {
        FailedLogins = "failed_logins",
        Refusals = "refusals",
        LimitReached = "limit_reached",
        GrantReused = "grant_reused",
        NewAddress = "new_address",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Source {
    Agent(AgentId),
    Network(Option<IpAddr>),
}

#[derive(Debug, PartialEq, Eq, Hash)]
enum Count {
    Towards(Alert, Source),
    Raised(Alert, Source),
    Kept(Source),
    KeptOfStrangers,
    AlertsOfStrangers,
}

#[derive(Debug)]
pub(super) struct AlertMonitor {
    counts: Meters<Count>,
    /// Where each agent has logged in from since the node started.
    networks: LruCache<AgentId, Vec<IpAddr>>,
    /// Entries dropped since the last that was kept.
    pub omitted: u64,
}

impl Default for AlertMonitor {
    fn default() -> Self {
        Self { counts: Meters::default(), networks: sparse_cache(), omitted: 0 }
    }
}

impl AlertMonitor {
    /// Returns the entries to write: `entry` itself unless it is part of a flood, and any alerts it raises.
    pub(super) fn observe(&mut self, entry: Entry, now: Timestamp) -> Vec<Entry> {
        let from = Source::Network(entry.address.map(network));
        let claimed = entry.agent_id.clone().map(Source::Agent);
        let source = claimed
            .clone()
            .filter(|_| entry.category() != Category::Anonymous)
            .unwrap_or_else(|| from.clone());

        let mut signs = Vec::new();
        match entry.kind {
            Kind::LoginFailed => signs.extend(
                claimed
                    .into_iter()
                    .chain([from])
                    .map(|source| (Alert::FailedLogins, source, FAILED_LOGINS_TO_ALERT)),
            ),
            Kind::RequestRefused if entry.detail("error") == Some("rate_limit_exceeded") => {
                signs.push((Alert::LimitReached, source.clone(), per_minute(1)));
            }
            Kind::RequestRefused => signs.push((Alert::Refusals, source.clone(), REFUSALS_TO_ALERT)),
            Kind::TokenRevoked if entry.detail("reason") == Some("reused") => {
                signs.push((Alert::GrantReused, source.clone(), per_minute(1)));
            }
            Kind::TokenIssued if self.is_from_somewhere_new(&entry) => {
                signs.push((Alert::NewAddress, source.clone(), per_minute(1)));
            }
            _ => {}
        }
        let alerts: Vec<_> =
            signs.into_iter().filter_map(|sign| self.alert(sign, entry.address, now)).collect();

        let is_kept = !matches!(entry.kind, Kind::LoginFailed | Kind::RequestRefused)
            || self.counts.spend(Count::Kept(source), FAILURES_KEPT_PER_SOURCE, now).is_ok()
                && (entry.category() != Category::Anonymous
                    || self.counts.spend(Count::KeptOfStrangers, KEPT_OF_ALL_STRANGERS, now).is_ok());
        self.omitted += u64::from(!is_kept);
        is_kept.then_some(entry).into_iter().chain(alerts).collect()
    }

    fn alert(
        &mut self,
        (alert, source, threshold): (Alert, Source, Quota),
        address: Option<IpAddr>,
        now: Timestamp,
    ) -> Option<Entry> {
        let count = self.counts.spend(Count::Towards(alert, source.clone()), threshold, now);
        if count.is_ok_and(|left| left.remaining > 0) {
            return None;
        }
        self.counts.spend(Count::Raised(alert, source.clone()), ALERTS, now).ok()?;
        let agent = match source {
            Source::Agent(id) => Some(id),
            Source::Network(_) => self
                .counts
                .spend(Count::AlertsOfStrangers, ALERTS_OF_ALL_STRANGERS, now)
                .map(|_| None)
                .ok()?,
        };
        Some(Entry::new(Kind::Alert, address, json!({"alert": alert})).about(agent))
    }

    fn is_from_somewhere_new(&mut self, entry: &Entry) -> bool {
        let Some((agent, from)) = entry.agent_id.clone().zip(entry.address.map(network)) else {
            return false;
        };
        let known = self.networks.get_or_insert_mut(agent, || vec![from]);
        let is_new = !known.contains(&from);
        if is_new {
            known.insert(0, from);
            known.truncate(KNOWN_NETWORKS_PER_AGENT);
        }
        is_new
    }
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::authority;
    use sep_events::authority::Scope;

    use super::*;

    fn from(host: u8, kind: Kind) -> Entry {
        Entry::new(kind, Some([192, 0, 2, host].into()), json!({}))
    }

    fn alerts(watch: &mut AlertMonitor, entries: impl IntoIterator<Item = Entry>) -> Vec<String> {
        let written = entries.into_iter().flat_map(|entry| watch.observe(entry, Timestamp::EPOCH));
        written.filter_map(|entry| Some(entry.detail("alert")?.to_owned())).collect()
    }

    #[test]
    fn failed_logins_for_one_agent_raise_one_alert_from_however_many_addresses() {
        let failure = |host| from(host, Kind::LoginFailed).about("agent:bot@a".parse().ok());
        let watch = &mut AlertMonitor::default();
        assert!(alerts(watch, (1..=9).map(failure)).is_empty());
        assert_eq!(alerts(watch, (10..=50).map(failure)), ["failed_logins"]);
    }

    #[test]
    fn a_flood_is_counted_and_crowds_nobody_out() {
        let watch = &mut AlertMonitor::default();
        assert_eq!(alerts(watch, (0..500).map(|_| from(1, Kind::RequestRefused))), ["refusals"]);
        assert_eq!(watch.omitted, 400);
        let agents = from(1, Kind::RequestRefused).by(&authority("a", Scope::Confirm));
        assert_eq!(watch.observe(agents, Timestamp::EPOCH).len(), 1);
    }

    #[test]
    fn a_login_from_somewhere_new_is_unusual_unless_it_is_the_first() {
        let login = |host| from(host, Kind::TokenIssued).by(&authority("a", Scope::Confirm));
        let watch = &mut AlertMonitor::default();
        assert!(alerts(watch, [1, 1].map(login)).is_empty());
        assert_eq!(alerts(watch, [2].map(login)), ["new_address"]);
    }
}
