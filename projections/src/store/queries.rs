//! Queries for callers. A query that takes the caller's authority returns only what that caller may see.

use std::collections::BTreeMap;

use bytes::Bytes;
use sep_engine::Measure;
use sep_engine::chain::ChainStatus;
use sep_events::authority::{Authority, Scope};
use sep_events::enrolment::Participant;
use sep_events::event::{Cause, Recorded};
use sep_events::id::{ChainId, EdgeId, ParticipantId};
use sep_events::json::Raw;
use sep_events::payment::PaymentStatus;
use sep_events::time::Timestamp;

use super::paging::{Page, PageBuilder, Paging};
use super::sql::{Sql, sql};
use super::{Store, StoreError, damaged, history};
use crate::views::{
    self, AdapterReport, Book, ChainView, InboxMessage, Notice, PaymentDetails, PaymentView, Profile,
};
use crate::visibility::{Topic, Viewer};

/// Returns the viewer's participant id, or an empty string if the agent takes no part in chains. No
/// participant's id is empty, so that string matches no row.
pub(super) fn member(viewer: &Authority) -> &str {
    viewer.member().map_or("", ParticipantId::as_str)
}

pub(super) fn unless_overseen(viewer: &Authority, own: Sql) -> Option<Sql> {
    (!viewer.oversees()).then_some(own)
}

impl Store {
    /// Lists the ids of the viewer's chains, each with the sequence of the chain's proposal.
    pub async fn chain_ids(
        &self,
        viewer: &Authority,
        status: Option<ChainStatus>,
        paging: Paging,
    ) -> Result<Page<(u64, ChainId)>, StoreError> {
        let which = || {
            sql!("sequence > ?", paging.after) + status.map(|status| sql!("AND status = ?", status.as_str()))
        };
        let ids = if viewer.oversees() {
            sql!("SELECT sequence, id FROM chains WHERE") + which()
        } else {
            // Start from the set that is sure to be small: the open chains, or the member's own chains.
            let own = match status {
                Some(status) if !status.has_ended() => sql!(
                    "SELECT sequence, id FROM chains WHERE EXISTS (SELECT 1 FROM chain_members AS member WHERE participant_id = ? AND member.sequence = chains.sequence) AND",
                    member(viewer)
                ),
                _ => sql!(
                    "SELECT sequence, id FROM chain_members JOIN chains USING (sequence) WHERE participant_id = ? AND",
                    member(viewer)
                ),
            };
            let referred = sql!("UNION SELECT sequence, id FROM chains WHERE referred = 1 AND") + which();
            own + which() + viewer.has(Scope::Arbitrate).then_some(referred)
        };
        let Page { items, next } = self.page::<String>(ids, paging).await?;
        let items = items.into_iter().map(|(sequence, id)| Ok((sequence, id.parse().map_err(damaged)?)));
        Ok(Page { items: items.collect::<Result<_, StoreError>>()?, next })
    }

    /// Lists the viewer's newest chains, up to `most`, each with its status and the time of its last change.
    pub async fn chain_stamps(
        &self,
        viewer: &Authority,
        most: u64,
    ) -> Result<Vec<(ChainId, ChainStatus, Timestamp)>, StoreError> {
        let columns = || sql!("SELECT sequence, id, status, changed_at FROM chains");
        let chains = if viewer.oversees() {
            columns()
        } else {
            let referred = sql!("UNION") + columns() + sql!("WHERE referred = 1");
            columns()
                + sql!("JOIN chain_members USING (sequence) WHERE participant_id = ?", member(viewer))
                + viewer.has(Scope::Arbitrate).then_some(referred)
        };
        let rows: Vec<(i64, String, String, String)> =
            (chains + sql!("ORDER BY sequence DESC LIMIT ?", most)).all(&self.readers).await?;
        let read = |(_, id, status, time): &(i64, String, String, String)| {
            Ok((
                id.parse().map_err(damaged)?,
                status.parse().map_err(damaged)?,
                time.parse().map_err(damaged)?,
            ))
        };
        rows.iter().map(read).collect()
    }

    pub async fn chains(
        &self,
        viewer: &Authority,
        status: Option<ChainStatus>,
        paging: Paging,
    ) -> Result<Page<(u64, ChainView)>, StoreError> {
        let Page { items: ids, next } = self.chain_ids(viewer, status, paging).await?;
        let mut page = PageBuilder::up_to(next);
        for (sequence, id) in ids {
            let Some(chain) = self.chain(viewer, &id).await? else { continue };
            if page.add_until_full(sequence, serde_json::to_vec(&chain)?.len(), (sequence, chain)) {
                break;
            }
        }
        Ok(page.page)
    }

