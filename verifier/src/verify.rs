//! Checks an exported log offline: each link, each signature under the key of its time, the checkpoint, and
//! that each event is what the rules give for its cause.
//!
//! Lines are parsed and signatures checked on every core. The rules replay each batch in order, while the
//! signatures of the previous batch are being checked.

use sep_engine::State;
use std::io::Read;

use rayon::prelude::*;
use sep_engine::replay::Replay;
use sep_events::crypto::PublicKey;
use sep_events::event::{Cause, ChainFact, ExchangeFact, Fact, Head, LifecycleFact, Recorded};
use sep_events::message::Message;
use sep_events::version::RulesVersion;
use serde::Serialize;

use super::lines::{Lines, read_event};
use super::seen::Seen;
use super::shelf::Shelf;
use super::tree::{Hash, Tree, leaf};
use super::witnessed::Follower;
use super::{Flaw, SignedCheckpoint, VerifyError, Vouched, Witnessed};

const BATCH_LINES: usize = 512;
const BATCH_BYTES: usize = 4 << 20;

/// What the auditor already trusts, from a source other than the export.
#[derive(Debug, Default)]
pub struct Trust {
    /// Any key that the log has had. A key vouches for earlier keys through the hash links, and for the next
    /// key by naming it. If this is `None`, the key in the first event is trusted.
    pub key: Option<PublicKey>,
    /// A checkpoint that the auditor saved. The log must start with the events that it covers.
    pub checkpoint: Option<SignedCheckpoint>,
    /// The checkpoints that the auditor's witnesses have cosigned, if it asks for any. The log must agree with each,
    /// and end at the largest.
    pub witnessed: Option<Vec<Vouched>>,
}

/// A summary of a log that passed verification.
#[derive(Debug, Serialize)]
pub struct Report {
    /// The last event. Its sequence is the number of events.
    pub head: Head,
    pub messages: u64,
    /// How many of the messages the exchange signed for their senders, with delegated keys.
    pub delegated_messages: u64,
    /// The key that was trusted: the one in `Trust`, or else the log's first key.
    pub key: PublicKey,
    /// The key that signed the last event. It differs from `key` if the exchange's key has since
    /// been rotated.
    pub current_key: PublicKey,
    pub sandbox: bool,
    /// How many events the checkpoint covers.
    pub checkpoint: Option<u64>,
    /// How many outages the log records. Each moved deadlines, and only the exchange vouches that
    /// it happened.
    pub outages: u64,
    pub outage_seconds: i64,
    /// How many times the operator set the clock back, and by how much in all. Only the exchange vouches that
    /// it was ahead.
    pub set_back: u64,
    pub set_back_seconds: i64,
    /// The type of the next event, if the file ends in the middle of a decision.
    pub owed: Option<String>,
    /// The version of the rules that the exchange is on at the end.
    pub rules: RulesVersion,
    /// How many times a chain was set aside. Only the exchange vouches that the rules had failed on it.
    pub set_aside: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub witnessed: Option<Witnessed>,
}

/// Verifies an export with one event per line, in UTF-8 or UTF-16. Memory grows with the number of open
/// chains and agents, not with the length of the log.
pub fn verify(file: impl Read + Send, trust: &Trust) -> Result<Report, VerifyError> {
    verify_watching(file, trust, &mut |_, _| ())
}

/// Does the same, and shows `watch` each event with the state that follows it. What it was shown is sound only if the
/// whole log then is.
pub fn verify_watching(
    file: impl Read + Send,
    trust: &Trust,
    watch: Watch<'_>,
) -> Result<Report, VerifyError> {
    read(file, trust, Rules::Enforced, watch).map(|(report, _)| report)
}

type Watch<'a> = &'a mut (dyn FnMut(&Recorded, &State) + Send);

/// Verifies an export for a reader that needs only valid links and signatures. The first event that breaks
/// the rules is returned beside the report, and later events are not checked against the rules.
pub fn verify_links(
    file: impl Read + Send,
    trust: &Trust,
) -> Result<(Report, Option<VerifyError>), VerifyError> {
    read(file, trust, Rules::Reported, &mut |_, _| ())
}

enum Rules {
    Enforced,
    Reported,
    Broken(VerifyError),
}

fn read(
    file: impl Read + Send,
    trust: &Trust,
    rules: Rules,
    watch: Watch<'_>,
) -> Result<(Report, Option<VerifyError>), VerifyError> {
    let lines =
        Lines::open(file).map_err(|error| VerifyError { sequence: 1, line: 1, flaw: error.into() })?;
    let mut verifier = Verifier {
        lines,
        trust,
        rules,
        replay: Replay::default(),
        tree: Tree::default(),
        witnesses: trust.witnessed.as_deref().map(Follower::new),
        watch,
        chains: Seen::new(),
        paid: Shelf::default(),
        report: None,
        source: String::new(),
    };
    let mut unchecked = Vec::new();
    loop {
        let mut next = Vec::with_capacity(BATCH_LINES);
        let (outcome, signed) =
            rayon::join(|| verifier.take_batch(&mut next), || check_signatures(unchecked));
        signed?;
        if !matches!(outcome, Ok(true)) {
            // A bad signature explains whatever else is wrong with its event, so it is reported first.
            check_signatures(next)?;
            return outcome.and_then(|_| verifier.finish());
        }
        unchecked = next;
    }
}

