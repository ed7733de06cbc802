//! One round of the writer: commands are decided on an overlay, appended as one batch, and answered.

use std::sync::Arc;

use sep_events::event::SignedEvent;
use tokio::time::Instant;

use super::batch::{Batch, Decision};
use super::handle::Job;
use super::{
    Archive, Failure, MAX_COMMANDS_PER_BATCH, RETRY_PAUSE, RETRY_TIMEOUT, RoundError, Unavailable, Writer,
    keyring,
};
use crate::command::Command;
use crate::log::{Append as _, AppendError, Log, Unreachable};
use crate::rules;
use crate::state::State;

/// While an append is opening, commands join it in groups of this many, so that they
/// share one archive lookup.
const JOINING_AT_ONCE: usize = 12;

#[derive(PartialEq)]
enum Appended {
    Stored,
    /// The log had grown, so the fence refused the batch, or the rest of the events that were stored one by one.
    Conflict,
    /// The fence refused a retry, perhaps because an earlier attempt was stored and its acknowledgment lost.
    ConflictOnRetry,
}

#[derive(Clone, Copy, PartialEq)]
enum Storing {
    Atomically,
    OneByOne,
}

struct Round {
    batch: Batch,
    events: Vec<SignedEvent>,
    /// The answers to the jobs decided so far, in order. Later jobs are yet to be decided.
    answers: Vec<Decision>,
    is_full: bool,
}

impl<L: Log, A: Archive> Writer<L, A> {
    /// Decides as many of `jobs` as fit one batch, and answers them once the batch is in the log.
    pub(super) async fn round(&mut self, jobs: &mut Vec<Job>) -> Result<(), RoundError> {
        if self.behind {
            self.catch_up(None).await?;
        }
        // Forget before the archive lookup, so that whatever is not in memory is
        // certain to be in the archive.
        self.state.forget_archived(*self.archived.borrow());
        let batch = Batch::new(self.state.clone(), (self.settings.real_time)(), self.settings.limit_scale);
        let mut round = Round { batch, events: Vec::new(), answers: Vec::new(), is_full: false };
        self.decide(&mut round, jobs).await?;

        let mut append = self.log.begin(self.state.head().sequence);
        let storing = self.storing_for(&round, jobs);
        if storing == Storing::Atomically && round.events.len() > 1 {
            self.fill_while_opening(&mut round, &mut append, jobs).await?;
            self.last_batch_events = round.events.len();
        }
        let Round { batch, events, answers, .. } = round;
        let (superseded, key) = (self.state.clone(), Arc::clone(&self.settings.keyring.current));
        // Acknowledgments are signed while the log syncs, but sent only if the commit succeeds.
        let signing = async {
            jobs.iter()
                .zip(answers)
                .map(|(job, answer)| answer.map(|receipt| job.decided(receipt, &key)))
                .collect::<Vec<_>>()
        };
        let (outcome, answers) =
            tokio::join!(biased; self.commit((append, storing), &events, batch.overlay), signing);
        outcome?;
        // Freeing memory takes a while, so it comes after the last answer.
        let answered: Vec<_> = jobs
            .drain(..answers.len())
            .zip(answers)
            .map(|(job, answer)| job.answer(answer.map_err(Failure::Refused)))
            .collect();
        drop((superseded, answered));
        Ok(())
    }

    /// An atomic batch has a high fixed cost, which a few senders cannot spread. Their events are stored one by one if
    /// that is safe: each decision is one event, and each command can be decided again if only some are stored.
    fn storing_for(&self, round: &Round, jobs: &[Job]) -> Storing {
        let can_decide_again =
            |job: &Job| matches!(job.command, Command::Message(_) | Command::AdvancePayments(_));
        let are_few = round.events.len().max(self.last_batch_events) <= self.log.few_events();
        if are_few
            && round.events.len() > 1
            && !round.batch.has_long_decision
            && jobs.iter().all(can_decide_again)
        {
            Storing::OneByOne
        } else {
            Storing::Atomically
        }
    }

