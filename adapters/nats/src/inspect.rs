//! Read-only queries about a NATS deployment, for `sep doctor`.

use std::time::Duration;

use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::context::{GetStreamError, GetStreamErrorKind};
use async_nats::jetstream::stream::{Info, LastRawMessageErrorKind};
use bytes::Bytes;
use sep_engine::log::{Entry, Unreachable};
use serde_json::Value;

use super::connection::TIMEOUT;
use super::{Connection, STREAM, StreamError, stream};

#[derive(Debug)]
pub struct Inspection {
    pub version: String,
    pub is_clustered: bool,
    pub replicas: usize,
    /// The servers whose copy of the log is behind or offline.
    pub lagging: Vec<String>,
}

impl Connection {
    pub async fn has_stream(&self, name: &str) -> Result<bool, Unreachable> {
        let finding = || async {
            let found = self.jetstream.get_stream(name).await;
            match found.as_ref().map_err(GetStreamError::kind) {
                Err(GetStreamErrorKind::JetStream(cause))
                    if cause.error_code() == ErrorCode::STREAM_NOT_FOUND =>
                {
                    Ok(false)
                }
                _ => found.map(|_| true),
            }
        };
        self.with_retries("looking for a stream", finding).await
    }

    /// Returns a page of the events after a sequence whose type starts with a word, such as `agent`.
    pub async fn events_about(&self, word: &str, after: u64) -> Result<Vec<Entry>, Unreachable> {
        self.read(STREAM, Some(&format!("sep.events.{word}.>")), after).await
    }

    /// Returns the stored bytes of the latest event of type `kind`, which must not be a type of chain event.
    pub async fn last_event_of_type(&self, kind: &str) -> Result<Option<Bytes>, Unreachable> {
        let stream = self.within(TIMEOUT, "looking at the stream", self.jetstream.get_stream(STREAM)).await?;
        let last = async {
            match stream.get_last_raw_message_by_subject(&format!("sep.events.{kind}")).await {
                Err(none) if none.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
                found => found.map(|message| Some(message.payload)),
            }
        };
        self.within(TIMEOUT, "reading the log", last).await
    }

    /// Reports on the server and the log's stream. Fails if the stream is missing, or could lose events.
    pub async fn inspect(&self) -> Result<Inspection, StreamError> {
        let stream = self.within(TIMEOUT, "looking at the stream", self.jetstream.get_stream(STREAM)).await?;
        let info @ Info { config, cluster, .. } = stream.cached_info();
        stream::check(info)?;
        let peers = cluster.iter().flat_map(|cluster| &cluster.replicas);
        Ok(Inspection {
            version: self.client.server_info().version,
            is_clustered: self.is_clustered(),
            replicas: config.num_replicas,
            lagging: peers
                .filter(|peer| peer.offline || !peer.current)
                .map(|peer| peer.name.clone())
                .collect(),
        })
    }
}

/// Asks a server's monitoring port how long the server may leave a write unsynced. The client protocol does
/// not report this.
pub async fn sync_interval(monitor: &url::Url) -> Result<Duration, Unreachable> {
    let asking = async {
        let http = reqwest::Client::builder().no_proxy().timeout(TIMEOUT).build()?;
        let report: Value = http.get(monitor.join("jsz")?).send().await?.error_for_status()?.json().await?;
        let config = report.get("config").ok_or("the answer has no JetStream settings")?;
        let is_always = config.get("sync_always").is_some_and(|always| always == true);
        let nanoseconds =
            if is_always { Some(0) } else { config.get("sync_interval").and_then(Value::as_u64) };
        Ok::<_, async_nats::Error>(Duration::from_nanos(
            nanoseconds.ok_or("the answer has no sync_interval")?,
        ))
    };
    asking.await.map_err(|cause| Unreachable::new("asking the monitoring port", cause))
}
