//! Decisions that will stand or fall together in one append. Nothing here does I/O.

use std::num::NonZeroU64;
use std::sync::Arc;

use sep_events::authority::Authority;
use sep_events::event::{Draft, Event, ExchangeFact, Fact, MAX_EVENT_BYTES, Origin};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

use crate::command::{Command, Request};
use crate::log::{Corruption, MAX_APPEND_EVENTS};
use crate::state::{Receipt, State, allowances};
use crate::{rules, warnings};

/// Keeps one append well within what a NATS server buffers for a client.
const MAX_BATCH_BYTES: usize = 4 << 20;

pub(crate) type Decision = Result<Receipt, Refusal>;

pub(crate) struct Batch {
    /// The committed state, with this batch's events applied.
    pub overlay: State,
    /// The batch's unsigned events that the writer has not yet taken for signing.
    pub drafts: Vec<Draft>,
    /// Whether any decision has several events, which must then be stored all or none.
    pub has_long_decision: bool,
    events: usize,
    origin: Option<Origin>,
    bytes: usize,
    real_time: Timestamp,
    limit_scale: NonZeroU64,
}

impl Batch {
    pub(crate) fn new(overlay: State, real_time: Timestamp, limit_scale: NonZeroU64) -> Self {
        Self {
            overlay,
            drafts: Vec::new(),
            has_long_decision: false,
            events: 0,
            origin: None,
            bytes: 0,
            real_time,
            limit_scale,
        }
    }

    /// Fires the deadlines that are due, then decides `command`. Returns `None` if the batch is full: a
    /// decision is never split, so the command waits for the next batch.
    pub(crate) fn decide(&mut self, command: &Command) -> Result<Option<Decision>, Corruption> {
        let now = self.overlay.now(self.real_time);
        if !self.fire_deadlines(now)? {
            return Ok(None);
        }
        if let Some(answer) = self.first_answer(command) {
            return Ok(Some(answer));
        } else if let Command::Together { authority, requests } = command {
            return self.decide_together(authority, requests);
        }
        let events = match self.affordable(command, now) {
            Ok(events) => events,
            Err(refusal) => return Ok(Some(Err(refusal))),
        };
        let drafts = self.link(&events);
        if let Some(bytes) = drafts.iter().map(Draft::signed_bytes).find(|bytes| *bytes > MAX_EVENT_BYTES) {
            let reason = format!(
                "too large: its event would be {bytes} bytes, and the limit is {MAX_EVENT_BYTES} (1 MiB less headers)"
            );
            return Ok(Some(Err(Code::TooLarge.because(reason))));
        }
        let receipt = match events.first().zip(drafts.first()) {
            Some((event, draft)) => Receipt::of(event, draft.head()),
            None => Receipt { head: self.overlay.head(), time: now, is_held: false, warnings: Vec::new() },
        };
        let is_decided = matches!(command, Command::DryRun(_)) || self.add(&events, drafts)?;
        // Record follow-ups in this batch, so that a read after the answer sees all
        // that the decision changed. The decision may have changed the time too.
        let now = self.overlay.now(self.real_time);
        if is_decided && rules::has_follow_up(&self.overlay, now) {
            self.fire_deadlines(now)?;
        }
        Ok(is_decided.then_some(Ok(receipt)))
    }

    /// Decides the requests in a batch of their own, which becomes part of this one only if all are accepted.
    fn decide_together(
        &mut self,
        authority: &Arc<Authority>,
        requests: &[Request],
    ) -> Result<Option<Decision>, Corruption> {
        let mut trial = Self {
            events: self.events,
            bytes: self.bytes,
            ..Self::new(self.overlay.clone(), self.real_time, self.limit_scale)
        };
        for request in requests {
            match trial.decide(&Command::request(Arc::clone(authority), request.clone()))? {
                Some(Ok(_)) => {}
                None if self.events == 0 => {
                    return Ok(Some(Err(
                        Code::TooLarge.because("too large to be recorded at once; send fewer at a time")
                    )));
                }
                refused_or_full => return Ok(refused_or_full),
            }
        }
        let receipt = Receipt {
            head: trial.overlay.head(),
            time: trial.overlay.now(self.real_time),
            is_held: false,
            warnings: Vec::new(),
        };
        self.has_long_decision = true;
        self.drafts.append(&mut trial.drafts);
        (self.overlay, self.events, self.bytes) = (trial.overlay, trial.events, trial.bytes);
        Ok(Some(Ok(receipt)))
    }

    fn affordable(&self, command: &Command, now: Timestamp) -> Result<Vec<Event>, Refusal> {
        let mut events = rules::decide(&self.overlay, command, now)?;
        if let Some(first) = events.first_mut() {
            allowances::check(&self.overlay, first, self.limit_scale)?;
            if let Some(admitted) = command.admitted() {
                first.warnings = warnings::of_message(&self.overlay, &admitted.message, &first.fact);
            }
        }
        Ok(events)
    }

    /// Fires every deadline that is due. Returns `false` if the batch filled up first.
    fn fire_deadlines(&mut self, now: Timestamp) -> Result<bool, Corruption> {
        loop {
            let events = rules::fire_deadline(&self.overlay, now);
            if events.is_empty() {
                return Ok(true);
            }
            let drafts = self.link(&events);
            if !self.add(&events, drafts)? {
                return Ok(false);
            }
        }
    }

