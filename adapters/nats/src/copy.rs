//! Backs up and restores the stores that are kept beside the log and cannot be rebuilt from it.

use std::collections::HashSet;
use std::io::{self, BufRead, Write};

use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::PublishMessage;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use futures_util::future::try_join_all;
use sep_engine::log::Unreachable;

use super::connection::TIMEOUT;
use super::{Bucket, Connection, DeliveryLog, SecurityStream};

const MESSAGES_AT_ONCE: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SideStore {
    /// The secrets bucket. Its values stay encrypted in the copy.
    Secrets,
    SecurityLog,
    DeliveryLog,
}

#[derive(Debug, thiserror::Error)]
pub enum CopyError {
    #[error(transparent)]
    Unreachable(#[from] Unreachable),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("a line is not one of this stream's subjects, a space and base64")]
    Malformed,
}

impl SideStore {
    fn stream_and_prefix(self) -> (&'static str, &'static str) {
        match self {
            Self::Secrets => ("KV_SEP_SECRETS", "$KV.SEP_SECRETS."),
            Self::SecurityLog => (super::security::STREAM, super::security::SUBJECT_PREFIX),
            Self::DeliveryLog => (super::deliveries::STREAM, super::deliveries::SUBJECT_PREFIX),
        }
    }

    pub async fn exists(self, connection: &Connection) -> Result<bool, Unreachable> {
        connection.has_stream(self.stream_and_prefix().0).await
    }

    /// Creates the store if it is missing, since an earlier release may not have created it.
    async fn open(self, connection: &Connection) -> Result<(), Unreachable> {
        match self {
            Self::Secrets => Bucket::Secrets.open(connection).await.map(drop),
            Self::DeliveryLog => DeliveryLog::open(connection.clone()).await.map(drop),
            Self::SecurityLog => SecurityStream::open(connection.clone()).await.map(drop),
        }
    }

    /// Writes the store to `file`, one message per line: the subject, a space, and the body in base64.
    /// Returns `false` if the store has lost its last messages. One that is missing is not created.
    pub async fn write(self, connection: &Connection, mut file: impl Write) -> Result<bool, CopyError> {
        if !self.exists(connection).await? {
            return Ok(true);
        }
        let (stream, _) = self.stream_and_prefix();
        let (mut after, end) = (0, connection.last_sequence(stream).await?);
        while after < end {
            let page = connection.read_with_subjects(stream, None, after).await?;
            after = match page.last() {
                Some((_, last)) => last.sequence,
                // All the remaining messages have expired.
                None if connection.stream_state(stream).await?.first_seq > end => end,
                None if connection.is_clustered() => return Err(Unreachable::late().into()),
                None => return Ok(file.flush().map(|()| false)?),
            };
            // A removed secret leaves an empty message.
            for (subject, entry) in page.iter().filter(|(_, entry)| !entry.body.is_empty()) {
                writeln!(file, "{subject} {}", BASE64_STANDARD.encode(&entry.body))?;
            }
        }
        Ok(file.flush().map(|()| true)?)
    }

    /// Restores the store from `file`. This never replaces existing data, and can be run again after an
    /// interruption.
    pub async fn restore(self, connection: &Connection, file: impl BufRead + Send) -> Result<(), CopyError> {
        let (stream, prefix) = self.stream_and_prefix();
        self.open(connection).await?;
        let lines: Box<dyn Iterator<Item = io::Result<String>> + Send> = match self {
            // Only the last value of each secret is restored.
            Self::Secrets => {
                let mut names = HashSet::new();
                let lines: Vec<_> = file.lines().collect::<Result<_, _>>()?;
                Box::new(
                    lines
                        .into_iter()
                        .rev()
                        .filter(move |line: &String| names.insert(line.split(' ').next().map(str::to_owned)))
                        .map(Ok),
                )
            }
            Self::SecurityLog | Self::DeliveryLog => Box::new(
                file.lines().skip(connection.last_sequence(stream).await?.try_into().unwrap_or(usize::MAX)),
            ),
        };
        let mut lines = lines.peekable();
        while lines.peek().is_some() {
            let mut acknowledgments = Vec::new();
            for line in lines.by_ref().take(MESSAGES_AT_ONCE) {
                let line = line?;
                let (subject, body) =
                    line.split_once(' ').filter(|_| line.starts_with(prefix)).ok_or(CopyError::Malformed)?;
                let body = BASE64_STANDARD.decode(body).map_err(|_| CopyError::Malformed)?;
                let message = PublishMessage::build().payload(body.into());
                let message =
                    if self == Self::Secrets { message.expected_last_subject_sequence(0) } else { message };
                let sent = connection
                    .within(
                        TIMEOUT,
                        "restoring",
                        connection.jetstream.send_publish(subject.to_owned(), message),
                    )
                    .await?;
                acknowledgments.push(async {
                    match sent.await {
                        Err(error) if error.kind() != PublishErrorKind::WrongLastSequence => Err(error),
                        _ => Ok(()),
                    }
                });
            }
            connection.within(TIMEOUT * 5, "restoring", try_join_all(acknowledgments)).await?;
        }
        Ok(())
    }
}
