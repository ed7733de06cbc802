//! Reading and changing the catalogue of offerings and needs.

use std::marker::PhantomData;
use std::sync::Arc;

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
use sep_projections::catalogue::{CatalogueReader, NeedView, OfferingView, page};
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

impl Catalogue {
    /// Runs `look` on the catalogue as `viewer` may see it, or as the public may if there is no viewer. It
    /// reads a copy of the state, so a long search blocks nobody.
    pub fn browse<T>(&self, viewer: Option<&Authority>, look: impl FnOnce(CatalogueReader<'_>) -> T) -> T {
        let state = self.exchange.state();
        look(CatalogueReader { state: &state, viewer, now: state.now(self.exchange.engine.real_time()) })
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

    pub async fn register_offering(
        &self,
        owner: &Arc<Authority>,
        listing: Arc<Whole<Offering>>,
        mode: Mode,
    ) -> Result<Registered<Offering>, Failure> {
        let warnings = self.change(owner, Listing::Offering(Arc::clone(&listing)), mode).await?;
        Ok(Registered::new(&listing, warnings))
    }

    pub async fn register_need(
        &self,
        owner: &Arc<Authority>,
        listing: Arc<Whole<Need>>,
        mode: Mode,
    ) -> Result<Registered<Need>, Failure> {
        let warnings = self.change(owner, Listing::Need(Arc::clone(&listing)), mode).await?;
        Ok(Registered::new(&listing, warnings))
    }

    /// Adds, replaces or removes a listing, and returns any warnings about it.
    pub async fn change(
        &self,
        owner: &Arc<Authority>,
        listing: Listing,
        mode: Mode,
    ) -> Result<Vec<Warning>, Failure> {
        let warnings = warnings::of_listing(&self.exchange.state(), &listing);
        self.exchange.request(Arc::clone(owner), Request::List(listing), mode).await?;
        self.exchange.catch_up().await.map(|()| warnings)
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