    /// Returns a payment's details, and whether `viewer` may see them as a party, an auditor or an operator.
    pub async fn payment(
        &self,
        viewer: &Authority,
        chain: &ChainId,
        edge: &EdgeId,
    ) -> Result<Option<(PaymentDetails, bool)>, StoreError> {
        let mut reported = AdapterReport::default();
        let chain = history::fold(&self.readers, chain, u64::MAX, |recorded, _| {
            Ok(reported.note(edge, &recorded.event)?)
        })
        .await?;
        Ok(chain.and_then(|chain| {
            let edge = chain.edge(edge)?;
            let is_visible = Viewer::unreferred(viewer).may_see(&chain, Topic::Payment(edge));
            Some((PaymentDetails::of(&chain, edge, reported)?, is_visible))
        }))
    }

    pub async fn payments(
        &self,
        viewer: &Authority,
        status: Option<PaymentStatus>,
        paging: Paging,
    ) -> Result<Page<Raw<PaymentView>>, StoreError> {
        let all = || {
            sql!("SELECT sequence, document FROM payments WHERE sequence > ?", paging.after)
                + status.map(|status| sql!("AND status = ?", status.as_str()))
        };
        let documents = if viewer.oversees() {
            all()
        } else {
            all()
                + sql!("AND payer_id = ? UNION ALL", member(viewer))
                + all()
                + sql!("AND payee_id = ? AND payer_id <> payee_id", member(viewer))
        };
        self.documents(documents, paging).await
    }

    /// Returns a book's lines up to the event at `last`: all of them, or those of one party.
    pub async fn book(
        &self,
        book: Book,
        party: Option<&ParticipantId>,
        paging: Paging,
        last: u64,
    ) -> Result<Page<(u64, Vec<u8>)>, StoreError> {
        let lines = match book {
            Book::Ledger => sql!("SELECT sequence, line FROM ledger"),
            Book::Deliveries => sql!("SELECT sequence, line FROM deliveries"),
        } + sql!("WHERE sequence > ? AND sequence <= ?", paging.after, last);
        self.page(lines + party.map(|party| sql!("AND ? IN (payer_id, payee_id)", party.as_str())), paging)
            .await
    }

    pub async fn participants(&self, paging: Paging) -> Result<Page<Profile>, StoreError> {
        let all = sql!("SELECT sequence, document FROM participants WHERE sequence > ?", paging.after);
        let Page { items, next } = self.page::<String>(all, paging).await?;
        let participants =
            items.iter().map(|(_, document)| serde_json::from_str(document)).collect::<Result<_, _>>()?;
        Ok(Page { items: self.with_records(participants).await?, next })
    }

    pub async fn count_payments(&self, status: PaymentStatus) -> Result<i64, StoreError> {
        let count = sql!("SELECT count(*) FROM payments WHERE status = ?", status.as_str());
        Ok(count.value(&self.readers).await?.unwrap_or_default())
    }

    /// Returns the latest 200 payments that stand reversed, of those that `viewer` may see.
    pub async fn reversed_payments(&self, viewer: &Authority) -> Result<Vec<Raw<PaymentView>>, StoreError> {
        let all = sql!("SELECT document FROM payments WHERE status = ?", PaymentStatus::Reversed.as_str());
        let latest = all
            + unless_overseen(viewer, sql!("AND ? IN (payer_id, payee_id)", member(viewer)))
            + sql!("ORDER BY sequence DESC LIMIT 200");
        let documents = latest.all::<(String,)>(&self.readers).await?;
        Ok(documents.iter().map(|(document,)| serde_json::from_str(document)).collect::<Result<_, _>>()?)
    }

    /// Returns the ids of the first 100 chains that are set aside, or have a dispute that is about to lapse.
    pub async fn chains_needing_operator(&self) -> Result<Vec<String>, StoreError> {
        let ids = sql!("SELECT id FROM chains WHERE needs_operator = 1 ORDER BY sequence LIMIT 100");
        Ok(ids.all::<(String,)>(&self.readers).await?.into_iter().map(|(id,)| id).collect())
    }

