//! Searching offerings and needs. Every node has the catalogue in memory, so it has no SQL table.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::State;
use sep_engine::rules::is_expired;
use sep_engine::search::Search;
use sep_events::authority::{Authority, Scope, TrustTier};
use sep_events::id::{ChainId, EdgeId, NeedId, OfferingId, ParticipantId};
use sep_events::listing::{
    Facets, Need, NeedStatus, Offering, OfferingStatus, Quantity, Referral, Visibility, Whole,
};
use sep_events::text::Text;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use crate::{Page, Paging};

/// This limit keeps a page within 4 MiB, even with the largest listings.
const MAX_PAGE_LISTINGS: u32 = 250;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct OfferingView {
    /// The offering as it was registered.
    pub offering: Arc<Whole<Offering>>,
    /// The status that the provider set, unless chains have taken some or all of the capacity, or the
    /// offering's last day has passed.
    pub status: OfferingStatus,
    pub capacity: CapacityView,
    pub trust_tier: TrustTier,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct CapacityView {
    pub amount: Quantity,
    pub left: Quantity,
    pub unit: Text<50>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct NeedView {
    /// The need as it was registered.
    pub need: Arc<Whole<Need>>,
    /// The status that the participant set, or `fulfilled` once a chain is committed to meeting the need.
    pub status: NeedStatus,
    /// Whether a chain that would meet the need is being negotiated.
    pub is_proposed: bool,
    /// The chain that meets the need, or would. Only the need's own participant sees this.
    pub chain_id: Option<ChainId>,
    pub edge_id: Option<EdgeId>,
}

/// Copies of the listings whose descriptions are stored outside the log, with those texts in place.
#[derive(Clone, Debug, Default)]
pub struct RevealedListings {
    pub offerings: imbl::HashMap<OfferingId, Arc<Whole<Offering>>>,
    pub needs: imbl::HashMap<NeedId, Arc<Whole<Need>>>,
}

/// The catalogue as one caller may see it.
#[derive(Clone, Copy, Debug)]
pub struct CatalogueReader<'a> {
    pub state: &'a State,
    pub revealed: &'a RevealedListings,
    /// The caller, or `None` for an anonymous member of the public.
    pub viewer: Option<&'a Authority>,
    pub now: Timestamp,
}

impl<'a> CatalogueReader<'a> {
    pub fn offering(self, id: &OfferingId) -> Option<OfferingView> {
        self.show_offering(self.state.catalogue().offerings.get(id)?)
    }

    pub fn need(self, id: &NeedId) -> Option<NeedView> {
        self.show_need(self.state.catalogue().needs.get(id)?)
    }

    /// Returns the matching offerings that are available, each with the sequence of its last change. A search
    /// that names the viewer's own participant also finds the unavailable ones.
    pub fn offerings(self, search: &'a Search, after: u64) -> impl Iterator<Item = (u64, OfferingView)> {
        self.state.catalogue().offerings.after(after).filter_map(move |(sequence, offering)| {
            let is_listed =
                |view: &OfferingView| view.status != OfferingStatus::Unavailable || self.asks_for_own(search);
            let view = self.show_offering(offering).filter(is_listed)?;
            search.finds(&offering.provider, || self.facets(&view.offering)).then_some((sequence, view))
        })
    }

    /// Returns the matching needs that are open, each with the sequence of its last change. A search that
    /// names the viewer's own participant also finds those that are not open.
    pub fn needs(self, search: &'a Search, after: u64) -> impl Iterator<Item = (u64, NeedView)> {
        self.state.catalogue().needs.after(after).filter_map(move |(sequence, need)| {
            let view =
                self.show_need(need).filter(|view| view.status.is_open() || self.asks_for_own(search))?;
            search
                .finds(&need.participant, || self.completed(view.need.facets(), &need.participant))
                .then_some((sequence, view))
        })
    }

    pub fn referrals(self, search: &'a Search, after: u64) -> impl Iterator<Item = (u64, Arc<Referral>)> {
        self.state.catalogue().referrals.after(after).filter_map(move |(sequence, referral)| {
            let referred = referral.referred_agent.participant();
            let facets = Facets {
                capabilities: vec![referral.capability.as_str().to_owned()],
                text: referral.reason.as_ref().map_or("", Text::as_str).to_owned(),
                ..Facets::default()
            };
            search
                .finds(referred, || self.completed(facets, referred))
                .then(|| (sequence, Arc::clone(referral)))
        })
    }

    pub fn by_provider(self, search: &'a Search) -> BTreeMap<ParticipantId, Vec<OfferingView>> {
        let mut providers = BTreeMap::<_, Vec<_>>::new();
        for (_, view) in self.offerings(search, 0) {
            providers.entry(view.offering.provider.clone()).or_default().push(view);
        }
        providers
    }

    pub fn facets(self, offering: &Offering) -> Facets {
        self.completed(offering.facets(), &offering.provider)
    }

    /// Fills in the owner's sectors or regions where the listing names none.
    fn completed(self, mut facets: Facets, owner: &ParticipantId) -> Facets {
        if let Some(owner) = self.state.registry().participant(owner) {
            for (named, fallback) in
                [(&mut facets.sectors, &owner.sectors), (&mut facets.regions, &owner.regions)]
            {
                if named.is_empty() {
                    named.extend(fallback.iter().map(|name| name.as_str().to_owned()));
                }
            }
        }
        facets
    }

    fn asks_for_own(self, search: &Search) -> bool {
        search.participant.as_ref().is_some_and(|named| self.is_own(named))
    }

    fn is_own(self, owner: &ParticipantId) -> bool {
        self.viewer.is_some_and(|viewer| viewer.member() == Some(owner))
    }

    fn may_see(self, owner: &ParticipantId, visibility: Visibility) -> bool {
        let Some(viewer) = self.viewer else { return visibility == Visibility::Public };
        self.is_own(owner)
            || viewer.oversees()
            || viewer.has(Scope::Discover)
                && (visibility != Visibility::AgentOnly || viewer.has(Scope::Propose))
    }

    fn show_offering(self, offering: &Arc<Whole<Offering>>) -> Option<OfferingView> {
        self.may_see(&offering.provider, offering.visibility()).then(|| {
            let catalogue = self.state.catalogue();
            let (capacity, left) = (catalogue.capacity(offering), catalogue.left(offering));
            let status = match offering.status {
                _ if left == Quantity::ZERO || is_expired(self.state, offering, self.now) => {
                    OfferingStatus::Unavailable
                }
                OfferingStatus::Available if left < capacity.amount => OfferingStatus::PartiallyCommitted,
                own => own,
            };
            OfferingView {
                offering: Arc::clone(self.revealed.offerings.get(&offering.id).unwrap_or(offering)),
                status,
                capacity: CapacityView { amount: capacity.amount, left, unit: capacity.unit },
                trust_tier: self.state.registry().tier(&offering.provider),
            }
        })
    }

    fn show_need(self, need: &Arc<Whole<Need>>) -> Option<NeedView> {
        self.may_see(&need.participant, need.visibility()).then(|| {
            let fulfilment = self.state.catalogue().fulfilment(&need.id);
            let shown = fulfilment.filter(|_| self.is_own(&need.participant));
            NeedView {
                need: Arc::clone(self.revealed.needs.get(&need.id).unwrap_or(need)),
                status: if fulfilment.is_some_and(|fulfilment| fulfilment.is_bound) {
                    NeedStatus::Fulfilled
                } else {
                    need.status
                },
                is_proposed: fulfilment.is_some_and(|fulfilment| !fulfilment.is_bound),
                chain_id: shown.map(|fulfilment| fulfilment.chain_id.clone()),
                edge_id: shown.map(|fulfilment| fulfilment.edge_id.clone()),
            }
        })
    }
}

/// Returns the first page of `found`, which must already start after the cursor.
pub fn page<T>(found: impl Iterator<Item = (u64, T)>, paging: Paging) -> Page<T> {
    let mut found = found.peekable();
    let limit = paging.limit().min(MAX_PAGE_LISTINGS) as usize;
    let (sequences, items): (Vec<_>, _) = found.by_ref().take(limit).unzip();
    Page { items, next: found.peek().and(sequences.last().copied()) }
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::{Given, Patch as _, authority, booking, need, offering};

    use super::*;

    #[test]
    fn each_sees_only_the_listings_that_are_meant_for_them() {
        let visible = |whose, visibility| offering(whose, 1).with("/visibility", visibility);
        let given = Given::an_exchange()
            .and_listed("a", offering("a", 1))
            .and_listed("b", visible("b", "network_only"))
            .and_listed("c", visible("c", "agent_only"));
        let revealed = RevealedListings::default();
        let mut broker = authority("broker", Scope::Discover);
        Arc::make_mut(&mut broker).scopes.insert(Scope::Propose);

        for (viewer, expected) in [
            (None, "a"),
            (Some(authority("d", Scope::Discover)), "ab"),
            (Some(authority("c", Scope::Confirm)), "c"),
            (Some(broker), "abc"),
        ] {
            let (browser, all) = (
                CatalogueReader {
                    now: given.now(),
                    state: given.state(),
                    revealed: &revealed,
                    viewer: viewer.as_deref(),
                },
                Search::default(),
            );
            assert_eq!(
                browser.by_provider(&all).keys().map(ParticipantId::as_str).collect::<String>(),
                expected
            );
        }
    }

    #[test]
    fn what_is_taken_leaves_the_search_but_its_owner_still_finds_it() {
        let given = Given::an_exchange().and_listed("a", offering("a", 8)).and_listed("b", need("b"));
        let given = given.and_committed(booking(8).with("/edges/0/sep:need_id", "b-need"));
        let revealed = RevealedListings::default();
        let [other, owner] = [authority("d", Scope::Discover), authority("a", Scope::Confirm)];
        let browser = |viewer| CatalogueReader {
            now: given.now(),
            state: given.state(),
            revealed: &revealed,
            viewer: Some(viewer),
        };
        let of_a = Search { participant: "a".parse().ok(), ..Search::default() };

        assert_eq!(
            browser(&other).offerings(&of_a, 0).count()
                + browser(&other).needs(&Search::default(), 0).count(),
            0
        );
        assert_eq!(browser(&owner).offerings(&of_a, 0).next().unwrap().1.status, OfferingStatus::Unavailable);
        assert_eq!(browser(&other).need(&"b-need".parse().unwrap()).unwrap().chain_id, None);
    }
}
