//! Reading chains and requests for approval. Each answer has only what its viewer may see, and reflects
//! every write that was acknowledged before the call.

use std::sync::Arc;

use sep_engine::chain::{Chain, ChainStatus};
use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_events::id::{ChainId, MessageId};
use sep_events::refusal::Code;
use sep_events::time::Timestamp;
use sep_projections::views::{ApprovalStatus, ApprovalView, ChainView, Step};
use sep_projections::{AsOf, Page, Paging, Snapshot, Topic, may_see};
use sep_sagas::steps::SagaView;

use crate::exchange::{Exchange, unknown_chain};
use crate::texts::Texts;

#[derive(Debug)]
pub struct Chains {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) texts: Arc<Texts>,
}

impl Chains {
    pub async fn list(
        &self,
        viewer: &Authority,
        status: Option<ChainStatus>,
        paging: Paging,
    ) -> Result<Page<ChainView>, Failure> {
        let page = self.exchange.read().await?.0.chains(viewer, status, paging).await?;
        Ok(self.texts.reveal_page(page).await?.without_sequences())
    }

    /// Lists the viewer's newest chains, up to `most`, each with its status and the time of its last change.
    pub async fn stamps(
        &self,
        viewer: &Authority,
        most: u64,
    ) -> Result<Vec<(ChainId, ChainStatus, Timestamp)>, Failure> {
        Ok(self.exchange.read().await?.0.chain_stamps(viewer, most).await?)
    }

    /// Lists the chains before the cursor `before`, newest first, that have `text` in their id or in a
    /// member's id or name.
    pub async fn search(
        &self,
        viewer: &Authority,
        text: &str,
        status: Option<ChainStatus>,
        before: u64,
    ) -> Result<Page<Chain>, Failure> {
        Ok(self.exchange.read().await?.0.search_chains(viewer, text, status, before).await?)
    }

    /// Returns a chain's current state, or its state at `as_of`.
    pub async fn show(
        &self,
        viewer: &Authority,
        id: &ChainId,
        as_of: Option<AsOf>,
    ) -> Result<Snapshot, Failure> {
        let snapshot = self.exchange.read().await?.0.snapshot(viewer, id, as_of).await?;
        let Snapshot { chain, view } = snapshot.ok_or_else(|| unknown_chain(id))?;
        Ok(Snapshot { chain, view: self.texts.reveal(view).await? })
    }

    /// Returns a chain's state without building its document. An open chain needs no database query.
    pub async fn find(&self, viewer: &Authority, id: &ChainId) -> Result<Option<Chain>, Failure> {
        Ok(self.exchange.chain(viewer, id).await?.filter(|chain| may_see(viewer, chain, Topic::Chain)))
    }

    /// Returns the chain's saga steps. Whoever may see the chain sees all of them, so no step tells of a
    /// decline or a dismissal, which are for a payment's own parties.
    pub async fn saga(
        &self,
        viewer: &Authority,
        id: &ChainId,
        as_of: Option<AsOf>,
    ) -> Result<SagaView, Failure> {
        Ok(SagaView::of(&self.show(viewer, id, as_of).await?.chain))
    }

    /// Returns those of the chain's events that the viewer may know of.
    pub async fn timeline(&self, viewer: &Authority, id: &ChainId) -> Result<Vec<Step>, Failure> {
        let (store, head) = self.exchange.read().await?;
        self.texts.reveal(store.steps(viewer, id, head).await?.ok_or_else(|| unknown_chain(id))?).await
    }

    pub async fn approvals(
        &self,
        viewer: &Authority,
        status: ApprovalStatus,
        paging: Paging,
    ) -> Result<Page<ApprovalView>, Failure> {
        let page = self.exchange.read().await?.0.approvals(viewer, status, paging).await?;
        Ok(self.texts.reveal_page(page).await?.without_sequences())
    }

    pub async fn approval(&self, viewer: &Authority, id: MessageId) -> Result<ApprovalView, Failure> {
        let approval = self.exchange.read().await?.0.approval(viewer, id).await?;
        let approval =
            approval.ok_or_else(|| Code::NotFound.because(format_args!("you have no approval {id}")))?;
        self.texts.reveal(approval).await
    }

    /// Returns a request for approval, with the chain as it stood when the message was held. That state has
    /// the terms that an approver would be agreeing to.
    pub async fn approval_with_chain(
        &self,
        viewer: &Authority,
        id: MessageId,
    ) -> Result<Option<(ApprovalView, Chain)>, Failure> {
        let (store, _) = self.exchange.read().await?;
        let Some(approval) = self.texts.reveal(store.approval(viewer, id).await?).await? else {
            return Ok(None);
        };
        let then = store.sequence_of(id).await?.map(AsOf::Sequence);
        Ok(store.snapshot(viewer, &approval.chain_id, then).await?.map(|then| (approval, then.chain)))
    }
}
