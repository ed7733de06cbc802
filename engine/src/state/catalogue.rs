//! What is offered and needed, and how much of it chains have taken.

use std::hash::Hash;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use sep_events::event::ExchangeFact;
use sep_events::id::{AgentId, ChainId, EdgeId, NeedId, OfferingId, ParticipantId};
use sep_events::listing::{Capacity, Need, Offering, Quantity, Referral, Whole};
use sep_events::sadar::SignedManifest;
use sep_events::terms::EdgeTerms;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Catalogue {
    pub offerings: Listings<OfferingId, Whole<Offering>>,
    pub needs: Listings<NeedId, Whole<Need>>,
    pub referrals: Listings<String, Referral>,
    /// How each offering's capacity was read when it was registered.
    capacities: imbl::HashMap<OfferingId, Capacity>,
    /// The capacity that chains have booked. An entry outlasts its offering, so that removing the offering
    /// and registering it again frees nothing.
    booked: imbl::HashMap<ParticipantId, imbl::HashMap<OfferingId, Capacity>>,
    fulfilments: imbl::HashMap<NeedId, Vec<Fulfilment>>,
    manifests: imbl::HashMap<ParticipantId, Arc<SignedManifest>>,
}

/// Listings of one kind, by id and in the order of their last change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listings<Id: Clone + Eq + Hash, T> {
    by_id: imbl::HashMap<Id, (u64, ParticipantId)>,
    by_sequence: imbl::OrdMap<u64, Arc<T>>,
    counts: imbl::HashMap<ParticipantId, usize>,
}

/// An edge that would meet a need.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fulfilment {
    pub chain_id: ChainId,
    pub edge_id: EdgeId,
    pub is_bound: bool,
}

/// An edge that names a listing.
#[derive(PartialEq)]
pub(crate) struct Claim {
    pub edge: Arc<EdgeTerms>,
    /// Whether the edge's parties are committed to it. False while it is only proposed.
    pub is_bound: bool,
    pub counts_for_need: bool,
}

impl Catalogue {
    pub(crate) fn booked(&self, offering: &Offering) -> Option<&Capacity> {
        self.booked.get(&offering.provider)?.get(&offering.id)
    }

    /// Returns how many offerings and needs there are.
    pub fn listing_count(&self) -> usize {
        self.offerings.by_id.len() + self.needs.by_id.len()
    }

    pub fn capacity(&self, offering: &Offering) -> Capacity {
        self.capacities.get(&offering.id).cloned().unwrap_or_else(|| offering.implied_capacity())
    }

    pub fn left(&self, offering: &Offering) -> Quantity {
        self.capacity(offering)
            .amount
            .minus(self.booked(offering).map_or(Quantity::ZERO, |booked| booked.amount))
    }

    /// Returns the edge that is committed to meeting `need`, or else the first that is proposed to meet it.
    pub fn fulfilment(&self, need: &NeedId) -> Option<&Fulfilment> {
        let fulfilments = self.fulfilments.get(need)?;
        fulfilments.iter().find(|fulfilment| fulfilment.is_bound).or(fulfilments.first())
    }

    pub fn manifest(&self, participant: &ParticipantId) -> Option<&Arc<SignedManifest>> {
        self.manifests.get(participant)
    }

    /// Returns a referral's key. A participant has at most one referral for each capability of another.
    pub(crate) fn referral_id(referral: &Referral) -> String {
        let [from, to] = [&referral.referring_agent, &referral.referred_agent].map(AgentId::participant);
        format!("{from} {to} {}", referral.capability.as_str())
    }

    pub(crate) fn apply(&mut self, fact: &ExchangeFact, sequence: u64) {
        match fact {
            ExchangeFact::OfferingRegistered { offering, capacity } => {
                self.capacities.insert(
                    offering.id.clone(),
                    capacity.clone().unwrap_or_else(|| offering.implied_capacity()),
                );
                self.offerings.put(offering.id.clone(), &offering.provider, offering, sequence);
            }
            ExchangeFact::OfferingRemoved { offering_id } => self.remove_offering(offering_id),
            ExchangeFact::NeedRegistered { need } => {
                self.needs.put(need.id.clone(), &need.participant, need, sequence);
            }
            ExchangeFact::NeedRemoved { need_id } => self.remove_need(need_id),
            ExchangeFact::ReferralMade(referral) => {
                let owner = referral.referring_agent.participant();
                self.referrals.put(Self::referral_id(referral), owner, referral, sequence);
            }
            ExchangeFact::ManifestPublished { participant_id, manifest } => {
                self.manifests.insert(participant_id.clone(), Arc::clone(manifest));
            }
            // A suspended participant's listings may have been made with stolen credentials.
            ExchangeFact::ParticipantSuspended { participant_id: owner, .. }
            | ExchangeFact::ParticipantErased { participant_id: owner } => {
                self.manifests.remove(owner);
                self.offerings.ids_of(owner).iter().for_each(|id| self.remove_offering(id));
                self.needs.ids_of(owner).iter().for_each(|id| self.remove_need(id));
                self.referrals.ids_of(owner).iter().for_each(|id| self.referrals.remove(id));
            }
            _ => {}
        }
    }