    /// Adds newly queued commands to the batch while the log opens the append. Opening is most of an append's
    /// cost, so they join almost for free.
    async fn fill_while_opening(
        &mut self,
        round: &mut Round,
        append: &mut L::Append,
        jobs: &mut Vec<Job>,
    ) -> Result<(), RoundError> {
        let mut is_open = false;
        while !is_open && !round.is_full && jobs.len() < MAX_COMMANDS_PER_BATCH {
            append.send_ahead(&round.events).await;
            while !is_open && jobs.len() < round.answers.len() + JOINING_AT_ONCE {
                is_open = tokio::select! {
                    biased;
                    taken = self.queue.recv_many(jobs, MAX_COMMANDS_PER_BATCH) => taken == 0,
                    () = append.opened() => true,
                };
            }
            match self.decide(round, jobs).await {
                // Commit what is already decided. The undecided jobs try the archive again in the next round.
                Err(RoundError::NoArchive(_)) => break,
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Decides those of `jobs` that have no answer yet, and signs their events.
    async fn decide(&self, round: &mut Round, jobs: &[Job]) -> Result<(), RoundError> {
        let jobs = jobs.get(round.answers.len()..).unwrap_or_default();
        self.recall(&mut round.batch.overlay, jobs).await.map_err(RoundError::NoArchive)?;
        let mut traces = Vec::new();
        for job in jobs {
            let answer = round.batch.decide(&job.command).map_err(RoundError::Corrupt)?;
            traces.resize(round.batch.drafts.len(), job.trace.clone());
            round.is_full = answer.is_none();
            let Some(answer) = answer else { break };
            round.answers.push(answer);
        }
        let events = keyring::sign_all(std::mem::take(&mut round.batch.drafts), &self.settings.keyring);
        round
            .events
            .extend(events.into_iter().zip(traces).map(|(event, trace)| SignedEvent { trace, ..event }));
        Ok(())
    }

    /// Loads into `overlay` the archived messages and closed chains that `jobs` refer to.
    async fn recall(&self, overlay: &mut State, jobs: &[Job]) -> Result<(), Unreachable> {
        let commands = || jobs.iter().map(|job| &job.command);
        let ids = commands().filter_map(Command::admitted).map(|admitted| admitted.message.id);
        let ids: Vec<_> = ids.filter(|id| overlay.message(*id).is_none()).collect();
        let chains = commands().filter_map(Command::chain_to_recall);
        let chains: Vec<_> = chains.filter(|id| overlay.chain(id).is_none()).cloned().collect();
        if ids.is_empty() && chains.is_empty() {
            return Ok(());
        }
        let recalled = self.archive.recall(&ids, &chains).await?;
        // A database that has lost its last commits would take an old message for a new one.
        if recalled.position < overlay.forgotten() {
            return Err(Unreachable::new("reading the database", "it is still catching up with the log"));
        }
        recalled.messages.into_iter().for_each(|(id, message)| overlay.remember_message(id, message));
        recalled.chains.into_iter().for_each(|chain| rules::remember_chain(overlay, chain));
        Ok(())
    }

    /// Appends `events`, and makes `overlay` the committed state. `Ok` means that the batch was decided on an
    /// up-to-date state, and that its events are in the log.
    async fn commit(
        &mut self,
        append: (L::Append, Storing),
        events: &[SignedEvent],
        overlay: State,
    ) -> Result<(), RoundError> {
        let after = self.state.head().sequence;
        self.behind = true;
        if events.is_empty() {
            // With no append there is no fence, and a refusal must not rest on a stale state.
            self.behind = self.log.last_sequence().await? != after;
            return if self.behind { Err(RoundError::Overtaken) } else { Ok(()) };
        }
        match self.append_with_retry(append, after, events).await.map_err(RoundError::Unavailable)? {
            Appended::Stored => {
                self.state = overlay;
                self.publish();
                Ok(())
            }
            Appended::ConflictOnRetry if self.catch_up(Some(overlay.head())).await? => Ok(()),
            // Another writer may have made the very same events, and more since. So finding them in the log
            // would not show that the rest of the batch was decided on an up-to-date state.
            Appended::Conflict | Appended::ConflictOnRetry => Err(RoundError::Overtaken),
        }
    }

    /// Sends the same batch again until its outcome is known. The fence admits it once at most.
    async fn append_with_retry(
        &self,
        (mut append, mut storing): (L::Append, Storing),
        after: u64,
        events: &[SignedEvent],
    ) -> Result<Appended, Unavailable> {
        let mut give_up = None;
        loop {
            let outcome = match storing {
                Storing::Atomically => append.commit(events).await,
                Storing::OneByOne => append.commit_each(events).await,
            };
            match outcome {
                Ok(()) => return Ok(Appended::Stored),
                Err(AppendError::Conflict) if give_up.is_none() => return Ok(Appended::Conflict),
                // The conflict may be with our own first attempt, still on its way to a quorum. So report it
                // only once the log has visibly grown.
                Err(AppendError::Conflict) if self.log.last_sequence().await.is_ok_and(|end| end > after) => {
                    return Ok(Appended::ConflictOnRetry);
                }
                Err(AppendError::NotStored(cause)) if give_up.is_none() => return Err(cause.into()),
                Err(cause) => {
                    if Instant::now() >= *give_up.get_or_insert(Instant::now() + RETRY_TIMEOUT) {
                        tracing::warn!(after, %cause, "an append has no known outcome; the log will tell when it is back");
                        return Err(Unavailable::OutcomeUnknown);
                    }
                }
            }
            tokio::time::sleep(RETRY_PAUSE).await;
            (append, storing) = (self.log.begin(after), Storing::Atomically);
        }
    }
}
