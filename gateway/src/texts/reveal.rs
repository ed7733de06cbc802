//! Giving readers the stored texts in place of their references. A document has only what its reader may see, so
//! nothing here checks permissions.

use futures_util::{StreamExt as _, TryStreamExt as _, stream};
use sep_engine::writer::Failure;
use sep_events::prose::{Context, Lookup, Quote, Reveal, SaltedText};
use sep_projections::{Page, PageBuilder};
use serde::Serialize;

use super::{CALLS_AT_ONCE, Texts, checked};
use crate::erasable::{Folder, Pattern};

const ERASED: &str = "[erased]";
/// The text is not stored, and no event has erased it. It was lost, as in a restore of an older backup.
const MISSING: &str = "[missing]";

impl Texts {
    /// Puts each text that `document` quotes in place, after checking it against its hash.
    pub async fn reveal<T: Reveal + Send>(&self, mut document: T) -> Result<T, Failure> {
        let mut lookup = Lookup::default();
        document.reveal(&mut lookup);
        let found = self.fetch(lookup.wanted()).await?;
        if found.is_empty() {
            return Ok(document);
        }
        for (quote, salted) in found {
            let text = match salted {
                Some(salted) => salted.text,
                None if self.exchange.read().await?.0.erasures_in(&quote.context).await?.is_empty() => {
                    MISSING.to_owned()
                }
                None => ERASED.to_owned(),
            };
            lookup.supply(quote, text);
        }
        document.reveal(&mut lookup);
        Ok(document)
    }

    /// Reveals a page's items, and ends it early if their texts fill it.
    pub(crate) async fn reveal_page<T: Reveal + Serialize + Send>(
        &self,
        Page { items, next }: Page<(u64, T)>,
    ) -> Result<Page<(u64, T)>, Failure> {
        let mut page = PageBuilder::up_to(next);
        for (sequence, item) in items {
            let item = self.reveal(item).await?;
            if page.add_until_full(
                sequence,
                serde_json::to_vec(&item).map_or(0, |text| text.len()),
                (sequence, item),
            ) {
                break;
            }
        }
        Ok(page.page)
    }

    pub(crate) async fn fetch(
        &self,
        quotes: Vec<Quote>,
    ) -> Result<Vec<(Quote, Option<SaltedText>)>, Failure> {
        let fetch = |quote: Quote| async move {
            let place = match &quote.context {
                Context::Chain(id) => Pattern::within(Some(id)),
                Context::Listings(owner) => Folder::own(owner).all(),
            };
            let item = self.erasable.newest(&place.item(quote.reference.0)).await?;
            let text = item.and_then(|item| checked(&item, quote.reference));
            Ok((quote, text))
        };
        stream::iter(quotes).map(fetch).buffered(CALLS_AT_ONCE).try_collect().await
    }
}
