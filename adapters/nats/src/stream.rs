//! The settings of the log's stream. Any of them, set wrongly, could silently lose an acknowledged event, so
//! an existing stream is checked and never adjusted.

use async_nats::jetstream::stream::{
    Config, DiscardPolicy, Info, PersistenceMode, RetentionPolicy, StorageType,
};
use sep_engine::log::Unreachable;
use sep_events::event::SUBJECT_PREFIX;

use super::{Connection, STREAM};

#[derive(Debug, thiserror::Error)]
pub enum StreamError {
    #[error("{0} (is JetStream enabled on the server?)")]
    Unreachable(#[from] Unreachable),
    #[error("the stream {STREAM} could lose or alter events; it needs: {}", .0.join(", "))]
    Settings(Vec<&'static str>),
    #[error("a gap in the log: the stream {STREAM} ends at event {last}, but holds only {held} events")]
    Gap { last: u64, held: u64 },
}

pub(super) async fn ensure(connection: &Connection) -> Result<(), StreamError> {
    let opening = || {
        connection.jetstream.get_or_create_stream(Config { num_replicas: connection.replicas, ..config() })
    };
    let stream = connection.with_retries("opening the stream", opening).await?;
    check(stream.cached_info())
}

pub(super) fn check(Info { config, state, .. }: &Info) -> Result<(), StreamError> {
    let needs = needs(config);
    if !needs.is_empty() {
        return Err(StreamError::Settings(needs));
    }
    if state.messages != state.last_sequence {
        return Err(StreamError::Gap { last: state.last_sequence, held: state.messages });
    }
    Ok(())
}

fn config() -> Config {
    Config {
        name: STREAM.to_owned(),
        description: Some("The exchange's signed event log".to_owned()),
        subjects: vec![format!("{SUBJECT_PREFIX}>")],
        storage: StorageType::File,
        retention: RetentionPolicy::Limits,
        discard: DiscardPolicy::New,
        deny_delete: true,
        deny_purge: true,
        allow_atomic_publish: true,
        allow_direct: true,
        ..Config::default()
    }
}

/// Lists the requirements that `found` does not meet, using the server's name for each setting.
fn needs(found: &Config) -> Vec<&'static str> {
    let requirements = [
        (found.subjects == config().subjects, "subjects: sep.events.>"),
        (found.storage == StorageType::File, "storage: file"),
        (found.retention == RetentionPolicy::Limits, "retention: limits"),
        (found.deny_delete, "deny_delete"),
        (found.deny_purge, "deny_purge"),
        (found.allow_atomic_publish, "allow_atomic"),
        (found.allow_direct, "allow_direct"),
        (found.max_age.is_zero(), "no max_age"),
        (found.max_messages <= 0, "no max_msgs"),
        (found.max_messages_per_subject <= 0, "no max_msgs_per_subject"),
        (found.max_message_size <= 0, "no max_msg_size"),
        (found.max_bytes <= 0 || found.discard == DiscardPolicy::New, "no max_bytes, or discard: new"),
        (found.persist_mode != Some(PersistenceMode::Async), "no persist_mode: async"),
        (!found.allow_rollup, "no allow_rollup_hdrs"),
        (!found.allow_message_ttl, "no allow_msg_ttl"),
        (!found.no_ack, "no no_ack"),
        (!found.sealed, "not to be sealed"),
        (found.subject_transform.is_none(), "no subject_transform"),
        (found.mirror.is_none() && found.sources.as_ref().is_none_or(Vec::is_empty), "no mirror or sources"),
    ];
    requirements.into_iter().filter(|(met, _)| !met).map(|(_, need)| need).collect()
}
