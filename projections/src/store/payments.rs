//! The search for payments that people use, with the totals of what it finds.

use std::collections::BTreeMap;

use sep_events::authority::Authority;
use sep_events::json::Raw;
use sep_events::money::Money;
use sep_events::payment::PaymentStatus;
use sep_events::time::Timestamp;
use serde::Deserialize;

use super::paging::Page;
use super::queries::{member, unless_overseen};
use super::sql::{Sql, containing, sql};
use super::{Period, Store, StoreError, damaged};
use crate::views::PaymentView;

const PAYMENTS_PER_PAGE: usize = 50;
/// Adding up reads each payment's document, so a search that finds more than this has no totals.
pub const MAX_TOTALLED: usize = 10_000;

#[derive(Debug, Default)]
pub struct PaymentSearch {
    /// A part of the chain's id, or of the payer's or the payee's id or name.
    pub text: String,
    pub status: Option<PaymentStatus>,
    /// When the payment was first asked for.
    pub period: Period,
}

#[derive(Debug)]
pub struct FoundPayments {
    /// The newest come first, each with the time at which it was first asked for.
    pub page: Page<(Timestamp, Raw<PaymentView>)>,
    /// The agreed amounts on every page, by status and currency.
    pub totals: Option<BTreeMap<&'static str, Vec<Money>>>,
}

#[derive(Deserialize)]
struct Summand {
    status: PaymentStatus,
    amount: Money,
}

impl Store {
    pub async fn search_payments(
        &self,
        viewer: &Authority,
        search: &PaymentSearch,
        before: u64,
    ) -> Result<FoundPayments, StoreError> {
        let head = self.head().await?.sequence;
        let bound = async |time: Option<Timestamp>, otherwise| match time {
            Some(time) => self.events_before(time, head).await,
            None => Ok(otherwise),
        };
        let sequences = (bound(search.period.from, 0).await?, bound(search.period.to, head).await?);

        let newest = sql!("SELECT sequence, time, document")
            + matching(viewer, search, sequences)
            + sql!("AND sequence < ? ORDER BY sequence DESC LIMIT ?", before, PAYMENTS_PER_PAGE as u64);
        let rows: Vec<(i64, String, String)> = newest.all(&self.readers).await?;
        let next = rows.get(PAYMENTS_PER_PAGE - 1).map(|(sequence, ..)| sequence.cast_unsigned());
        let mut items = Vec::new();
        for (_, time, document) in rows {
            items.push((time.parse().map_err(damaged)?, Raw::stored(document)?));
        }
        Ok(FoundPayments {
            page: Page { items, next },
            totals: self.totals(matching(viewer, search, sequences)).await?,
        })
    }

    async fn totals(&self, rows: Sql) -> Result<Option<BTreeMap<&'static str, Vec<Money>>>, StoreError> {
        let query = sql!("SELECT document") + rows + sql!("LIMIT ?", MAX_TOTALLED as u64 + 1);
        let documents: Vec<(String,)> = query.all(&self.readers).await?;
        if documents.len() > MAX_TOTALLED {
            return Ok(None);
        }
        let mut amounts = BTreeMap::<_, Vec<_>>::new();
        for (document,) in documents {
            let Summand { status, amount } = serde_json::from_str(&document)?;
            amounts.entry(status.as_str()).or_default().push(amount);
        }
        Ok(Some(amounts.into_iter().map(|(status, amounts)| (status, Money::totals(amounts))).collect()))
    }
}

fn matching(viewer: &Authority, search: &PaymentSearch, (after, last): (u64, u64)) -> Sql {
    let pattern = containing(&search.text);
    let is_named = || sql!("IN (SELECT id FROM participants WHERE search LIKE ? ESCAPE '!')", &*pattern);
    let has_text = sql!("AND (lower(chain_id) LIKE ? ESCAPE '!' OR payer_id", &*pattern)
        + is_named()
        + sql!("OR payee_id")
        + is_named()
        + sql!(")");
    sql!("FROM payments JOIN events USING (sequence) WHERE sequence > ? AND sequence <= ?", after, last)
        + search.status.map(|status| sql!("AND status = ?", status.as_str()))
        + unless_overseen(viewer, sql!("AND (payer_id = ? OR payee_id = ?)", member(viewer), member(viewer)))
        + has_text
}