/// An event, with the keys that must have signed it.
struct Signed {
    event: Recorded,
    place: (u64, u64),
    exchange: PublicKey,
    sender: Option<PublicKey>,
}

fn check_signatures(batch: Vec<Signed>) -> Result<(), VerifyError> {
    let flaw = |Signed { event, place: (sequence, line), exchange, sender }| {
        check_signed(&event, &exchange, sender.as_ref()).err().map(|flaw| VerifyError {
            sequence,
            line,
            flaw,
        })
    };
    batch.into_par_iter().with_max_len(16).find_map_first(flaw).map_or(Ok(()), Err)
}

pub(super) fn check_signed(
    event: &Recorded,
    exchange: &PublicKey,
    sender: Option<&PublicKey>,
) -> Result<(), Flaw> {
    match &event.event.cause {
        _ if !event.is_signed_by(exchange) => Err(Flaw::ExchangeSignature),
        Cause::Message { evidence, authority } if !sender.is_some_and(|key| evidence.is_signed_by(key)) => {
            Err(Flaw::SenderSignature(authority.agent_id.clone()))
        }
        _ => Ok(()),
    }
}

/// Returns the event's message, if it has one that can be parsed and that names the agent who sent it.
pub(super) fn message_of(event: &Recorded) -> Option<Message> {
    let Cause::Message { evidence, authority } = &event.event.cause else { return None };
    Message::read(&evidence.message.read().ok()?)
        .ok()
        .filter(|message| message.check_sender(authority).is_ok())
}

struct Parsed {
    event: Recorded,
    message: Option<Message>,
    /// The event's leaf hash. It is computed only for events that a trusted checkpoint covers.
    leaf: Option<Hash>,
}

struct Verifier<'a> {
    lines: Lines<'a>,
    trust: &'a Trust,
    rules: Rules,
    replay: Replay,
    tree: Tree,
    witnesses: Option<Follower<'a>>,
    watch: Watch<'a>,
    chains: Seen,
    paid: Shelf,
    report: Option<Report>,
    source: String,
}

