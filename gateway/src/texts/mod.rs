//! Erasable texts: storing what a message will quote, and checking that what it quotes is stored.

mod listings;
mod reveal;

use std::sync::Arc;

use futures_util::{TryStreamExt as _, stream};
use sep_engine::log::Unreachable;
use sep_engine::rules::{Involvement as _, require_erasure};
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::id::{AgentId, ChainId};
use sep_events::json::Canonical;
use sep_events::message::{Evidence, MAX_MESSAGE_BYTES, Message};
use sep_events::prose::{
    MAX_TEXT_CHARS, MAX_TEXTS_PER_MESSAGE, REFERENCE_PREFIX, SaltedText, TextReference, inline_prose,
    prose_fields,
};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::TimeDelta;
use sep_projections::{Topic, may_see};
use serde::Deserialize as _;
use serde_json::{Map, Value};

pub use self::listings::Keeping;
use crate::erasable::{Erasable, Folder, Item, Kind, Pattern};
use crate::exchange::{Exchange, unknown_chain};
use crate::mode::Mode;
use crate::policy::deliverables::is_checker;
use crate::throttle::{Meter, Throttle};

/// How long a stored text waits for a message to quote it.
pub(crate) const DRAFT_LIFETIME: TimeDelta = TimeDelta::days(1);
const MAX_TEXTS_PER_AGENT: u64 = 100_000;
const CALLS_AT_ONCE: usize = 16;

#[derive(Debug)]
pub struct Texts {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) erasable: Arc<Erasable>,
}

/// Returns the text in `item` if it has the hash `reference`.
fn checked(item: &Item, reference: TextReference) -> Option<SaltedText> {
    serde_json::from_slice(&item.content).ok().filter(|text: &SaltedText| text.reference() == reference)
}

impl Texts {
    /// Stores texts for the caller's next messages in a chain, and returns each with its salt.
    pub async fn store(
        &self,
        caller: &Authority,
        chain: &ChainId,
        texts: Vec<String>,
        mode: Mode,
    ) -> Result<Vec<SaltedText>, Failure> {
        if texts.len() > MAX_TEXTS_PER_MESSAGE
            || texts.iter().any(|text| text.chars().nth(MAX_TEXT_CHARS).is_some())
        {
            let limits = format!(
                "too large: the limit is {MAX_TEXTS_PER_MESSAGE} texts of {MAX_TEXT_CHARS} characters"
            );
            return Err(Code::TooLarge.because(limits).into());
        }
        self.check_may_write(caller, chain).await?;
        self.require_room(&caller.agent_id, Pattern::default().of(Some(caller.participant())), texts.len())
            .await?;
        if mode == Mode::Live {
            texts.iter().try_for_each(|_| self.throttle.spend(Meter::Texts, caller).map(drop))?;
        }
        let folder = Folder::in_chain(caller.participant(), chain);
        let salts = self.erasable.salts(&folder, mode).await?;
        let salted: Vec<_> =
            texts.into_iter().map(|text| SaltedText { salt: salts.of(&text), text }).collect();
        if mode == Mode::Live {
            let drafts = salted.iter().map(|text| (folder.clone(), text.clone())).collect();
            self.write(Kind::Draft, &caller.agent_id, drafts).await?;
        }
        Ok(salted)
    }

    async fn check_may_write(&self, caller: &Authority, id: &ChainId) -> Result<(), Failure> {
        if !caller.has(Scope::Arbitrate) && !caller.has(Scope::Verify) {
            caller.require_any(&Scope::TAKING_PART)?;
        }
        self.exchange.catch_up().await?;
        self.exchange.inspect(require_erasure)?;
        let chain = self.exchange.chain(caller, id).await?.filter(|chain| {
            may_see(caller, chain, Topic::Chain)
                || chain.edges.iter().any(|edge| is_checker(caller, chain, edge))
        });
        if chain.ok_or_else(|| unknown_chain(id))?.is_closed() {
            return Err(Code::InvalidStateTransition.because("the chain has closed").into());
        }
        Ok(())
    }

