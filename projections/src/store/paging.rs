//! Pages, bounded by their number of items and by their size.

use std::ops::ControlFlow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sql::{Row, Sql, sql};
use super::{Store, StoreError};

const DEFAULT_PAGE_ITEMS: u32 = 100;
const MAX_PAGE_ITEMS: u32 = 1000;
/// A page ends early once it holds this much.
const MAX_PAGE_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
pub struct Paging {
    /// The cursor to continue from: the `next` value of the previous page.
    #[serde(default)]
    pub after: u64,
    pub limit: Option<u32>,
}

#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "PageOf{T}")]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The cursor to pass as `after` for the next page. It is present only if there may be more items.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<u64>,
}

impl Paging {
    pub fn limit(self) -> u32 {
        self.limit.unwrap_or(DEFAULT_PAGE_ITEMS).clamp(1, MAX_PAGE_ITEMS)
    }
}

impl<T> Page<(u64, T)> {
    pub fn without_sequences(self) -> Page<T> {
        Page { items: self.items.into_iter().map(|(_, item)| item).collect(), next: self.next }
    }
}

/// A page that is being filled.
#[derive(Debug)]
pub struct PageBuilder<T> {
    pub page: Page<T>,
    bytes: usize,
}

impl<T> PageBuilder<T> {
    /// Starts an empty page. `next` is the cursor that the page will have if every item fits.
    pub fn up_to(next: Option<u64>) -> Self {
        Self { page: Page { items: Vec::new(), next }, bytes: 0 }
    }

    /// Adds an item, and returns whether the page is full. A full page's cursor is that item's sequence.
    pub fn add_until_full(&mut self, sequence: u64, bytes: usize, item: T) -> bool {
        self.page.items.push(item);
        self.bytes += bytes;
        let is_full = self.bytes >= MAX_PAGE_BYTES;
        if is_full {
            self.page.next = Some(sequence);
        }
        is_full
    }
}

impl Store {
    /// Runs `listing` and returns one page of its rows. `listing` must select a sequence and one column of
    /// text or bytes, and only from the rows after the cursor.
    pub(super) async fn page<T: AsRef<[u8]> + Send>(
        &self,
        listing: Sql,
        paging: Paging,
    ) -> Result<Page<(u64, T)>, StoreError>
    where
        (i64, T): Row,
    {
        let (mut page, limit) = (PageBuilder::up_to(None), paging.limit());
        let take = |(sequence, content): (i64, T)| {
            let sequence = sequence.cast_unsigned();
            if page.add_until_full(sequence, content.as_ref().len(), (sequence, content)) {
                return Ok(ControlFlow::Break(()));
            }
            page.page.next = (page.page.items.len() == limit as usize).then_some(sequence);
            Ok(ControlFlow::Continue(()))
        };
        (listing + sql!("ORDER BY 1 LIMIT ?", u64::from(limit))).each(&self.readers, take).await?;
        Ok(page.page)
    }
}
