//! What callers may read. Each query takes the caller's authority and returns only what is theirs.

use bytes::Bytes;
use futures_util::TryStreamExt as _;
use sep_engine::chain::ChainStatus;
use sep_events::authority::{Authority, Scope};
use sep_events::event::Recorded;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::json::Object;
use sep_events::payment::PaymentStatus;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use sqlx::query::QueryAs;
use sqlx::sqlite::{Sqlite, SqliteArguments};

use super::{Store, StoreError, damaged, history, sql};
use crate::views::{self, ChainView, Remarks};

const DEFAULT_PAGE_ITEMS: u32 = 100;
const MAX_PAGE_ITEMS: u32 = 1000;
/// A page of events ends early once it holds this much.
const MAX_PAGE_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Debug, Default, Deserialize)]
pub struct Paging {
    /// The `next` of the page before.
    #[serde(default)]
    pub after: u64,
    pub limit: Option<u32>,
}

#[derive(Debug, Serialize)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Present if there may be more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<u64>,
}

impl Paging {
    fn limit(self) -> u32 {
        self.limit.unwrap_or(DEFAULT_PAGE_ITEMS).clamp(1, MAX_PAGE_ITEMS)
    }
}

type Listing<'q> = QueryAs<'q, Sqlite, (u64, Vec<u8>), SqliteArguments>;

/// `?1` and `?2` are the cursor and the limit. Each row is a sequence and some bytes.
fn listing(statement: &'static str, paging: Paging) -> Listing<'static> {
    sqlx::query_as(statement).bind(sql(paging.after)).bind(paging.limit())
}

impl Store {
    /// `None` alike for a chain that is unknown and one that is someone else's.
    pub async fn chain(&self, viewer: &Authority, id: &ChainId) -> Result<Option<ChainView>, StoreError> {
        let mut remarks = Remarks::default();
        let chain =
            history::fold(&self.readers, id, u64::MAX, |recorded| Ok(remarks.note(&recorded.event)?)).await?;
        let visible = chain.filter(|chain| viewer.oversees() || chain.has_member(viewer.participant()));
        Ok(visible.map(|chain| ChainView::of(&chain, remarks, viewer)))
    }

    pub async fn chains(
        &self,
        viewer: &Authority,
        status: Option<ChainStatus>,
        paging: Paging,
    ) -> Result<Page<ChainView>, StoreError> {
        let status = status.map(ChainStatus::as_str);
        let ids = if viewer.oversees() {
            let all = "SELECT sequence, id FROM chains WHERE sequence > ?1 AND (?3 IS NULL OR status = ?3) ORDER BY sequence LIMIT ?2";
            listing(all, paging).bind(status)
        } else {
            let own = "SELECT sequence, id FROM chain_members JOIN chains USING (sequence)
                       WHERE participant_id = ?4 AND sequence > ?1 AND (?3 IS NULL OR status = ?3) ORDER BY sequence LIMIT ?2";
            listing(own, paging).bind(status).bind(viewer.participant().as_str())
        };
        let Page { items: ids, next } = self.page(ids, paging).await?;
        let mut items = Vec::with_capacity(ids.len());
        for (_, id) in ids {
            items.extend(self.chain(viewer, &String::from_utf8_lossy(&id).parse().map_err(damaged)?).await?);
        }
        Ok(Page { items, next })
    }

    pub async fn payments(
        &self,
        viewer: &Authority,
        status: Option<PaymentStatus>,
        paging: Paging,
    ) -> Result<Page<Box<RawValue>>, StoreError> {
        let status = status.map(PaymentStatus::as_str);
        let documents = if viewer.oversees() {
            let all = "SELECT sequence, document FROM payments WHERE sequence > ?1 AND (?3 IS NULL OR status = ?3) ORDER BY sequence LIMIT ?2";
            listing(all, paging).bind(status)
        } else {
            let own = "SELECT sequence, document FROM payments
                       WHERE (payer_id = ?4 OR payee_id = ?4) AND sequence > ?1 AND (?3 IS NULL OR status = ?3) ORDER BY sequence LIMIT ?2";
            listing(own, paging).bind(status).bind(viewer.participant().as_str())
        };
        self.documents(documents, paging).await
    }

    pub async fn participants(&self, paging: Paging) -> Result<Page<Box<RawValue>>, StoreError> {
        let all =
            "SELECT sequence, document FROM participants WHERE sequence > ?1 ORDER BY sequence LIMIT ?2";
        self.documents(listing(all, paging), paging).await
    }

    pub async fn participant(&self, id: &ParticipantId) -> Result<Option<Box<RawValue>>, StoreError> {
        let query = sqlx::query_scalar("SELECT document FROM participants WHERE id = ?").bind(id.as_str());
        Ok(query.fetch_optional(&self.readers).await?.map(RawValue::from_string).transpose()?)
    }

    /// The viewer's participant's messages, each with its event's sequence and yet to be signed.
    pub async fn inbox(&self, viewer: &Authority, paging: Paging) -> Result<Page<(u64, Object)>, StoreError> {
        let own = "SELECT sequence, body FROM inbox JOIN events USING (sequence)
                   WHERE participant_id = ?3 AND sequence > ?1 AND (?4 OR type != 'chain.proposed') ORDER BY sequence LIMIT ?2";
        let events = listing(own, paging)
            .bind(viewer.participant().as_str())
            .bind(viewer.has(Scope::ReceiveProposals));
        let Page { items: events, next } = self.page(events, paging).await?;

        let mut items = Vec::with_capacity(events.len());
        for (sequence, body) in events {
            let recorded = Recorded::read(body.into())?;
            let message = if let Some(evidence) = recorded.event.cause.evidence() {
                views::relay(evidence, &recorded.event.fact, viewer.participant())?
            } else {
                let id = recorded
                    .event
                    .fact
                    .chain_id()
                    .ok_or_else(|| damaged("an inbox names no chain's event"))?;
                let chain = self.chain_at(id, sequence).await?;
                chain
                    .and_then(|chain| views::announce(&recorded, &chain))
                    .ok_or_else(|| damaged("an inbox names no message"))?
            };
            items.push((sequence, message));
        }
        Ok(Page { items, next })
    }

    /// The stored bytes of the events after a sequence.
    pub async fn events(&self, paging: Paging) -> Result<Vec<(u64, Bytes)>, StoreError> {
        let all = "SELECT sequence, body FROM events WHERE sequence > ?1 ORDER BY sequence LIMIT ?2";
        let page = self.page(listing(all, paging), paging).await?;
        Ok(page.items.into_iter().map(|(sequence, body)| (sequence, body.into())).collect())
    }

    async fn documents(
        &self,
        listing: Listing<'_>,
        paging: Paging,
    ) -> Result<Page<Box<RawValue>>, StoreError> {
        let Page { items, next } = self.page(listing, paging).await?;
        let items =
            items.iter().map(|(_, document)| serde_json::from_slice(document)).collect::<Result<_, _>>()?;
        Ok(Page { items, next })
    }

    async fn page(&self, listing: Listing<'_>, paging: Paging) -> Result<Page<(u64, Vec<u8>)>, StoreError> {
        let (mut items, mut bytes) = (Vec::new(), 0);
        let mut rows = listing.fetch(&self.readers);
        while let Some((sequence, body)) = rows.try_next().await? {
            bytes += body.len();
            items.push((sequence, body));
            if bytes >= MAX_PAGE_BYTES || items.len() == paging.limit() as usize {
                return Ok(Page { items, next: Some(sequence) });
            }
        }
        Ok(Page { items, next: None })
    }
}
