//! Reading and changing the catalogue of offerings and needs.

use crate::texts::{Keeping, Texts};
use sep_engine::State;
use sep_events::prose::{Described, TextReference};
use sep_events::time::Timestamp;
use std::marker::PhantomData;
use std::sync::Arc;
use tokio::sync::Mutex;

use schemars::JsonSchema;
use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_engine::{Listing, Request, warnings};
use sep_events::authority::{Authority, Scope};
use sep_events::id::{NeedId, OfferingId, ParticipantId};
use sep_events::listing::{Need, Offering, Whole};
use sep_events::refusal::{Code, Refusal};
use sep_events::schemars;
use sep_events::warning::Warning;
use sep_projections::catalogue::{CatalogueReader, NeedView, OfferingView, RevealedListings, page};
use sep_projections::views::Profile;
use sep_projections::{Page, Paging};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::exchange::Exchange;
use crate::mode::Mode;

const DIRECTORY_SCOPES: [Scope; 3] = [Scope::Discover, Scope::Audit, Scope::Operate];

#[derive(Debug)]
pub struct Catalogue {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) texts: Arc<Texts>,
    /// The listings with their stored descriptions in place, up to the event with this sequence.
    pub(crate) revealed: Mutex<(u64, RevealedListings)>,
}

/// The catalogue at one moment. It is a copy, so a long search blocks nobody.
#[derive(Debug)]
pub struct Listed {
    state: State,
    revealed: RevealedListings,
    now: Timestamp,
}

/// A listing as it was registered.
#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "Registered{T}", bound = "T: JsonSchema")]
pub struct Registered<T> {
    #[serde(flatten)]
    #[schemars(with = "T")]
    listing: Map<String, Value>,
    /// Warnings about anything that was accepted, but is probably not what the listing's owner meant.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<Warning>,
    #[serde(skip)]
    kind: PhantomData<T>,
}

impl<T> Registered<T> {
    fn new(listing: &Whole<T>, warnings: Vec<Warning>) -> Self {
        // A listing may have its own `warnings` field, and a JSON object cannot have that key twice.
        let mut listing = listing.document().clone();
        listing.retain(|name, _| warnings.is_empty() || name != "warnings");
        Self { listing, warnings, kind: PhantomData }
    }
}

