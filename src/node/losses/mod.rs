//! Noticing that something is gone which cannot be rebuilt from the log. A start, `doctor` and `backup` all ask
//! here. Each function describes the loss with its remedy, or returns `None`.

mod journals;
mod secrets;
mod watch;

use sep_engine::Registry;
use sep_engine::log::{ReadError, check_holds};
use sep_events::crypto::SigningKey;
use sep_events::event::{Fact, Recorded};
use sep_nats::{Connection, JetStreamLog, STREAM, SideStore};

use self::journals::lost_journals;
use self::secrets::lost_secrets;
pub(super) use self::watch::Watch;
use super::Storage;

pub(super) async fn require_log(connection: &Connection) -> anyhow::Result<()> {
    anyhow::ensure!(
        connection.has_stream(STREAM).await?,
        "NATS has no stream {STREAM}, so the log is gone or was never here; check --data and --nats, or restore a backup"
    );
    Ok(())
}

/// Lists the losses of the stores beside the log. Ask before anything opens them, which makes them anew.
pub(super) async fn beside_the_log(
    storage: &Storage,
    connection: &Connection,
    key: &SigningKey,
) -> anyhow::Result<Vec<String>> {
    let registry = read_registry(connection).await?;
    let mut losses = vec![
        lost_secrets(connection, &registry, key).await?,
        lost_security_log(connection, &registry).await?,
    ];
    for store in SideStore::ALL {
        let count = store.unreadable(connection).await?;
        losses.push((count > 0).then(|| {
            format!(
                "NATS cannot read {count} entries of {}; see SepDataLost in docs/runbook.md",
                store.stream()
            )
        }));
    }
    let storage = storage.clone();
    losses.push(tokio::task::spawn_blocking(move || lost_journals(&storage, &registry)).await??);
    Ok(losses.into_iter().flatten().collect())
}

pub(super) async fn lost_security_log(
    connection: &Connection,
    registry: &Registry,
) -> anyhow::Result<Option<String>> {
    let has_started = registry.participants().next().is_some();
    Ok((has_started && !SideStore::SecurityLog.exists(connection).await?).then(|| {
        "the stream SEP_SECURITY is gone, and with it the security log; restore a backup, or go on with an empty one".to_owned()
    }))
}

/// A log that has lost its end still verifies, so only the tables can show that it was once longer.
pub(super) async fn lost_events(
    storage: &Storage,
    connection: &Connection,
) -> anyhow::Result<Option<String>> {
    let projected = async {
        anyhow::ensure!(storage.database()?.has_tables().await?);
        let store = storage.open_store().await?;
        let head = store.head().await;
        store.close().await;
        Ok(head?)
    };
    // Tables that are missing or out of reach are no reason to go without a backup.
    let Ok(head) = projected.await else { return Ok(None) };
    match check_holds(&JetStreamLog::existing(connection.clone()), head).await {
        Err(ReadError::Corrupt(loss)) => {
            Ok(Some(format!("{loss}; keep the tables, whose `events` has what the log has lost")))
        }
        outcome => Ok(outcome.map(|()| None)?),
    }
}

/// Reads who is enrolled, without replaying any chain.
async fn read_registry(connection: &Connection) -> anyhow::Result<Registry> {
    let mut events = Vec::new();
    for word in ["participant", "agent"] {
        let mut after = 0;
        while let page = connection.events_about(word, after).await?
            && let Some(last) = page.last()
        {
            after = last.sequence;
            for entry in page {
                if let Fact::Exchange(fact) = Recorded::read(entry.body)?.event.fact {
                    events.push((entry.sequence, fact));
                }
            }
        }
    }
    events.sort_by_key(|(sequence, _)| *sequence);
    let mut registry = Registry::default();
    for (_, fact) in &events {
        registry.apply(fact);
    }
    Ok(registry)
}