impl Verifier<'_> {
    /// Checks the next batch, except for its signatures, which it adds to `unchecked`. Returns whether more
    /// lines may follow.
    fn take_batch(&mut self, unchecked: &mut Vec<Signed>) -> Result<bool, VerifyError> {
        let (mut texts, mut bytes, mut has_more) = (Vec::with_capacity(BATCH_LINES), 0, true);
        while has_more && texts.len() < BATCH_LINES && bytes < BATCH_BYTES {
            let next = self.lines.next().transpose();
            has_more = matches!(next, Some(Ok(_)));
            bytes += next.iter().flatten().map(String::len).sum::<usize>();
            texts.extend(next.map(|text| (self.lines.number, text)));
        }
        let covered = self.trust.checkpoint.as_ref().map_or(0, |checkpoint| checkpoint.claim.size);
        let covered = if self.witnesses.is_some() { u64::MAX } else { covered };
        let parse = |event: Recorded| Parsed {
            message: message_of(&event),
            leaf: (event.head.sequence <= covered).then(|| leaf(&event)),
            event,
        };
        let batch: Vec<_> =
            texts.into_par_iter().map(|(line, text)| (line, text.and_then(read_event).map(parse))).collect();

        for (line, parsed) in batch {
            let sequence = self.replay.state().head().sequence + 1;
            parsed
                .and_then(|parsed| self.take(parsed, (sequence, line), unchecked))
                .map_err(|flaw| VerifyError { sequence, line, flaw })?;
        }
        Ok(has_more)
    }

    fn take(
        &mut self,
        Parsed { event, message, leaf }: Parsed,
        place: (u64, u64),
        unchecked: &mut Vec<Signed>,
    ) -> Result<(), Flaw> {
        let state = self.replay.state();
        let exchange = match (state.keys().current(), event.event.fact.genesis()) {
            (Some(key), None) => *key,
            (None, Some(genesis)) => {
                self.source = genesis.exchange_id.urn();
                genesis.public_key
            }
            (None, None) => return Err(Flaw::NoBeginning),
            (Some(_), Some(_)) => return Err(Flaw::SecondBeginning),
        };
        let sender = event.event.cause.authority().and_then(|authority| state.registry().key_of(authority));
        let linked = state.head().advance(&event);
        // The signatures of an event that is out of sequence are not checked, because it may have been signed
        // under another key than the one that is valid here.
        let signed = Signed { place, exchange, sender: sender.filter(|_| message.is_some()), event };
        let outcome = linked.map_err(Flaw::from).and_then(|()| self.follow(&signed, message, leaf));
        if signed.event.head.sequence == place.0 {
            unchecked.push(signed);
        }
        outcome
    }

    fn follow(
        &mut self,
        Signed { event, exchange, place, .. }: &Signed,
        message: Option<Message>,
        leaf: Option<Hash>,
    ) -> Result<(), Flaw> {
        if !event.has_attributes_of(&self.source) {
            return Err(Flaw::Attributes);
        }
        self.replay_under_rules(event, message, *place)?;

        let report = self.report.get_or_insert_with(|| Report {
            head: event.head,
            messages: 0,
            delegated_messages: 0,
            key: *exchange,
            current_key: *exchange,
            sandbox: event.event.fact.genesis().is_some_and(|genesis| genesis.sandbox),
            checkpoint: None,
            outages: 0,
            outage_seconds: 0,
            set_back: 0,
            set_back_seconds: 0,
            owed: None,
            rules: RulesVersion::FIRST,
            set_aside: 0,
            witnessed: None,
        });
        report.head = event.head;
        report.current_key = *exchange;
        report.rules = self.replay.state().rules();
        report.set_aside += u64::from(matches!(
            event.event.fact,
            Fact::Chain(_, ChainFact::Lifecycle(LifecycleFact::SetAside { .. }))
        ));
        if self.trust.key.as_ref() == Some(exchange) {
            report.key = *exchange;
        }
        if let Cause::Message { authority, .. } = &event.event.cause {
            report.messages += 1;
            report.delegated_messages += u64::from(authority.signed_by.is_some());
        }
        if let Fact::Exchange(ExchangeFact::Resumed(outage)) = &event.event.fact {
            report.outages += 1;
            report.outage_seconds += outage.to.since(outage.from).num_seconds();
        }
        if let Fact::Exchange(ExchangeFact::ClockSetBack { now }) = event.event.fact {
            report.set_back += 1;
            report.set_back_seconds += event.event.time.since(now).num_seconds();
        }
        if let Some(leaf) = leaf {
            self.tree.push(leaf);
        }
        if let Some(checkpoint) =
            self.trust.checkpoint.as_ref().filter(|saved| saved.claim.size == event.head.sequence)
        {
            report.checkpoint = Some(checkpoint.claim.size);
            check_reached(checkpoint, exchange, &self.source, self.tree.root())?;
        }
        if let Some(witnesses) = &mut self.witnesses {
            witnesses.take(event, &self.source, || self.tree.root())?;
        }
        (self.watch)(event, self.replay.state());
        Ok(())
    }

    fn replay_under_rules(
        &mut self,
        event: &Recorded,
        message: Option<Message>,
        (sequence, line): (u64, u64),
    ) -> Result<(), Flaw> {
        let violated = |violation| Flaw::Violation { kind: event.kind.clone(), violation };
        if !matches!(self.rules, Rules::Broken(_)) {
            self.replay.take_paid().try_for_each(|chain| self.paid.put(&chain))?;
            if let Some(id) = self.replay.lacks(&event.event)
                && let Some(chain) = self.paid.get(id)?
            {
                self.replay.give_back(chain);
            }

            let checked = match &event.event.fact {
                Fact::Chain(id, fact) if fact.opens_chain() && !self.chains.insert(id)? => {
                    Err(Flaw::ChainReplayed(id.clone()))
                }
                _ => self.replay.check(&event.event, event.head, message).map_err(violated),
            };
            match checked {
                Err(flaw) if matches!(self.rules, Rules::Reported) => {
                    self.rules = Rules::Broken(VerifyError { sequence, line, flaw });
                }
                checked => return checked,
            }
        }
        self.replay.take_unchecked(&event.event, event.head).map_err(|problem| violated(problem.into()))
    }

    fn finish(self) -> Result<(Report, Option<VerifyError>), VerifyError> {
        let at_the_start = |flaw| VerifyError { sequence: 1, line: 1, flaw };
        let report = self.report.ok_or(at_the_start(Flaw::NoBeginning))?;
        match &self.trust.checkpoint {
            _ if self.trust.key.is_some_and(|key| key != report.key) => {
                Err(at_the_start(Flaw::OtherKey(report.key.to_string())))
            }
            Some(checkpoint) if report.checkpoint.is_none() => {
                let flaw = if checkpoint.claim.origin == self.source {
                    Flaw::CutShort(checkpoint.claim.size)
                } else {
                    Flaw::CheckpointSignature
                };
                Err(VerifyError { sequence: report.head.sequence + 1, line: self.lines.number, flaw })
            }
            _ => {
                let witnessed =
                    self.witnesses.map(|witnesses| witnesses.finish(report.head.sequence)).transpose();
                let witnessed =
                    witnessed.map_err(|(sequence, flaw)| VerifyError { sequence, line: sequence, flaw })?;
                Ok((
                    Report { owed: self.replay.owed().map(|event| event.fact.kind()), witnessed, ..report },
                    if let Rules::Broken(first) = self.rules { Some(first) } else { None },
                ))
            }
        }
    }
}

fn check_reached(
    checkpoint: &SignedCheckpoint,
    key: &PublicKey,
    source: &str,
    root: Hash,
) -> Result<(), Flaw> {
    if checkpoint.claim.origin != source || !checkpoint.is_signed_by(key) {
        return Err(Flaw::CheckpointSignature);
    }
    if checkpoint.claim.root == root { Ok(()) } else { Err(Flaw::Fork) }
}
