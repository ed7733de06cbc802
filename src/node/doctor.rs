//! Checks a deployment for anything that would lose events, leak a key or stop a node.

use std::os::unix::fs::PermissionsExt as _;

use sep_engine::log::{Corruption, Log as _, Unreachable, check_holds, read_verified};
use sep_events::crypto::{PublicKey, SigningKey};
use sep_events::event::{Head, Recorded, Succession};
use sep_events::named_enum;
use sep_events::payment::PaymentStatus;
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;
use sep_nats::{Connection, JetStreamLog, sync_interval};
use serde::Serialize;
use url::Url;

use super::disk::Disk;
use super::keys::KEY_FILE;
use super::monitor::log_ahead;
use super::notices::adoption_advice;
use super::{OPERATOR_FILE, Storage, losses};
use crate::input::read_key;

/// How many events the database may lag behind the log without a warning: a few seconds of the heaviest load.
const TOLERATED_LAG: u64 = 10_000;

named_enum! {
    pub(crate) enum Verdict {
        Ok = "ok",
        Warning = "warning",
        Failure = "failure",
    }
}

#[derive(Serialize)]
pub(crate) struct Finding {
    pub verdict: Verdict,
    pub check: &'static str,
    pub detail: String,
}

type Outcome = anyhow::Result<(Verdict, String)>;

fn finding(check: &'static str, outcome: Outcome) -> Finding {
    let (verdict, detail) = outcome.unwrap_or_else(|error| (Verdict::Failure, format!("{error:#}")));
    Finding { verdict, check, detail }
}

pub(crate) async fn examine(storage: &Storage, monitors: &[Url]) -> Vec<Finding> {
    let key = read_key(&storage.data.join(KEY_FILE));
    let (has_key, files) = match key {
        Ok(key) => (Some(key), files(storage)),
        Err(error) => (None, Err(error)),
    };
    let mut findings = vec![finding("files", files)];
    // A folder with no key has no private server to inspect, and the check must not create one.
    if has_key.is_none() && storage.is_private() {
        return findings;
    }
    findings.push(finding("disk", disk(storage)));
    let in_nats = storage.with_connection(async |connection| {
        let log = JetStreamLog::existing(connection.clone());
        let mut found = vec![finding("stream", stream(connection, storage).await)];
        if let Some(key) = &has_key {
            let owned = owns_log(&log, &key.public_key()).await;
            // Another key would decrypt no secret, and they would all seem lost.
            let stores = if owned.is_ok() { Some(stores(storage, connection, key).await) } else { None };
            found.extend([
                finding("key", owned),
                finding("log", whole_log(&log).await),
                finding("rules", rules(connection).await),
                finding("database", database(storage, &log).await),
                finding("clock", clock(&log).await),
                finding("nodes", nodes(connection).await),
            ]);
            found.extend(stores.map(|outcome| finding("stores", outcome)));
        }
        Ok(found)
    });
    findings.extend(Box::pin(in_nats).await.unwrap_or_else(|error| vec![finding("nats", Err(error))]));
    for monitor in monitors {
        findings.push(finding("sync", sync(monitor).await));
    }
    if monitors.is_empty() {
        let unseen = "NATS does not tell clients whether it has `sync_interval: always`. Without that, a power cut loses acknowledged events; pass --monitor to check";
        let (verdict, detail) = if storage.is_private() {
            (Verdict::Ok, "the private server syncs every write")
        } else {
            (Verdict::Warning, unseen)
        };
        findings.push(finding("sync", Ok((verdict, detail.to_owned()))));
    }
    findings
}

fn files(storage: &Storage) -> Outcome {
    for path in
        [KEY_FILE, OPERATOR_FILE].map(|name| storage.data.join(name)).iter().filter(|path| path.exists())
    {
        if path.metadata()?.permissions().mode() & 0o077 != 0 {
            return Ok((
                Verdict::Warning,
                format!("other users can read {0}; run chmod 600 {0}", path.display()),
            ));
        }
    }
    Ok((Verdict::Ok, "only their owner can read the key and the operator's secret".to_owned()))
}

async fn stream(connection: &Connection, storage: &Storage) -> Outcome {
    losses::require_log(connection).await?;
    let found = connection.inspect().await?;
    let wanted = if found.is_clustered { 3 } else { storage.replicas.into() };
    Ok(if found.replicas < wanted {
        (
            Verdict::Warning,
            format!(
                "the log has {} of {wanted} replicas, so losing one server stops the exchange",
                found.replicas
            ),
        )
    } else if found.lagging.is_empty() {
        (
            Verdict::Ok,
            format!("its settings lose nothing; NATS {}, replicas: {}", found.version, found.replicas),
        )
    } else {
        (Verdict::Warning, format!("behind or offline: {}", found.lagging.join(", ")))
    })
}

async fn owns_log(log: &JetStreamLog, key: &PublicKey) -> Outcome {
    let end = log.last_sequence().await?;
    let Some(last) = log.read(end.saturating_sub(1)).await?.pop() else {
        return Ok((Verdict::Ok, "the log is empty".to_owned()));
    };
    let last = Recorded::read(last.body).map_err(|problem| Corruption::unreadable(end, problem))?;
    anyhow::ensure!(
        last.is_signed_by(key),
        "the last event is not signed by {KEY_FILE}; after `sep key rotate`, start the node to finish the rotation"
    );
    Ok((Verdict::Ok, format!("{KEY_FILE} signed the last of {end} events")))
}

