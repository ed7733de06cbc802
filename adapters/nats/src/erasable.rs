//! The stream of erasable values. It is no key-value bucket, because a bucket's delete, purge and overwrite all leave
//! the old bytes in the server's files. Only deleting a stream's message by its sequence overwrites them.

use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::Config;
use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use sep_engine::log::Unreachable;
use sep_events::crypto::SigningKey;
use sep_gateway::storage::{ErasableStore, Stored};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::cipher::Cipher;
use super::connection::TIMEOUT;
use super::{Connection, FailedBuckets};

pub(super) const STREAM: &str = "SEP_ERASABLE";
pub(super) const SUBJECT_PREFIX: &str = "sep.erasable.";
const OPENING: &str = "opening the erasable store";
const READING: &str = "reading the erasable store";
const STORING: &str = "writing to the erasable store";

#[derive(Debug)]
pub struct ErasableStream {
    connection: Connection,
    cipher: Cipher,
    failures: FailedBuckets,
}

#[derive(Deserialize)]
struct Found {
    message: Message,
}

#[derive(Deserialize)]
pub(super) struct Message {
    subject: String,
    seq: u64,
    #[serde(default)]
    data: String,
}

/// The stream has no limits, since a message that a limit removes is not overwritten.
pub(super) async fn create(connection: &Connection) -> Result<(), Unreachable> {
    let config = Config {
        name: STREAM.to_owned(),
        description: Some("Encrypted texts, deliverables, accounts and notes".to_owned()),
        subjects: vec![format!("{SUBJECT_PREFIX}>")],
        deny_purge: true,
        allow_direct: true,
        num_replicas: connection.replicas,
        ..Config::default()
    };
    connection
        .with_retries(OPENING, || connection.jetstream.get_or_create_stream(config.clone()))
        .await
        .map(drop)
}

/// Asks the stream's leader for a message, since a replica may not yet have what another node has stored.
async fn get(connection: &Connection, query: Value) -> Result<Option<Message>, Unreachable> {
    let request = connection.jetstream.request(format!("STREAM.MSG.GET.{STREAM}"), &query);
    match connection.within(TIMEOUT, READING, request).await? {
        Response::Ok(Found { message }) => Ok(Some(message)),
        Response::Err { error } if error.error_code() == ErrorCode::NO_MESSAGE_FOUND => Ok(None),
        Response::Err { error } => Err(Unreachable::new(READING, error)),
    }
}

pub(super) async fn next_message(
    connection: &Connection,
    pattern: &str,
    after: u64,
) -> Result<Option<Message>, Unreachable> {
    get(connection, json!({"seq": after + 1, "next_by_subj": format!("{SUBJECT_PREFIX}{pattern}")})).await
}

impl Message {
    fn name(&self) -> &str {
        self.subject.strip_prefix(SUBJECT_PREFIX).unwrap_or_default()
    }

    fn decrypted(&self, cipher: &Cipher) -> Option<Vec<u8>> {
        cipher.decrypt(self.name(), &BASE64_STANDARD.decode(&self.data).ok()?)
    }
}

impl ErasableStream {
    pub async fn open(
        connection: Connection,
        exchange_key: &SigningKey,
        failures: &FailedBuckets,
    ) -> Result<Self, Unreachable> {
        create(&connection).await?;
        let cipher = Cipher::new(exchange_key).map_err(|cause| Unreachable::new(OPENING, cause))?;
        Ok(Self { connection, cipher, failures: failures.clone() })
    }

    /// Re-encrypts with the current key every value that `previous` encrypted. It is safe to run again.
    pub async fn reencrypt(&self, previous: &SigningKey) -> Result<(), Unreachable> {
        let (previous, mut after) =
            (Cipher::new(previous).map_err(|cause| Unreachable::new(OPENING, cause))?, 0);
        while let Some(message) = next_message(&self.connection, ">", after).await? {
            after = message.seq;
            if let Some(value) = message.decrypted(&previous) {
                self.add(message.name(), &value, None).await?;
                self.shred(message.seq).await?;
            }
        }
        Ok(())
    }

    fn stored(&self, message: &Message) -> Stored {
        let value = message.decrypted(&self.cipher).unwrap_or_default();
        Stored { name: message.name().to_owned(), place: message.seq, value }
    }
}

#[async_trait]
impl ErasableStore for ErasableStream {
    async fn add(&self, name: &str, value: &[u8], last: Option<u64>) -> Result<bool, Unreachable> {
        let encrypted = self.cipher.encrypt(name, value).map_err(|cause| Unreachable::new(STORING, cause))?;
        let message = PublishMessage::build().payload(encrypted.into());
        let message = last.into_iter().fold(message, PublishMessage::expected_last_subject_sequence);
        let storing = async {
            match self
                .connection
                .jetstream
                .send_publish(format!("{SUBJECT_PREFIX}{name}"), message)
                .await?
                .await
            {
                Err(error) if error.kind() == PublishErrorKind::WrongLastSequence => Ok(false),
                outcome => outcome.map(|_| true),
            }
        };
        let outcome = self.connection.within(TIMEOUT, STORING, storing).await;
        outcome.inspect_err(|_| self.failures.note(STREAM, SUBJECT_PREFIX))
    }

    async fn newest(&self, pattern: &str) -> Result<Option<Stored>, Unreachable> {
        let found =
            get(&self.connection, json!({"last_by_subj": format!("{SUBJECT_PREFIX}{pattern}")})).await?;
        Ok(found.map(|message| self.stored(&message)))
    }

    async fn next(&self, pattern: &str, after: u64) -> Result<Option<Stored>, Unreachable> {
        Ok(next_message(&self.connection, pattern, after).await?.map(|message| self.stored(&message)))
    }

    async fn count_names(&self, pattern: &str) -> Result<u64, Unreachable> {
        #[derive(Deserialize)]
        struct Subjects {
            total: u64,
        }
        // With an offset past the end, the answer has the number of subjects and none of their names.
        let query = json!({"subjects_filter": format!("{SUBJECT_PREFIX}{pattern}"), "offset": i32::MAX});
        let request = self.connection.jetstream.request(format!("STREAM.INFO.{STREAM}"), &query);
        match self.connection.within(TIMEOUT, READING, request).await? {
            Response::Ok(Subjects { total }) => Ok(total),
            Response::Err { error } => Err(Unreachable::new(READING, error)),
        }
    }

    async fn shred(&self, place: u64) -> Result<(), Unreachable> {
        const WHAT: &str = "erasing a stored value";
        let query = json!({"seq": place, "no_erase": false});
        let request = self.connection.jetstream.request(format!("STREAM.MSG.DELETE.{STREAM}"), &query);
        match self.connection.within(TIMEOUT * 5, WHAT, request).await? {
            // Another node may have been quicker, and the server has no code of its own for that.
            Response::<IgnoredAny>::Err { error }
                if get(&self.connection, json!({"seq": place})).await?.is_some() =>
            {
                Err(Unreachable::new(WHAT, error))
            }
            _ => Ok(()),
        }
    }
}
