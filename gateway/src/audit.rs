//! The audit service: checkpoints, proofs, bundles, searches and exports.
//!
//! A checkpoint or a proof reveals nothing about any event, so any agent may ask for one.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, StreamExt as _, stream};
use schemars::JsonSchema;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::event::Recorded;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::json::Raw;
use sep_events::refusal::{Code, Refusal};
use sep_projections::views::{Book, StatementForm};
use sep_projections::{EventFilter, Found, Page, Paging, Period, Store, StoreError};
use sep_verifier::{Bundle, Checkpoint, Proof, SignedCheckpoint};
use serde::Serialize;

use crate::exchange::{Exchange, unknown_chain};
use crate::texts::Texts;
use crate::witnessing::Witnessing;

const EVENTS_PER_CHUNK: u32 = 1000;

#[derive(Debug)]
pub struct Audit {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) texts: Arc<Texts>,
    pub(crate) witnessing: Arc<Witnessing>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct MerkleProof {
    pub proof: Proof,
}

/// Why an export stopped half-way. The transport must then break the connection, so that a truncated export
/// cannot pass for a whole one.
#[derive(Debug, thiserror::Error)]
pub enum ExportError {
    #[error(transparent)]
    NoLongerAllowed(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Audit {
    /// Returns a checkpoint that covers every event that was acknowledged before this call. It has the witnesses'
    /// cosignatures if the log has not grown since they gave them.
    pub async fn checkpoint(&self) -> Result<SignedCheckpoint, Failure> {
        let fresh = self.fresh_checkpoint().await?;
        Ok(self.witnessing.latest().await?.filter(|latest| latest.claim == fresh.claim).unwrap_or(fresh))
    }

    /// Does the same, with the exchange's signature alone.
    pub async fn fresh_checkpoint(&self) -> Result<SignedCheckpoint, Failure> {
        let (store, size) = self.exchange.read().await?;
        let root = store.root(size).await?;
        Ok(Checkpoint { origin: self.exchange.origin(), size, root }.sign(self.exchange.key()))
    }

    /// Returns the first event, and each event that names a new key for the exchange.
    pub async fn keys(&self) -> Result<Page<Raw<Recorded>>, Failure> {
        Ok(Page { items: self.exchange.read().await?.0.key_events().await?, next: None })
    }

    /// Proves that the event at `sequence` is among the log's first `size` events.
    pub async fn inclusion(&self, sequence: u64, size: u64) -> Result<MerkleProof, Failure> {
        let (store, head) = self.exchange.read().await?;
        let proof = if size <= head { store.inclusion_proof(sequence, size).await? } else { None };
        Ok(within_range(proof, "sequence", "size", head)?)
    }

    /// Proves that the log of `to` events extends the log of `from` events.
    pub async fn consistency(&self, from: u64, to: u64) -> Result<MerkleProof, Failure> {
        let (store, head) = self.exchange.read().await?;
        let proof = if to <= head { store.consistency_proof(from, to).await? } else { None };
        Ok(within_range(proof, "from", "to", head)?)
    }

    /// Proves a chain's events against the witnesses' checkpoint if that has them all, and else against a fresh one.
    pub async fn bundle(&self, viewer: &Authority, id: &ChainId) -> Result<Bundle, Failure> {
        let (mut checkpoint, store) = (self.fresh_checkpoint().await?, &self.exchange.store);
        if let Some(witnessed) = self.witnessing.latest().await?
            && witnessed.claim.size <= checkpoint.claim.size
            && witnessed.is_signed_by(&self.exchange.key().public_key())
            && let Some(steps) = store.steps(viewer, id, checkpoint.claim.size).await?
            && steps.iter().all(|step| step.sequence <= witnessed.claim.size)
        {
            checkpoint = witnessed;
        }
        let mut bundle = store.bundle(viewer, id, checkpoint).await?.ok_or_else(|| unknown_chain(id))?;
        bundle.texts =
            self.texts.fetch(bundle.quotes()).await?.into_iter().filter_map(|(_, text)| text).collect();
        bundle.texts.sort_by(|one, other| one.salt.cmp(&other.salt));
        Ok(bundle)
    }

    pub async fn search(
        &self,
        auditor: &Authority,
        filter: &EventFilter,
        period: Period,
        paging: Paging,
    ) -> Result<Page<Found>, Failure> {
        auditor.require(Scope::Audit)?;
        let (store, head) = self.exchange.read().await?;
        Ok(store.search_events(filter, period, paging, head).await?)
    }

    /// Streams the stored events, one per line. With no limit it streams the whole log, not a page, because a
    /// silently truncated export would still verify.
    pub async fn export_events(
        &self,
        auditor: Arc<Authority>,
        paging: Paging,
    ) -> Result<impl Stream<Item = Result<Bytes, ExportError>> + use<>, Failure> {
        auditor.require(Scope::Audit)?;
        let (_, head) = self.exchange.read().await?;
        let last = paging.limit.map_or(head, |limit| head.min(paging.after.saturating_add(limit.into())));
        let exchange = Arc::clone(&self.exchange);
        Ok(stream::try_unfold(paging.after, move |after| {
            let (exchange, auditor) = (Arc::clone(&exchange), Arc::clone(&auditor));
            async move {
                exchange.require_current(&auditor)?;
                Ok(lines(&exchange.store, after, last).await?)
            }
        }))
    }

    /// Streams a book as CSV. A viewer who is not an auditor or an operator gets only its own lines.
    pub async fn export_book(
        &self,
        viewer: Arc<Authority>,
        book: Book,
        period: Period,
    ) -> Result<impl Stream<Item = Result<Bytes, ExportError>> + use<>, Failure> {
        // The exchange is party to no edge, so an agent that takes no part gets no line.
        let party =
            (!viewer.oversees()).then(|| viewer.member().cloned().unwrap_or_else(ParticipantId::exchange));
        self.export_lines(viewer, (book, party), period, book.header(), Some).await
    }

    /// Streams a participant's statement as CSV, to itself, an auditor or an operator.
    pub async fn export_statement(
        &self,
        viewer: Arc<Authority>,
        owner: ParticipantId,
        form: StatementForm,
        period: Period,
    ) -> Result<impl Stream<Item = Result<Bytes, ExportError>> + use<>, Failure> {
        if !viewer.oversees() {
            viewer.require_any(&Scope::TAKING_PART)?;
        }
        let may_read = viewer.oversees() || *viewer.participant() == owner;
        if !may_read || self.exchange.registry(|registry| registry.participant(&owner).is_none()) {
            return Err(Code::NotFound.because(format_args!("you have no statement of {owner}")).into());
        }
        if form.currency.places().is_none() {
            return Err(Code::InvalidFormat
                .because("currency: expected a code of ISO 4217, such as GBP")
                .into());
        }
        let lines = (Book::Ledger, Some(owner.clone()));
        self.export_lines(viewer, lines, period, form.header(), move |line| form.line(&owner, &line)).await
    }

    async fn export_lines<F: Fn(Vec<u8>) -> Option<Vec<u8>> + Clone>(
        &self,
        viewer: Arc<Authority>,
        (book, party): (Book, Option<ParticipantId>),
        period: Period,
        header: &'static str,
        restate: F,
    ) -> Result<impl Stream<Item = Result<Bytes, ExportError>> + use<F>, Failure> {
        let (store, head) = self.exchange.read().await?;
        let (exchange, (first, last)) = (Arc::clone(&self.exchange), store.span(period, head).await?);
        let lines = stream::try_unfold(Some(first), move |after| {
            let (exchange, viewer, party, restate) =
                (Arc::clone(&exchange), Arc::clone(&viewer), party.clone(), restate.clone());
            async move {
                exchange.require_current(&viewer)?;
                let Some(after) = after else { return Ok(None) };
                let paging = Paging { after, limit: Some(EVENTS_PER_CHUNK) };
                let page = exchange.store.book(book, party.as_ref(), paging, last).await?;
                Ok(Some((
                    page.items.into_iter().filter_map(|(_, line)| restate(line)).flatten().collect::<Bytes>(),
                    page.next,
                )))
            }
        });
        Ok(stream::iter([Ok(Bytes::from(header))]).chain(lines))
    }
}

fn within_range(proof: Option<Proof>, lower: &str, upper: &str, head: u64) -> Result<MerkleProof, Refusal> {
    let out_of_range =
        || Code::InvalidFormat.because(format_args!("expected 1 <= {lower} <= {upper} <= {head}"));
    proof.map(|proof| MerkleProof { proof }).ok_or_else(out_of_range)
}

/// Returns the next chunk of events after `after` and up to `last`, with the chunk's last sequence.
async fn lines(store: &Store, after: u64, last: u64) -> Result<Option<(Bytes, u64)>, StoreError> {
    let limit = u32::try_from(last.saturating_sub(after)).unwrap_or(u32::MAX).min(EVENTS_PER_CHUNK);
    if limit == 0 {
        return Ok(None);
    }
    let events = store.events(Paging { after, limit: Some(limit) }).await?;
    let (reached, _) = events.last().ok_or(StoreError::Behind)?;
    let lines: Vec<&[u8]> = events.iter().flat_map(|(_, body)| [&body[..], b"\n"]).collect();
    Ok(Some((lines.concat().into(), *reached)))
}