/// Reads every event, since a node reads none that is older than its snapshot and its tables.
async fn whole_log(log: &JetStreamLog) -> Outcome {
    let (end, mut keys, mut head) = (log.last_sequence().await?, Succession::default(), Head::EMPTY);
    while head.sequence < end {
        head = read_verified(log, &mut keys, head).await?.last().ok_or_else(Unreachable::late)?.head;
    }
    Ok((Verdict::Ok, format!("all {} events are there, linked and signed", head.sequence)))
}

async fn rules(connection: &Connection) -> Outcome {
    let adoption = connection.last_event_of_type("rules.adopted").await?.map(Recorded::read).transpose()?;
    let version = adoption.and_then(|adoption| adoption.event.fact.rules()).unwrap_or(RulesVersion::FIRST);
    Ok(match adoption_advice(version) {
        Some(advice) => (Verdict::Warning, advice),
        None => (Verdict::Ok, format!("the exchange is on version {version}, the newest")),
    })
}

async fn database(storage: &Storage, log: &JetStreamLog) -> Outcome {
    // Opening the store would replace the tables of an older node that is still running.
    if !storage.database()?.has_tables().await? {
        return Ok((Verdict::Ok, "this release has no tables yet; it builds them when it starts".to_owned()));
    }
    let store = storage.open_store().await?;
    store.check_pages().await?;
    let (head, stuck) = (store.head().await?, store.count_payments(PaymentStatus::NeedsAttention).await?);
    let waiting = store.chains_needing_operator().await?;
    store.close().await;
    check_holds(log, head).await?;
    Ok(match log.last_sequence().await?.saturating_sub(head.sequence) {
        lag if lag > TOLERATED_LAG => {
            (Verdict::Warning, format!("it is {lag} events behind the log; is a projector running?"))
        }
        _ if !waiting.is_empty() => (
            Verdict::Warning,
            format!(
                "these chains are set aside, or a dispute in them is about to lapse; see `sep chains show`: {}",
                waiting.join(", ")
            ),
        ),
        _ if stuck > 0 => (
            Verdict::Warning,
            format!("{stuck} payments need attention; see `sep payments list --status needs_attention`"),
        ),
        _ => (Verdict::Ok, format!("{} agrees with the log", store.database())),
    })
}

fn disk(storage: &Storage) -> Outcome {
    Ok(match Disk::of(&storage.data)? {
        Disk::Roomy => (Verdict::Ok, "the data folder's disk has room".to_owned()),
        Disk::Low(detail) => (Verdict::Warning, detail),
        Disk::Full(detail) => (Verdict::Failure, detail),
    })
}

async fn stores(storage: &Storage, connection: &Connection, key: &SigningKey) -> Outcome {
    let losses = losses::beside_the_log(storage, connection, key).await?;
    anyhow::ensure!(losses.is_empty(), losses.join(". "));
    Ok((Verdict::Ok, "the secrets, the security log, the delivery log and the journals are whole".to_owned()))
}

async fn clock(log: &JetStreamLog) -> Outcome {
    let event_after = async |sequence| {
        let entry = log.read(sequence).await?.into_iter().next();
        anyhow::Ok(entry.map(|entry| Recorded::read(entry.body)).transpose()?.map(|recorded| recorded.event))
    };
    let (first, last) =
        (event_after(0).await?, event_after(log.last_sequence().await?.saturating_sub(1)).await?);
    if first.is_some_and(|first| first.fact.genesis().is_some_and(|genesis| genesis.sandbox)) {
        return Ok((Verdict::Ok, "a sandbox has a clock of its own".to_owned()));
    }
    Ok(match last.and_then(|last| log_ahead(last.time_after(), Timestamp::now())) {
        Some(detail) => (Verdict::Failure, detail),
        None => (Verdict::Ok, "the log is not ahead of this machine's clock".to_owned()),
    })
}

async fn nodes(connection: &Connection) -> Outcome {
    let nodes = connection.ask_for_faults().await?;
    let faults: Vec<_> = nodes.iter().flatten().collect();
    let details: Vec<_> = faults.iter().map(|fault| format!("{}: {}", fault.kind, fault.detail)).collect();
    Ok(if faults.is_empty() {
        (Verdict::Ok, format!("{} running, with no fault", nodes.len()))
    } else if faults.iter().any(|fault| fault.kind.stops_work()) {
        (Verdict::Failure, details.join(". "))
    } else {
        (Verdict::Warning, details.join(". "))
    })
}

async fn sync(monitor: &Url) -> Outcome {
    let (interval, server) = (sync_interval(monitor).await?, monitor.origin().ascii_serialization());
    Ok(if interval.is_zero() {
        (Verdict::Ok, format!("{server} syncs every write"))
    } else {
        (
            Verdict::Warning,
            format!(
                "{server} syncs only every {interval:?}, so a power cut loses acknowledged events; set `sync_interval: always`"
            ),
        )
    })
}
