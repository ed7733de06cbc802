//! Erasing a chain or a participant. The operator's order is kept until it can be carried out. Each erasure is an event,
//! and the bytes are destroyed only once that is in the log.

mod shred;
mod upkeep;

use std::collections::BTreeSet;
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::Request;
use sep_engine::rules::{ErasureWait, erasure_wait, require_departed, require_erasure};
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::json;
use sep_events::prose::Context;
use sep_events::refusal::Code;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::erasable::{Documents, Erasable, Folder, Kind, Pattern};
use crate::exchange::{Exchange, unknown_chain};
use crate::mode::Mode;

/// One call erases at most this many chains, and lists at most this many that wait.
const MAX_CHAINS_AT_ONCE: usize = 100;
const MAX_LISTED_ORDERS: usize = 10_000;

#[derive(Debug)]
pub struct Erasures {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) erasable: Arc<Erasable>,
    pub(crate) documents: Documents,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub enum ErasureSubject {
    #[serde(rename = "chain_id")]
    Chain(ChainId),
    #[serde(rename = "participant_id")]
    Participant(ParticipantId),
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct ErasureOrder {
    #[serde(flatten)]
    subject: ErasureSubject,
    ordered_at: Timestamp,
}

/// How far an order has got.
#[derive(Debug, Default, Serialize, JsonSchema)]
pub struct ErasureProgress {
    /// True if nothing is left to erase. Otherwise the exchange keeps the order, and goes on when it can.
    is_done: bool,
    /// The chains in which this call erased something.
    erased: Vec<ChainId>,
    /// True if the same call again would erase more at once.
    has_more: bool,
    /// The first 100 chains that the order waits for.
    waiting: Vec<WaitingChain>,
}

#[serde_with::skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
struct WaitingChain {
    chain_id: ChainId,
    reason: String,
    /// When the wait ends, if that is known.
    until: Option<Timestamp>,
}

fn orders() -> Folder {
    Folder::own(&ParticipantId::exchange())
}

impl ErasureSubject {
    fn to_json(&self) -> String {
        json::to_value(self).to_string()
    }

    fn order_name(&self) -> Pattern {
        orders().name(Kind::Order, None, Digest::of(self.to_json()))
    }
}

impl Erasures {
    /// Erases what can be erased now, and keeps the order for the rest.
    pub async fn order(
        &self,
        operator: &Arc<Authority>,
        subject: &ErasureSubject,
        mode: Mode,
    ) -> Result<ErasureProgress, Failure> {
        operator.require(Scope::Operate)?;
        self.check(operator, subject).await?;
        if mode == Mode::Live {
            // The order is stored first, so that a failure below only delays it.
            self.erasable
                .add(&orders(), &subject.order_name(), subject.to_json().as_bytes(), Some(0))
                .await?;
        }
        self.carry_out(operator, subject, mode).await
    }

    /// Drops an order that still waits. What it has erased stays erased.
    pub async fn cancel(
        &self,
        operator: &Authority,
        subject: &ErasureSubject,
        mode: Mode,
    ) -> Result<(), Failure> {
        operator.require(Scope::Operate)?;
        let name = subject.order_name();
        self.erasable.newest(&name).await?.ok_or_else(|| Code::NotFound.because("no such order waits"))?;
        if mode == Mode::Live {
            self.erasable.shred(&name).await?;
        }
        Ok(())
    }

    /// Lists the orders that wait, oldest first.
    pub async fn waiting(&self, viewer: &Authority) -> Result<Vec<ErasureOrder>, Failure> {
        viewer.require_any(&[Scope::Operate, Scope::Audit])?;
        let (pattern, mut after, mut all) = (orders().all().kind(Kind::Order), 0, Vec::new());
        while all.len() < MAX_LISTED_ORDERS
            && let Some(item) = self.erasable.next(&pattern, after).await?
        {
            after = item.place;
            let subject = serde_json::from_slice(&item.content).ok();
            all.extend(subject.map(|subject| ErasureOrder { subject, ordered_at: item.label.time }));
        }
        Ok(all)
    }

    async fn check(&self, operator: &Authority, subject: &ErasureSubject) -> Result<(), Failure> {
        self.exchange.catch_up().await?;
        self.exchange.inspect(require_erasure)?;
        match subject {
            ErasureSubject::Chain(id) => {
                let unknown = || Code::InvalidChainId.because(format_args!("there is no chain {id}"));
                drop(self.exchange.chain(operator, id).await?.ok_or_else(unknown)?);
            }
            ErasureSubject::Participant(id) => self.exchange.inspect(|state| require_departed(state, id))?,
        }
        Ok(())
    }

    async fn carry_out(
        &self,
        operator: &Arc<Authority>,
        subject: &ErasureSubject,
        mode: Mode,
    ) -> Result<ErasureProgress, Failure> {
        let mut progress = ErasureProgress::default();
        // An earlier call may have failed between its event and its shredding.
        if mode == Mode::Live {
            self.shred_all_erased().await?;
        }
        match subject {
            ErasureSubject::Chain(id) => self.erase_chain(operator, id, None, mode, &mut progress).await?,
            ErasureSubject::Participant(id) => {
                self.erase_participant(operator, id, mode, &mut progress).await?;
            }
        }
        progress.is_done = progress.waiting.is_empty() && !progress.has_more;
        if mode == Mode::Live {
            self.shred_all_erased().await?;
            if progress.is_done {
                self.erasable.shred(&subject.order_name()).await?;
            }
        }
        Ok(progress)
    }

    async fn erase_chain(
        &self,
        operator: &Arc<Authority>,
        id: &ChainId,
        owner: Option<&ParticipantId>,
        mode: Mode,
        progress: &mut ErasureProgress,
    ) -> Result<(), Failure> {
        let chain = self.exchange.chain(operator, id).await?.ok_or_else(|| unknown_chain(id))?;
        if let Some(wait) = erasure_wait(&chain, owner.is_some(), self.exchange.now()) {
            let until = if let ErasureWait::Chargebacks(until) = wait { Some(until) } else { None };
            progress.waiting.push(WaitingChain { chain_id: id.clone(), reason: wait.to_string(), until });
            progress.waiting.truncate(MAX_CHAINS_AT_ONCE);
            return Ok(());
        }
        // Only a chain of version 1 can have documents in the bucket, which cannot be searched by chain.
        let has_any = self.erasable.newest(&Pattern::within(Some(id)).of(owner)).await?.is_some()
            || chain.rules.is_first() && !self.was_erased(&Context::Chain(id.clone()), owner).await?;
        if has_any {
            self.exchange
                .request(Arc::clone(operator), Request::EraseChain(id.clone(), owner.cloned()), mode)
                .await?;
            progress.erased.push(id.clone());
        }
        Ok(())
    }

    /// Erases the participant's part of each chain, and then what it has outside them. That comes last because a chain
    /// that waits may still need its account, or the offering that it was about.
    async fn erase_participant(
        &self,
        operator: &Arc<Authority>,
        id: &ParticipantId,
        mode: Mode,
        progress: &mut ErasureProgress,
    ) -> Result<(), Failure> {
        for chain in self.chains_of(id).await? {
            progress.has_more = progress.erased.len() == MAX_CHAINS_AT_ONCE;
            if progress.has_more {
                return Ok(());
            }
            self.erase_chain(operator, &chain, Some(id), mode, progress).await?;
        }
        if progress.waiting.is_empty()
            && (self.erasable.newest(&Folder::own(id).all()).await?.is_some()
                || !self.was_erased(&Context::Listings(id.clone()), Some(id)).await?)
        {
            self.exchange.request(Arc::clone(operator), Request::EraseParticipant(id.clone()), mode).await?;
        }
        Ok(())
    }

    /// Returns the chains that a participant is in, and those that it wrote in as an arbiter or a former party.
    async fn chains_of(&self, id: &ParticipantId) -> Result<BTreeSet<ChainId>, Failure> {
        let ((store, _), mut chains, mut cursor) = (self.exchange.read().await?, BTreeSet::new(), Some(0));
        while let Some(after) = cursor {
            let page = store.chains_of(id, after).await?;
            chains.extend(page.items);
            cursor = page.next;
        }
        let (pattern, mut after) = (Pattern::in_any_chain().of(Some(id)), 0);
        while let Some(item) = self.erasable.next(&pattern, after).await? {
            after = item.place;
            chains.extend(item.label.folder.chain);
        }
        Ok(chains)
    }

    async fn was_erased(&self, context: &Context, owner: Option<&ParticipantId>) -> Result<bool, Failure> {
        let erasures = self.exchange.read().await?.0.erasures_in(context).await?;
        Ok(erasures.iter().any(|erased| erased.owner.is_none() || erased.owner.as_ref() == owner))
    }
}
