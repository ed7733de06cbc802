//! The buckets whose last write failed. Like the log, a bucket ignores every write after one has failed on its
//! server's disk. Unlike the log, it can be tested with a write that means nothing.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use async_nats::jetstream::context::PublishErrorKind;
use bytes::Bytes;
use sep_engine::log::Unreachable;

use super::connection::{Connection, TIMEOUT};

/// Each bucket's name, with the prefix of its subjects.
#[derive(Clone, Debug, Default)]
pub struct FailedBuckets(Arc<Mutex<BTreeMap<String, String>>>);

impl FailedBuckets {
    pub(super) fn note(&self, bucket: &str, prefix: &str) {
        self.lock().insert(bucket.to_owned(), prefix.to_owned());
    }

    /// Writes to each of them again, and fails if one still gives no answer.
    pub async fn probe(&self, connection: &Connection) -> Result<(), Unreachable> {
        let buckets = self.lock().clone();
        for (bucket, prefix) in buckets {
            let writing = async {
                match connection.jetstream.publish(format!("{prefix}probe"), Bytes::new()).await?.await {
                    Err(error) if error.kind() == PublishErrorKind::TimedOut => Err(error),
                    // A refusal, such as that of a full bucket, shows that the server is at work.
                    _ => Ok(()),
                }
            };
            connection.within(TIMEOUT, &format!("writing to {bucket}"), writing).await?;
            self.lock().remove(&bucket);
        }
        Ok(())
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
