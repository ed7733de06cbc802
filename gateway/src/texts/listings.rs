//! Keeping listings' descriptions outside the log. Nobody signs a listing, so the exchange itself swaps each description
//! for its reference.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use sep_engine::Listing;
use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_events::listing::Whole;
use sep_events::prose::{Described, SaltedText, TextReference};

use super::Texts;
use crate::erasable::{Folder, Kind, Pattern, Salts};
use crate::mode::Mode;

/// Where a listing's description is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keeping {
    /// It is in the log, for good.
    Inline,
    /// It is outside the log, if the exchange's version of the rules allows that.
    Erasable,
}

/// The descriptions that have been taken out of some listings.
struct Taken<'a> {
    texts: &'a Texts,
    mode: Mode,
    salts: HashMap<Folder, Salts>,
    descriptions: Vec<(Folder, SaltedText)>,
}

impl Texts {
    /// Stores the listings' descriptions, and puts references in their place. The caller must first have checked that
    /// `lister` may register them, unless this is a dry run.
    pub(crate) async fn make_listings_erasable(
        &self,
        lister: &Authority,
        listings: Vec<&mut Listing>,
        mode: Mode,
    ) -> Result<(), Failure> {
        if !self.exchange.has_erasure().await? {
            return Ok(());
        }
        let mut taken = Taken { texts: self, mode, salts: HashMap::new(), descriptions: Vec::new() };
        for listing in listings {
            match listing {
                Listing::Offering(offering) => taken.take_from(offering).await?,
                Listing::Need(need) => taken.take_from(need).await?,
                Listing::NoOffering(_) | Listing::NoNeed(_) | Listing::Referral(_) => {}
            }
        }
        if mode == Mode::Live && !taken.descriptions.is_empty() {
            // The operator lists for others, so its texts are in their folders.
            let among = Pattern::default().of(lister.member());
            self.require_room(&lister.agent_id, among, taken.descriptions.len()).await?;
            self.write(Kind::Text, &lister.agent_id, taken.descriptions).await?;
        }
        Ok(())
    }
}

impl Taken<'_> {
    async fn take_from<T: Described + Send + Sync>(
        &mut self,
        listing: &mut Arc<Whole<T>>,
    ) -> Result<(), Failure> {
        let inline =
            listing.description().filter(|text| !text.is_empty() && TextReference::in_text(text).is_none());
        let (Some(text), folder) = (inline, Folder::own(listing.owner())) else { return Ok(()) };
        let salts = match self.salts.entry(folder.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(self.texts.erasable.salts(&folder, self.mode).await?),
        };
        let salted = SaltedText { salt: salts.of(text), text: text.to_owned() };
        if let Some(quoting) = listing.with_description(&salted.reference().to_string()) {
            *listing = Arc::new(quoting);
            self.descriptions.push((folder, salted));
        }
        Ok(())
    }
}
