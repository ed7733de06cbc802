//! An evidence bundle: one chain's events, the events that give their signers' keys, and a proof of each
//! event's place in the log. A bundle can be verified on its own, and reveals nothing of any other chain.

use std::collections::HashMap;
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::Registry;
use sep_events::authority::Authority;
use sep_events::crypto::PublicKey;
use sep_events::event::{Cause, Fact, Recorded, Succession};
use sep_events::id::ChainId;
use sep_events::json::Raw;
use sep_events::message::Evidence;
use sep_events::named_enum;
use sep_events::prose::{Lookup, Quote, REFERENCE_PREFIX, SaltedText, TextReference};
use serde::{Deserialize, Serialize};

use super::verify::{check_signed, message_of};
use super::{Flaw, Proof, SignedCheckpoint, VerifyError, read_event};

named_enum! {
    enum Format {
        First = "urn:sep:bundle:1",
    }
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Bundle {
    format: Format,
    pub chain_id: ChainId,
    pub checkpoint: SignedCheckpoint,
    /// The events with their inclusion proofs, in the log's order.
    pub events: Vec<Proved>,
    /// The stored texts that those events quote, except any that have been erased.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub texts: Vec<SaltedText>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Proved {
    pub event: Raw<Recorded>,
    pub proof: Proof,
}

#[derive(Debug)]
pub struct BundleReport {
    /// The key that was trusted: the one that the caller expected, or else the log's first key.
    pub key: PublicKey,
    pub sandbox: bool,
    /// The chain's own events, without those that only give keys.
    pub events: Vec<VerifiedEvent>,
    /// Each text that the events quote. It is `None` if the bundle lacks it.
    pub texts: HashMap<TextReference, Option<String>>,
}

#[derive(Debug)]
pub struct VerifiedEvent {
    pub recorded: Recorded,
    /// The message behind the event, whose signature has been checked. If there is none, only the exchange
    /// vouches for the event.
    pub signed: Option<(Arc<Evidence>, Arc<Authority>)>,
}

impl Bundle {
    pub const FORMAT: &str = Format::First.as_str();

    pub fn new(chain_id: ChainId, checkpoint: SignedCheckpoint, events: Vec<Proved>) -> Self {
        Self { format: Format::First, chain_id, checkpoint, events, texts: Vec::new() }
    }

    /// Returns the stored texts that the bundle's events quote.
    pub fn quotes(&self) -> Vec<Quote> {
        let mut lookup = Lookup::default();
        for Proved { event, .. } in
            self.events.iter().filter(|proved| proved.event.get().contains(REFERENCE_PREFIX))
        {
            if let Ok(recorded) = read_event(event.get().to_owned()) {
                lookup.note_event(&recorded.event);
            }
        }
        lookup.wanted()
    }

    /// Verifies the bundle. `expected`, if given, must be one of the exchange's keys. An error's `line` is
    /// the position of the faulty event in the bundle.
    pub fn verify(&self, expected: Option<PublicKey>) -> Result<BundleReport, VerifyError> {
        let mut reader = Reader {
            bundle: self,
            keys: Succession::default(),
            registry: Registry::default(),
            sandbox: false,
            last: 0,
            events: Vec::new(),
        };
        for (line, proved) in (1..).zip(&self.events) {
            reader.take(proved).map_err(|flaw| VerifyError { sequence: reader.last, line, flaw })?;
        }
        let error = |flaw| VerifyError { sequence: 1, line: 1, flaw };
        let first = *reader.keys.at(1).ok_or(error(Flaw::NoBeginning))?;
        // The checkpoint covers every event here, so a later key vouches for the earlier ones.
        if !reader.keys.current().is_some_and(|key| self.checkpoint.is_signed_by(key)) {
            return Err(error(Flaw::CheckpointSignature));
        }
        if expected.is_some_and(|expected| reader.keys.keys().all(|key| *key != expected)) {
            return Err(error(Flaw::OtherKey(first.to_string())));
        }
        if reader.events.is_empty() {
            return Err(error(Flaw::NoChain));
        }
        let mut texts: HashMap<_, _> =
            self.quotes().into_iter().map(|quote| (quote.reference, None)).collect();
        for salted in &self.texts {
            *texts.get_mut(&salted.reference()).ok_or(error(Flaw::UnquotedText))? = Some(salted.text.clone());
        }
        Ok(BundleReport {
            key: expected.unwrap_or(first),
            sandbox: reader.sandbox,
            events: reader.events,
            texts,
        })
    }
}

struct Reader<'a> {
    bundle: &'a Bundle,
    keys: Succession,
    registry: Registry,
    sandbox: bool,
    last: u64,
    events: Vec<VerifiedEvent>,
}

impl Reader<'_> {
    fn take(&mut self, Proved { event, proof }: &Proved) -> Result<(), Flaw> {
        let (recorded, checkpoint) = (read_event(event.get().to_owned())?, &self.bundle.checkpoint.claim);
        let (sequence, fact, cause) = (recorded.head.sequence, &recorded.event.fact, &recorded.event.cause);
        if std::mem::replace(&mut self.last, sequence) >= sequence
            || fact.chain_id().is_some_and(|id| *id != self.bundle.chain_id)
        {
            return Err(Flaw::Stray);
        }
        if fact.genesis().is_some() != (sequence == 1) {
            return Err(Flaw::SecondBeginning);
        }
        self.keys.note(fact, sequence);
        let is_about_it =
            message_of(&recorded).is_some_and(|message| message.chain_id == self.bundle.chain_id);
        let sender =
            cause.authority().filter(|_| is_about_it).and_then(|authority| self.registry.key_of(authority));
        check_signed(&recorded, self.keys.at(sequence).ok_or(Flaw::NoBeginning)?, sender.as_ref())?;
        if !recorded.has_attributes_of(&checkpoint.origin) {
            return Err(Flaw::Attributes);
        }
        if !checkpoint.includes(&recorded, proof) {
            return Err(Flaw::NotIncluded);
        }
        let signed = match cause {
            Cause::Message { evidence, authority } => Some((Arc::clone(evidence), Arc::clone(authority))),
            Cause::Approval { approval_id, authority } => {
                let mut held = self
                    .events
                    .iter()
                    .filter(|shown| shown.recorded.kind == "approval.requested")
                    .filter_map(|shown| shown.signed.clone());
                let held = held
                    .find(|(evidence, sender)| evidence.message_id == *approval_id && sender == authority);
                Some(held.ok_or_else(|| Flaw::SenderSignature(authority.agent_id.clone()))?)
            }
            _ => None,
        };
        self.sandbox |= fact.genesis().is_some_and(|genesis| genesis.sandbox);
        match fact {
            Fact::Exchange(fact) => self.registry.apply(fact),
            Fact::Chain(..) => self.events.push(VerifiedEvent { recorded, signed }),
        }
        Ok(())
    }
}