    async fn require_room(&self, agent: &AgentId, among: Pattern, more: usize) -> Result<(), Failure> {
        let limit = MAX_TEXTS_PER_AGENT.saturating_mul(self.throttle.limit_scale.get());
        let stored = self.erasable.store.count_names(&among.by(agent).to_string()).await?;
        if stored.saturating_add(more as u64) > limit {
            let problem = format!(
                "{agent} has {stored} stored texts, and may have {limit}; the operator can erase old chains"
            );
            return Err(Code::TooLarge.because(problem).into());
        }
        Ok(())
    }

    async fn write(
        &self,
        kind: Kind,
        agent: &AgentId,
        texts: Vec<(Folder, SaltedText)>,
    ) -> Result<(), Unreachable> {
        // A draft is stored again each time, which gives it another day.
        let last = (kind != Kind::Draft).then_some(0);
        let write = |(folder, text): (Folder, SaltedText)| async move {
            let name = folder.name(kind, Some(agent), text.reference().0);
            self.erasable.add(&folder, &name, Canonical::of(&text).as_str().as_bytes(), last).await.map(drop)
        };
        stream::iter(texts.into_iter().map(Ok)).try_for_each_concurrent(CALLS_AT_ONCE, write).await
    }

    /// Stores the prose of a message that the exchange is about to sign for `sender`, and puts references in its place.
    pub(crate) async fn make_erasable(
        &self,
        sender: &Authority,
        message: &mut Map<String, Value>,
    ) -> Result<(), Failure> {
        let Some(Ok(chain)) = message.get("chain_id").map(ChainId::deserialize) else { return Ok(()) };
        let fields = inline_prose(message);
        if fields.is_empty() {
            return Ok(());
        }
        match self
            .store(sender, &chain, fields.iter().map(|text| (*text).clone()).collect(), Mode::Live)
            .await
        {
            Ok(salted) => {
                fields
                    .into_iter()
                    .zip(salted)
                    .for_each(|(field, text)| *field = text.reference().to_string());
            }
            // Either the exchange's rules have no erasable text, or the chain has closed and will refuse the message.
            Err(Failure::Refused(refusal)) if refusal.code == Code::InvalidStateTransition => {}
            Err(failure) => return Err(failure),
        }
        Ok(())
    }

    /// Refuses a message unless its sender has stored each text that it quotes, and it would be valid with those texts
    /// in place. So nobody can quote another's text to read it, or pass a field's limit by reference.
    pub(crate) async fn require_stored(
        &self,
        sender: &Authority,
        message: &Message,
        evidence: &Evidence,
    ) -> Result<(), Failure> {
        if !evidence.message.as_str().contains(REFERENCE_PREFIX) {
            return Ok(());
        }
        match self.check_quotes(&Folder::in_chain(sender.participant(), &message.chain_id), evidence).await {
            // A retry gets its first answer, even if the texts have been erased since.
            Err(Failure::Refused(_)) if self.exchange.is_logged(message.id).await? => Ok(()),
            outcome => outcome,
        }
    }

    async fn check_quotes(&self, folder: &Folder, evidence: &Evidence) -> Result<(), Failure> {
        let mut fields: Map<_, _> = evidence.message.read().unwrap_or_default();
        let quoting = prose_fields(&mut fields).into_iter();
        let quoting: Vec<_> =
            quoting.filter_map(|field| Some((TextReference::in_text(field)?, field))).collect();
        if quoting.len() > MAX_TEXTS_PER_MESSAGE {
            let limit = format!("too large: a message may quote {MAX_TEXTS_PER_MESSAGE} texts");
            return Err(Code::TooLarge.because(limit).into());
        }
        let (now, mut bytes) = (self.exchange.now(), evidence.message.as_str().len());
        for (reference, field) in quoting {
            let item = self.erasable.newest(&folder.all().kind(Kind::Draft).item(reference.0)).await?;
            let fresh = item.filter(|item| now.since(item.label.time) < DRAFT_LIFETIME);
            let not_stored = || {
                Code::InvalidFormat.because(format_args!(
                    "{reference}: store the text first, for this chain, and quote it within a day"
                ))
            };
            *field = fresh.and_then(|item| checked(&item, reference)).ok_or_else(not_stored)?.text;
            bytes += field.len();
            if bytes > MAX_MESSAGE_BYTES {
                return Err(Refusal::too_large().into());
            }
        }
        Ok(Message::read(&fields).map(drop)?)
    }
}