impl Listed {
    /// Runs `look` on the catalogue as `viewer` may see it, or as the public may if there is no viewer.
    pub fn browse<T>(&self, viewer: Option<&Authority>, look: impl FnOnce(CatalogueReader<'_>) -> T) -> T {
        look(CatalogueReader { state: &self.state, revealed: &self.revealed, viewer, now: self.now })
    }

    /// Returns a page of the offerings that a search finds.
    pub fn offerings(
        &self,
        viewer: &Authority,
        search: &Search,
        paging: Paging,
    ) -> Result<Page<OfferingView>, Refusal> {
        self.search(viewer, search, |reader| page(reader.offerings(search, paging.after), paging))
    }

    pub fn needs(
        &self,
        viewer: &Authority,
        search: &Search,
        paging: Paging,
    ) -> Result<Page<NeedView>, Refusal> {
        self.search(viewer, search, |reader| page(reader.needs(search, paging.after), paging))
    }

    /// Runs a search if `viewer` is allowed to. An agent needs one of `DIRECTORY_SCOPES`, unless it searches
    /// only its own participant's listings.
    pub fn search<T>(
        &self,
        viewer: &Authority,
        search: &Search,
        look: impl FnOnce(CatalogueReader<'_>) -> T,
    ) -> Result<T, Refusal> {
        if search.participant.is_none() || search.participant.as_ref() != viewer.member() {
            viewer.require_any(&DIRECTORY_SCOPES)?;
        }
        Ok(tokio::task::block_in_place(|| self.browse(Some(viewer), look)))
    }

    pub fn offering(&self, viewer: &Authority, id: &OfferingId) -> Result<OfferingView, Refusal> {
        self.browse(Some(viewer), |reader| reader.offering(id))
            .ok_or_else(|| Code::NotFound.because(format_args!("you can see no offering {id}")))
    }

    pub fn need(&self, viewer: &Authority, id: &NeedId) -> Result<NeedView, Refusal> {
        self.browse(Some(viewer), |reader| reader.need(id))
            .ok_or_else(|| Code::NotFound.because(format_args!("you can see no need {id}")))
    }
}

fn quotes_text<T: Described>(listing: &Whole<T>) -> bool {
    listing.description().and_then(TextReference::in_text).is_some()
}

impl Catalogue {
    /// Returns the catalogue as it is now. Searches read descriptions, so each stored one is fetched once and kept.
    pub async fn read(&self) -> Result<Listed, Failure> {
        let mut kept = self.revealed.lock().await;
        let ((through, revealed), state) = (&mut *kept, self.exchange.state());
        let catalogue = state.catalogue();
        let (mut offerings, mut needs) = (Vec::new(), Vec::new());
        for (_, offering) in catalogue.offerings.after(*through) {
            revealed.offerings.remove(&offering.id);
            offerings.extend(quotes_text(offering).then(|| Arc::clone(offering)));
        }
        for (_, need) in catalogue.needs.after(*through) {
            revealed.needs.remove(&need.id);
            needs.extend(quotes_text(need).then(|| Arc::clone(need)));
        }
        let (offerings, needs) = (self.texts.reveal(offerings).await?, self.texts.reveal(needs).await?);
        revealed.offerings.extend(offerings.into_iter().map(|offering| (offering.id.clone(), offering)));
        revealed.needs.extend(needs.into_iter().map(|need| (need.id.clone(), need)));
        // A listing that has been removed leaves a copy behind, which no reader can reach.
        if revealed.offerings.len() + revealed.needs.len() > catalogue.listing_count() {
            revealed.offerings.retain(|id, _| catalogue.offerings.get(id).is_some());
            revealed.needs.retain(|id, _| catalogue.needs.get(id).is_some());
        }
        *through = state.head().sequence;
        Ok(Listed { revealed: revealed.clone(), now: self.exchange.now(), state })
    }

    /// Returns the catalogue at once, for a caller that neither shows nor searches descriptions.
    pub fn without_descriptions(&self) -> Listed {
        Listed {
            state: self.exchange.state(),
            revealed: RevealedListings::default(),
            now: self.exchange.now(),
        }
    }

    pub async fn register_offering(
        &self,
        owner: &Arc<Authority>,
        listing: Arc<Whole<Offering>>,
        keeping: Keeping,
        mode: Mode,
    ) -> Result<Registered<Offering>, Failure> {
        let warnings = self.register(owner, Listing::Offering(Arc::clone(&listing)), keeping, mode).await?;
        Ok(Registered::new(&listing, warnings))
    }

    pub async fn register_need(
        &self,
        owner: &Arc<Authority>,
        listing: Arc<Whole<Need>>,
        keeping: Keeping,
        mode: Mode,
    ) -> Result<Registered<Need>, Failure> {
        let warnings = self.register(owner, Listing::Need(Arc::clone(&listing)), keeping, mode).await?;
        Ok(Registered::new(&listing, warnings))
    }

    /// Adds or replaces a listing, and returns any warnings about it.
    pub async fn register(
        &self,
        owner: &Arc<Authority>,
        mut listing: Listing,
        keeping: Keeping,
        mode: Mode,
    ) -> Result<Vec<Warning>, Failure> {
        let warnings = warnings::of_listing(&self.exchange.state(), &listing);
        if keeping == Keeping::Erasable && mode == Mode::Live {
            // A trial comes first, so that nothing is stored for a listing that would be refused.
            let mut trial = listing.clone();
            self.texts.make_listings_erasable(owner, vec![&mut trial], Mode::DryRun).await?;
            self.change(owner, trial, Mode::DryRun).await?;
            self.texts.make_listings_erasable(owner, vec![&mut listing], mode).await?;
        }
        self.change(owner, listing, mode).await.map(|()| warnings)
    }

    /// Makes a change exactly as it is given, such as a removal.
    pub async fn change(&self, owner: &Arc<Authority>, listing: Listing, mode: Mode) -> Result<(), Failure> {
        self.exchange.request(Arc::clone(owner), Request::List(listing), mode).await?;
        self.exchange.catch_up().await
    }

    pub async fn participants(&self, viewer: &Authority, paging: Paging) -> Result<Page<Profile>, Failure> {
        viewer.require_any(&DIRECTORY_SCOPES)?;
        Ok(self.exchange.read().await?.0.participants(paging).await?)
    }

    pub async fn participant(&self, viewer: &Authority, id: &ParticipantId) -> Result<Profile, Failure> {
        viewer.require_any(&DIRECTORY_SCOPES)?;
        let participant = self.exchange.read().await?.0.participant(id).await?;
        Ok(participant
            .ok_or_else(|| Code::NotFound.because(format_args!("no participant {id} is enrolled")))?)
    }
}
