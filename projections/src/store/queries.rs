//! What callers may read. Each query takes the caller's authority and returns only what is theirs.

use bytes::Bytes;
use futures_util::TryStreamExt as _;
use sep_engine::chain::ChainStatus;
use sep_events::authority::{Authority, Scope};
use sep_events::event::{Cause, Recorded};
use sep_events::id::{ChainId, EdgeId, MessageId, ParticipantId};
use sep_events::json::Object;
use sep_events::payment::PaymentStatus;
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use sqlx::query::QueryAs;
use sqlx::sqlite::{Sqlite, SqliteArguments};

use super::paging::{Filling, Page, Paging};
use super::{Store, StoreError, damaged, history, sql};
use crate::track_record::Measure;
use crate::views::{self, AdapterSaid, ApprovalStatus, PaymentDetails};

type Listing<'q> = QueryAs<'q, Sqlite, (u64, Vec<u8>), SqliteArguments>;

/// `?1` and `?2` are the cursor and the limit. Each row is a sequence and some bytes.
fn listing(statement: &'static str, paging: Paging) -> Listing<'static> {
    sqlx::query_as(statement).bind(sql(paging.after)).bind(paging.limit())
}

impl Store {
    pub async fn chains(
        &self,
        viewer: &Authority,
        status: Option<ChainStatus>,
        paging: Paging,
    ) -> Result<Page<Box<RawValue>>, StoreError> {
        let status = status.map(ChainStatus::as_str);
        let ids = if viewer.oversees() {
            let all = "SELECT sequence, id FROM chains WHERE sequence > ?1 AND (?3 IS NULL OR status = ?3) ORDER BY sequence LIMIT ?2";
            listing(all, paging).bind(status)
        } else {
            let own = "SELECT sequence, id FROM chain_members JOIN chains USING (sequence)
                       WHERE participant_id = ?4 AND sequence > ?1 AND (?3 IS NULL OR status = ?3)
                       UNION
                       SELECT sequence, id FROM chains WHERE ?5 AND referred AND sequence > ?1 AND (?3 IS NULL OR status = ?3)
                       ORDER BY sequence LIMIT ?2";
            listing(own, paging)
                .bind(status)
                .bind(viewer.member().map(ParticipantId::as_str))
                .bind(viewer.has(Scope::Arbitrate))
        };
        let Page { items: ids, next } = self.page(ids, paging).await?;
        let mut page = Filling::up_to(next);
        for (sequence, id) in ids {
            let Some(chain) =
                self.chain(viewer, &String::from_utf8_lossy(&id).parse().map_err(damaged)?).await?
            else {
                continue;
            };
            let document = serde_json::value::to_raw_value(&chain)?;
            if page.is_full_with(sequence, document.get().len(), document) {
                break;
            }
        }
        Ok(page.page)
    }

    /// One payment in full. The caller decides who may see it.
    pub async fn payment(
        &self,
        chain: &ChainId,
        edge: &EdgeId,
    ) -> Result<Option<PaymentDetails>, StoreError> {
        let mut said = AdapterSaid::default();
        let chain =
            history::fold(
                &self.readers,
                chain,
                u64::MAX,
                |recorded, _| Ok(said.note(edge, &recorded.event)?),
            )
            .await?;
        Ok(chain.and_then(|chain| PaymentDetails::of(&chain, chain.edge(edge)?, said)))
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
            listing(own, paging).bind(status).bind(viewer.member().map(ParticipantId::as_str))
        };
        self.documents(documents, paging).await
    }

    /// Lines of the ledger, of the viewer's own payments unless it oversees, up to the event at `last`.
    pub async fn ledger(
        &self,
        viewer: &Authority,
        paging: Paging,
        last: u64,
    ) -> Result<Page<(u64, Vec<u8>)>, StoreError> {
        let own = "SELECT sequence, line FROM ledger WHERE sequence > ?1 AND sequence <= ?3 AND (?4 OR ?5 IN (payer_id, payee_id)) ORDER BY sequence LIMIT ?2";
        self.page(
            listing(own, paging)
                .bind(sql(last))
                .bind(viewer.oversees())
                .bind(viewer.member().map(ParticipantId::as_str)),
            paging,
        )
        .await
    }

    pub async fn approval(
        &self,
        viewer: &Authority,
        id: MessageId,
    ) -> Result<Option<Box<RawValue>>, StoreError> {
        let one = "SELECT json_set(document, '$.status', status) FROM approvals WHERE id = ? AND (? OR participant_id = ?)";
        let query = sqlx::query_scalar(one)
            .bind(id.to_string())
            .bind(viewer.oversees())
            .bind(viewer.member().map(ParticipantId::as_str));
        Ok(query.fetch_optional(&self.readers).await?.map(RawValue::from_string).transpose()?)
    }

    pub async fn approvals(
        &self,
        viewer: &Authority,
        status: ApprovalStatus,
        paging: Paging,
    ) -> Result<Page<Box<RawValue>>, StoreError> {
        let documents = if viewer.oversees() {
            let all = "SELECT sequence, json_set(document, '$.status', status) FROM approvals
                       WHERE sequence > ?1 AND status = ?3 ORDER BY sequence LIMIT ?2";
            listing(all, paging).bind(status.as_str())
        } else {
            let own = "SELECT sequence, json_set(document, '$.status', status) FROM approvals
                       WHERE participant_id = ?4 AND sequence > ?1 AND status = ?3 ORDER BY sequence LIMIT ?2";
            listing(own, paging).bind(status.as_str()).bind(viewer.member().map(ParticipantId::as_str))
        };
        self.documents(documents, paging).await
    }

    pub async fn participants(&self, paging: Paging) -> Result<Page<Box<RawValue>>, StoreError> {
        let all =
            "SELECT sequence, document FROM participants WHERE sequence > ?1 ORDER BY sequence LIMIT ?2";
        self.documents(listing(all, paging), paging).await
    }

    /// With its track record.
    pub async fn participant(&self, id: &ParticipantId) -> Result<Option<Map<String, Value>>, StoreError> {
        let query = sqlx::query_scalar::<_, String>("SELECT document FROM participants WHERE id = ?")
            .bind(id.as_str());
        let Some(document) = query.fetch_optional(&self.readers).await? else { return Ok(None) };
        let counts = sqlx::query_as::<_, (String, u64)>(
            "SELECT measure, count FROM track_records WHERE participant_id = ?",
        )
        .bind(id.as_str());

        let mut record: Map<_, _> =
            Measure::ALL.iter().map(|measure| (measure.to_string(), 0.into())).collect();
        record.extend(
            counts
                .fetch_all(&self.readers)
                .await?
                .into_iter()
                .map(|(measure, count)| (measure, count.into())),
        );
        let mut participant: Map<_, _> = serde_json::from_str(&document)?;
        participant.insert("track_record".to_owned(), record.into());
        Ok(Some(participant))
    }

    /// The viewer's participant's messages, each with its event's sequence and yet to be signed.
    pub async fn inbox(&self, viewer: &Authority, paging: Paging) -> Result<Page<(u64, Object)>, StoreError> {
        let own = "SELECT sequence, body FROM inbox JOIN events USING (sequence)
                   WHERE participant_id = ?3 AND sequence > ?1 AND (?4 OR type NOT IN ('chain.proposed', 'chain.revised')) ORDER BY sequence LIMIT ?2";
        let events = listing(own, paging)
            .bind(viewer.participant().as_str())
            .bind(viewer.has(Scope::ReceiveProposals));
        let Page { items: events, next } = self.page(events, paging).await?;

        let mut page = Filling::up_to(next);
        for (sequence, body) in events {
            let recorded = self.as_said(Recorded::read(body.into())?).await?;
            let message = if let Some(relayed) = views::relay(&recorded.event, viewer.participant())? {
                relayed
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
            if page.is_full_with(sequence, message.bytes(), (sequence, message)) {
                break;
            }
        }
        Ok(page.page)
    }

    /// Gives the effect of an approval the held message as its cause.
    async fn as_said(&self, mut recorded: Recorded) -> Result<Recorded, StoreError> {
        if let Cause::Approval { approval_id, .. } = &recorded.event.cause {
            let request = sqlx::query_scalar::<_, Vec<u8>>("SELECT body FROM events WHERE message_id = ?")
                .bind(approval_id.to_string());
            recorded.event.cause =
                Recorded::read(request.fetch_one(&self.readers).await?.into())?.event.cause;
        }
        Ok(recorded)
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

    pub(super) async fn page(
        &self,
        listing: Listing<'_>,
        paging: Paging,
    ) -> Result<Page<(u64, Vec<u8>)>, StoreError> {
        let (mut page, mut rows) = (Filling::up_to(None), listing.fetch(&self.readers));
        while let Some((sequence, body)) = rows.try_next().await? {
            if page.is_full_with(sequence, body.len(), (sequence, body))
                || page.page.items.len() == paging.limit() as usize
            {
                return Ok(Page { next: Some(sequence), ..page.page });
            }
        }
        Ok(page.page)
    }
}