    fn remove_offering(&mut self, id: &OfferingId) {
        self.offerings.remove(id);
        self.capacities.remove(id);
    }

    fn remove_need(&mut self, id: &NeedId) {
        self.needs.remove(id);
        self.fulfilments.remove(id);
    }

    /// Updates bookings and fulfilments for a chain whose claims have changed from `before` to `after`.
    pub(crate) fn recount(&mut self, chain: &ChainId, before: &[Claim], after: &[Claim]) {
        for Claim { edge, is_bound, .. } in before {
            if *is_bound {
                self.book(edge, Quantity::minus);
            }
            if let Some(fulfilments) = edge.need_id.as_ref().and_then(|id| self.fulfilments.get_mut(id)) {
                fulfilments.retain(|fulfilment| fulfilment.chain_id != *chain);
            }
        }
        for &Claim { ref edge, is_bound, counts_for_need } in after {
            if is_bound {
                self.book(edge, Quantity::plus);
            }
            if let Some(id) = edge
                .need_id
                .clone()
                .filter(|id| counts_for_need && self.needs.owner(id) == Some(&edge.recipient_id))
            {
                let fulfilment =
                    Fulfilment { chain_id: chain.clone(), edge_id: edge.edge_id.clone(), is_bound };
                self.fulfilments.entry(id).or_default().push(fulfilment);
            }
        }
    }

    fn book(&mut self, edge: &EdgeTerms, change: fn(Quantity, Quantity) -> Quantity) {
        if let Some(booking) = &edge.offering {
            let booked = self.booked.entry(edge.provider_id.clone()).or_default();
            let before = booked.remove(&edge.offering_id).map_or(Quantity::ZERO, |before| before.amount);
            let amount = change(before, booking.quantity);
            booked.extend(
                (amount > Quantity::ZERO)
                    .then(|| (edge.offering_id.clone(), Capacity { amount, unit: booking.unit.clone() })),
            );
        }
    }
}

impl<Id: Clone + Eq + Hash, T> Default for Listings<Id, T> {
    fn default() -> Self {
        Self { by_id: imbl::HashMap::new(), by_sequence: imbl::OrdMap::new(), counts: imbl::HashMap::new() }
    }
}

impl<Id: Clone + Eq + Hash, T> Listings<Id, T> {
    pub fn get(&self, id: &Id) -> Option<&Arc<T>> {
        self.by_sequence.get(&self.by_id.get(id)?.0)
    }

    /// Returns the listings that changed after `sequence`, each with the sequence of its last change.
    pub fn after(&self, sequence: u64) -> impl Iterator<Item = (u64, &Arc<T>)> {
        self.by_sequence.range((Excluded(sequence), Unbounded)).map(|(sequence, item)| (*sequence, item))
    }

    pub(crate) fn owner(&self, id: &Id) -> Option<&ParticipantId> {
        self.by_id.get(id).map(|(_, owner)| owner)
    }

    pub(crate) fn count(&self, owner: &ParticipantId) -> usize {
        self.counts.get(owner).copied().unwrap_or_default()
    }

    fn ids_of(&self, owner: &ParticipantId) -> Vec<Id> {
        self.by_id.iter().filter(|(_, (_, of))| of == owner).map(|(id, _)| id.clone()).collect()
    }

    fn put(&mut self, id: Id, owner: &ParticipantId, item: &Arc<T>, sequence: u64) {
        self.remove(&id);
        self.by_id.insert(id, (sequence, owner.clone()));
        self.by_sequence.insert(sequence, Arc::clone(item));
        *self.counts.entry(owner.clone()).or_default() += 1;
    }

    fn remove(&mut self, id: &Id) {
        if let Some((sequence, owner)) = self.by_id.remove(id) {
            self.by_sequence.remove(&sequence);
            self.counts.entry(owner).and_modify(|count| *count -= 1);
        }
    }
}