    /// Returns the original receipt for a retried message, or a refusal if its id was used for other content.
    /// Returns `None` if the command is not a message whose id is already in the log.
    fn first_answer(&self, command: &Command) -> Option<Decision> {
        let evidence = &command.admitted()?.evidence;
        let first = self.overlay.message(evidence.message_id)?;
        Some(if first.message_hash == evidence.message_hash {
            Ok(first.receipt.clone())
        } else {
            Err(Code::Duplicate
                .because(format_args!("message_id: {} was used for other content", evidence.message_id)))
        })
    }

    fn link(&mut self, events: &[Event]) -> Vec<Draft> {
        let Some(genesis) = self.overlay.genesis().or_else(|| events.first()?.fact.genesis()) else {
            return Vec::new();
        };
        let mut key = *self.overlay.keys().current().unwrap_or(&genesis.public_key);
        let mut head = self.overlay.head();
        let link = |event: &Event| {
            self.origin.take_if(|origin| *origin.key() != key);
            let origin = self.origin.get_or_insert_with(|| Origin::new(genesis.exchange_id, key));
            let draft = Draft::link(event, origin, head);
            head = draft.head();
            if let Fact::Exchange(ExchangeFact::KeyRotated { public_key }) = &event.fact {
                key = **public_key;
            }
            draft
        };
        events.iter().map(link).collect()
    }

    /// Adds one decision's events and applies them to the overlay. Returns `false` if they do not fit.
    fn add(&mut self, events: &[Event], drafts: Vec<Draft>) -> Result<bool, Corruption> {
        self.has_long_decision |= events.len() > 1;
        if self.bytes >= MAX_BATCH_BYTES || self.events + drafts.len() > MAX_APPEND_EVENTS {
            return Ok(false);
        }
        for (event, draft) in events.iter().zip(drafts) {
            let head = draft.head();
            rules::apply(&mut self.overlay, event, head)
                .map_err(|problem| Corruption::Inconsistent { sequence: head.sequence, problem })?;
            self.bytes += draft.signed_bytes();
            self.events += 1;
            self.drafts.push(draft);
        }
        Ok(true)
    }
}

/// Tries `command` on `state`, which then has its effects. Returns whether it would record anything.
pub fn rehearse(
    state: &mut State,
    command: &Command,
    real_time: Timestamp,
    limit_scale: NonZeroU64,
) -> Result<bool, Refusal> {
    let mut batch = Batch::new(state.clone(), real_time, limit_scale);
    let busy =
        || Code::InvalidStateTransition.because("the exchange is catching up with its deadlines; try again");
    let is_ready = batch.fire_deadlines(state.now(real_time)).unwrap_or(false);
    let before = batch.events;
    is_ready.then(|| batch.decide(command).ok()?).flatten().ok_or_else(busy)??;
    *state = batch.overlay;
    Ok(batch.events > before)
}

#[cfg(test)]
mod tests {
    use sep_events::id::MessageId;

    use super::*;
    use crate::testing::{Given, Patch as _, authority, booking, confirm, listed, offering, ring};

    fn together(offerings: impl IntoIterator<Item = serde_json::Value>) -> Command {
        let requests = offerings.into_iter().map(|offering| Request::List(listed(offering))).collect();
        Command::Together { authority: authority("a", sep_events::authority::Scope::Confirm), requests }
    }

    #[test]
    fn requests_together_are_recorded_all_or_none_with_what_follows_from_each() {
        let given = Given::an_exchange().and_listed("a", offering("a", 20)).and("broker", booking(8));
        let [less, other] = [offering("a", 1), offering("a", 5).with("/id", "other")];
        let refused =
            given.clone().when_commanded(&together([less.clone(), other.clone(), offering("b", 1)]));
        refused.then_refused(Code::InvalidParticipant, "provider");
        given.when_commanded(&together([less, other])).then(&[
            "offering.registered",
            "chain.blocked",
            "offering.registered",
        ]);
    }

    #[test]
    fn requests_that_no_append_could_hold_are_refused() {
        let large = (0..300).map(|number| {
            offering("a", 1).with("/id", format!("o{number}")).with("/padding", "x".repeat(15_000))
        });
        Given::an_exchange().when_commanded(&together(large)).then_refused(Code::TooLarge, "fewer");
    }

    #[test]
    fn a_retry_gets_the_first_answer_even_after_the_chain_moved_on() {
        let message = confirm("a").with("/message_id", MessageId::random());
        let first = Given::a_proposed_ring().when("a", message.clone());
        let receipt = first.receipt();

        let again = first.accepted().at("2026-03-01T00:00:00Z").when("a", message);
        assert_eq!(again.receipt(), receipt);
        again.then(&[]);
    }

    #[test]
    fn an_id_reused_for_other_content_is_refused_whoever_sends_it() {
        let given = Given::a_proposed_ring();
        let reuse = confirm("a").with("/conditions", ["x"]).with("/message_id", given.chain().proposal_id);
        given.when("a", reuse).then_refused(Code::Duplicate, "message_id");
    }

    #[test]
    fn an_event_that_the_stream_could_not_hold_is_refused() {
        let padded = |bytes| ring().with("/padding", "x".repeat(bytes));
        Given::an_exchange().when("broker", padded(MAX_EVENT_BYTES - 3000)).then(&["chain.proposed"]);
        Given::an_exchange()
            .when("broker", padded(MAX_EVENT_BYTES - 1000))
            .then_refused(Code::TooLarge, "1 MiB");
    }
}
