//! Queries on requests for approval. Each refers to its chain's terms, so its document is built when read.

use sep_events::authority::Authority;
use sep_events::event::{ApprovalFact, Recorded};
use sep_events::id::MessageId;

use super::paging::{Page, PageBuilder, Paging};
use super::queries::{member, unless_overseen};
use super::sql::{Sql, sql};
use super::{Store, StoreError, damaged};
use crate::views::{ApprovalStatus, ApprovalView};

fn own(viewer: &Authority) -> Option<Sql> {
    unless_overseen(viewer, sql!("AND participant_id = ?", member(viewer)))
}

impl Store {
    pub async fn approval(
        &self,
        viewer: &Authority,
        id: MessageId,
    ) -> Result<Option<ApprovalView>, StoreError> {
        let one = sql!(
            "SELECT body, status FROM approvals JOIN events USING (sequence) WHERE id = ?",
            id.to_string()
        );
        match (one + own(viewer)).all::<(Vec<u8>, String)>(&self.readers).await?.pop() {
            Some((request, status)) => {
                self.describe(request, status.parse().map_err(damaged)?).await.map(Some)
            }
            None => Ok(None),
        }
    }

    pub async fn approvals(
        &self,
        viewer: &Authority,
        status: ApprovalStatus,
        paging: Paging,
    ) -> Result<Page<(u64, ApprovalView)>, StoreError> {
        let requests = sql!(
            "SELECT sequence, body FROM approvals JOIN events USING (sequence) WHERE sequence > ? AND status = ?",
            paging.after,
            status.as_str()
        );
        let Page { items, next } = self.page::<Vec<u8>>(requests + own(viewer), paging).await?;
        let mut page = PageBuilder::up_to(next);
        for (sequence, request) in items {
            let document = self.describe(request, status).await?;
            if page.add_until_full(sequence, serde_json::to_vec(&document)?.len(), (sequence, document)) {
                break;
            }
        }
        Ok(page.page)
    }

    async fn describe(&self, request: Vec<u8>, status: ApprovalStatus) -> Result<ApprovalView, StoreError> {
        let Recorded { head, event, .. } = Recorded::read(request.into())?;
        let (Some(id), Some(ApprovalFact::Requested(approval))) =
            (event.fact.chain_id(), event.fact.approval())
        else {
            return Err(damaged("an approval has no request"));
        };
        let chain =
            self.chain_at(id, head.sequence).await?.ok_or_else(|| damaged("an approval has no chain"))?;
        Ok(ApprovalView::of(approval, status, &event, &chain))
    }
}
