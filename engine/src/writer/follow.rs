//! Catches the writer's state up with events that other writers have appended.

use sep_events::event::Head;
use tokio::time::Instant;

use super::handle::CatchUpRequest;
use super::{Archive, RETRY_PAUSE, RETRY_TIMEOUT, Writer};
use crate::log::{Corruption, Log, ReadError, Unreachable, read_verified};
use crate::rules;

impl<L: Log, A: Archive> Writer<L, A> {
    /// Catches up with the log if the archive or any of `catch_up_requests` is ahead of the state. One
    /// catch-up answers all the requests.
    pub(super) async fn follow(
        &mut self,
        catch_up_requests: &mut Vec<CatchUpRequest>,
    ) -> Result<(), Corruption> {
        let furthest =
            catch_up_requests.iter().map(|request| request.sequence).fold(*self.archived.borrow(), u64::max);
        let outcome =
            if furthest > self.state.head().sequence { self.catch_up(None).await.map(drop) } else { Ok(()) };
        let outcome = match outcome {
            Ok(()) => Ok(()),
            Err(ReadError::Unreachable(cause)) => Err(cause),
            Err(ReadError::Corrupt(corruption)) => return Err(corruption),
        };
        catch_up_requests.drain(..).for_each(|request| drop(request.reply.send(outcome.clone())));
        Ok(())
    }

    /// Applies the events that the log holds beyond the state. Returns whether `sought` was among them.
    pub(super) async fn catch_up(&mut self, sought: Option<Head>) -> Result<bool, ReadError> {
        self.behind = true;
        let (end, mut found) = (self.end_of_log().await?, false);
        let mut give_up = Instant::now() + RETRY_TIMEOUT;
        while self.state.head().sequence < end {
            let page = read_verified(&self.log, &mut self.state.keys().clone(), self.state.head()).await?;
            if page.is_empty() {
                wait_for_replica(give_up).await?;
                continue;
            }
            for recorded in page {
                let head = recorded.head;
                found |= sought == Some(head);
                rules::apply(&mut self.state, &recorded.event, head)
                    .map_err(|problem| Corruption::Inconsistent { sequence: head.sequence, problem })?;
            }
            self.state.forget_archived(*self.archived.borrow());
            give_up = Instant::now() + RETRY_TIMEOUT;
        }
        self.settings.keyring.check_owns(&self.state)?;
        self.publish();
        Ok(found)
    }

    /// Returns the log's last sequence. If that is before an event that this node has seen, it retries, since
    /// a replica may be lagging. Once no replica could be that stale, the log has lost events.
    async fn end_of_log(&mut self) -> Result<u64, ReadError> {
        let seen = self.state.head().sequence.max(*self.archived.borrow());
        let give_up = Instant::now() + RETRY_TIMEOUT;
        loop {
            let found = self.log.last_sequence().await.inspect_err(|_| self.short_since = None)?;
            if found >= seen {
                self.short_since = None;
                return Ok(found);
            }
            if self.short_since.get_or_insert_with(Instant::now).elapsed() >= self.log.staleness() {
                return Err(Corruption::Shortened { seen, found }.into());
            }
            wait_for_replica(give_up).await?;
        }
    }

    pub(super) fn publish(&mut self) {
        self.behind = false;
        self.published.send_replace(self.state.clone());
    }
}

async fn wait_for_replica(give_up: Instant) -> Result<(), Unreachable> {
    if Instant::now() >= give_up {
        return Err(Unreachable::late());
    }
    tokio::time::sleep(RETRY_PAUSE / 10).await;
    Ok(())
}
