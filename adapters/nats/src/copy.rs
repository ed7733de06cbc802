//! Backs up and restores the stores that are kept beside the log and cannot be rebuilt from it.

use sep_gateway::storage::ERASURE_PROGRESS;
use std::collections::HashSet;
use std::io::{self, BufRead, Write};

use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::PublishMessage;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use futures_util::future::try_join_all;
use sep_engine::log::{Entry, Unreachable};

use super::connection::TIMEOUT;
use super::{Bucket, Connection, DeliveryLog, SecurityStream, erasable};

const MESSAGES_AT_ONCE: usize = 200;
const MAX_STALLS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SideStore {
    /// The secrets bucket. Its values stay encrypted in the copy.
    Secrets,
    SecurityLog,
    DeliveryLog,
    /// The erasable store. Its values stay encrypted too.
    Erasable,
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
    pub const ALL: [Self; 4] = [Self::Secrets, Self::SecurityLog, Self::DeliveryLog, Self::Erasable];

    pub fn stream(self) -> &'static str {
        self.stream_and_prefix().0
    }

    fn stream_and_prefix(self) -> (&'static str, &'static str) {
        match self {
            Self::Secrets => ("KV_SEP_SECRETS", "$KV.SEP_SECRETS."),
            Self::SecurityLog => (super::security::STREAM, super::security::SUBJECT_PREFIX),
            Self::Erasable => (erasable::STREAM, erasable::SUBJECT_PREFIX),
            Self::DeliveryLog => (super::deliveries::STREAM, super::deliveries::SUBJECT_PREFIX),
        }
    }

    pub async fn exists(self, connection: &Connection) -> Result<bool, Unreachable> {
        connection.has_stream(self.stream()).await
    }

    /// Creates the store if it is missing, since an earlier release may not have created it.
    async fn open(self, connection: &Connection) -> Result<(), Unreachable> {
        match self {
            Self::Secrets => Bucket::Secrets.open(connection).await.map(drop),
            Self::Erasable => erasable::create(connection).await,
            Self::DeliveryLog => DeliveryLog::open(connection.clone()).await.map(drop),
            Self::SecurityLog => SecurityStream::open(connection.clone()).await.map(drop),
        }
    }

    /// Writes the store to `file`, one message per line: the subject, a space, and the body in base64. A store
    /// that is missing is not created.
    pub async fn write(self, connection: &Connection, mut file: impl Write) -> Result<(), CopyError> {
        if self.exists(connection).await? {
            // An erasable value can move to the end of its stream meanwhile, so the copy goes on until nothing is left.
            let end = if self == Self::Erasable {
                u64::MAX
            } else {
                connection.last_sequence(self.stream()).await?
            };
            // A removed secret leaves an empty message.
            let write = |subject: &str, entry: &Entry| match &entry.body[..] {
                [] => Ok(()),
                _ if subject.strip_prefix(erasable::SUBJECT_PREFIX) == Some(ERASURE_PROGRESS) => Ok(()),
                body => writeln!(file, "{subject} {}", BASE64_STANDARD.encode(body)),
            };
            self.read_up_to(connection, end, write).await?;
        }
        Ok(file.flush()?)
    }

    /// Counts the messages that NATS says the store has, and yet does not give. It passes over a message that is
    /// cut short or corrupt without a word.
    pub async fn unreadable(self, connection: &Connection) -> Result<u64, CopyError> {
        if !self.exists(connection).await? {
            return Ok(0);
        }
        let before = connection.stream_state(self.stream()).await?;
        let (mut read, mut last) = (0, 0);
        let count = |_: &str, entry: &Entry| {
            (read, last) = (read + u64::from(entry.sequence <= before.last_seq), entry.sequence);
            Ok(())
        };
        self.read_up_to(connection, before.last_seq, count).await?;
        let after = connection.stream_state(self.stream()).await?;
        // Messages that expired or were replaced meanwhile are no loss.
        let still_counted = after.messages.saturating_sub(after.last_seq.saturating_sub(before.last_seq));
        // NATS stops counting an end that was cut off, but remembers how far it went.
        // Erasure, too, can remove the last message.
        let is_cut_short = self != Self::Erasable
            && after.first_seq <= before.last_seq
            && after.last_seq == before.last_seq
            && last < before.last_seq;
        Ok(still_counted.saturating_sub(read).max(is_cut_short.into()))
    }

    /// Gives `take` each message up to the sequence `end`.
    async fn read_up_to(
        self,
        connection: &Connection,
        end: u64,
        mut take: impl FnMut(&str, &Entry) -> io::Result<()>,
    ) -> Result<(), CopyError> {
        let (mut after, mut stalls) = (0, 0..MAX_STALLS);
        while after < end {
            let page = connection.read_with_subjects(self.stream(), None, after).await?;
            after = match page.last() {
                Some((_, last)) => last.sequence,
                None if self == Self::Erasable => match erasable::next_message(connection, ">", after).await?
                {
                    // Either the replica is behind, or the message has only just come.
                    Some(_) => stalls.next().map(|_| after).ok_or_else(Unreachable::late)?,
                    None => end,
                },
                // A replica may be behind, unless all the remaining messages have expired.
                None if connection.is_clustered()
                    && connection.stream_state(self.stream()).await?.first_seq <= end =>
                {
                    return Err(Unreachable::late().into());
                }
                None => end,
            };
            page.iter().try_for_each(|(subject, entry)| take(subject, entry))?;
        }
        Ok(())
    }

    /// Restores the store from `file`. This never replaces existing data, and can be run again after an
    /// interruption.
    pub async fn restore(self, connection: &Connection, file: impl BufRead + Send) -> Result<(), CopyError> {
        let (stream, prefix) = self.stream_and_prefix();
        self.open(connection).await?;
        let lines: Box<dyn Iterator<Item = io::Result<String>> + Send> = match self {
            // Only the last value of each name is restored.
            Self::Secrets | Self::Erasable => {
                let (mut names, mut lines) = (HashSet::new(), file.lines().collect::<Result<Vec<_>, _>>()?);
                lines.reverse();
                lines.retain(|line| names.insert(line.split(' ').next().map(str::to_owned)));
                Box::new(lines.into_iter().rev().map(Ok))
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
                let message = if matches!(self, Self::Secrets | Self::Erasable) {
                    message.expected_last_subject_sequence(0)
                } else {
                    message
                };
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