    pub(crate) async fn enrolled(&self, id: &ParticipantId) -> Result<Option<Participant>, StoreError> {
        let document = sql!("SELECT document FROM participants WHERE id = ?", id.as_str());
        Ok(document.value::<String>(&self.readers).await?.as_deref().map(serde_json::from_str).transpose()?)
    }

    pub async fn participant(&self, id: &ParticipantId) -> Result<Option<Profile>, StoreError> {
        Ok(self.with_records(self.enrolled(id).await?.into_iter().collect()).await?.pop())
    }

    async fn with_records(&self, participants: Vec<Participant>) -> Result<Vec<Profile>, StoreError> {
        let ids = Sql::list(participants.iter().map(|participant| participant.id.to_string()), "");
        let counts =
            sql!("SELECT participant_id, measure, count FROM track_records WHERE participant_id IN") + ids;
        let mut known = BTreeMap::new();
        for (id, measure, count) in counts.all::<(String, String, i64)>(&self.readers).await? {
            known.insert((id, measure.parse::<Measure>().map_err(damaged)?), count);
        }
        let profile = |participant: Participant| {
            let count = |measure: &Measure| {
                (*measure, known.get(&(participant.id.to_string(), *measure)).copied().unwrap_or(0))
            };
            Profile { track_record: Measure::ALL.iter().map(count).collect(), participant }
        };
        Ok(participants.into_iter().map(profile).collect())
    }

    /// Returns the unsigned inbox messages of the viewer's participant, each with its event's sequence.
    pub async fn inbox(
        &self,
        viewer: &Authority,
        paging: Paging,
    ) -> Result<Page<(u64, InboxMessage)>, StoreError> {
        let events = sql!(
            "SELECT sequence, body FROM inbox JOIN events USING (sequence) WHERE participant_id = ? AND sequence > ?",
            viewer.participant().as_str(),
            paging.after
        ) + (!viewer.has(Scope::ReceiveProposals))
            .then(|| sql!("AND type NOT IN ('chain.proposed', 'chain.revised')"));
        let Page { items: events, next } = self.page::<Vec<u8>>(events, paging).await?;

        let mut page = PageBuilder::up_to(next);
        for (sequence, body) in events {
            let recorded = self.with_held_message(Recorded::read(body.into())?).await?;
            let message = if let Some(relayed) = views::relay(&recorded.event, viewer.participant())? {
                InboxMessage::Relayed(relayed)
            } else if let Some(promotion) = Notice::about_promotion(&recorded) {
                promotion.into()
            } else {
                let id = recorded
                    .event
                    .fact
                    .chain_id()
                    .ok_or_else(|| damaged("an inbox names no chain's event"))?;
                let chain = self.chain_at(id, sequence).await?;
                chain
                    .and_then(|chain| Notice::about_chain(&recorded, &chain))
                    .ok_or_else(|| damaged("an inbox names no message"))?
                    .into()
            };
            if page.add_until_full(sequence, serde_json::to_vec(&message)?.len(), (sequence, message)) {
                break;
            }
        }
        Ok(page.page)
    }

    /// If an approval caused the event, replaces that cause with the message that was held for approval.
    async fn with_held_message(&self, mut recorded: Recorded) -> Result<Recorded, StoreError> {
        if let Cause::Approval { approval_id, .. } = &recorded.event.cause {
            let request = sql!("SELECT body FROM events WHERE message_id = ?", *approval_id);
            let request = request
                .value::<Vec<u8>>(&self.readers)
                .await?
                .ok_or_else(|| damaged("an approval has no request"))?;
            recorded.event.cause = Recorded::read(request.into())?.event.cause;
        }
        Ok(recorded)
    }

    /// Returns a page of events as they were stored, each with its sequence.
    pub async fn events(&self, paging: Paging) -> Result<Vec<(u64, Bytes)>, StoreError> {
        let all = sql!("SELECT sequence, body FROM events WHERE sequence > ?", paging.after);
        let page = self.page::<Vec<u8>>(all, paging).await?;
        Ok(page.items.into_iter().map(|(sequence, body)| (sequence, body.into())).collect())
    }

    async fn documents<T>(&self, listing: Sql, paging: Paging) -> Result<Page<Raw<T>>, StoreError> {
        let Page { items, next } = self.page::<String>(listing, paging).await?;
        let items = items.into_iter().map(|(_, document)| Raw::stored(document)).collect::<Result<_, _>>()?;
        Ok(Page { items, next })
    }
}
