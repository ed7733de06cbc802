//! Which proposals a change elsewhere may have blocked or unblocked.

use sep_events::event::ExchangeFact;
use sep_events::id::{ChainId, NeedId, OfferingId};
use sep_events::terms::EdgeTerms;

use super::catalogue::Claim;
use super::{IndexRules, State};
use crate::chain::Chain;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Listed {
    Offering(OfferingId),
    Need(NeedId),
}

fn listings_of(edge: &EdgeTerms) -> impl Iterator<Item = Listed> + use<> {
    let offering = edge.offering.as_ref().map(|_| Listed::Offering(edge.offering_id.clone()));
    offering.into_iter().chain(edge.need_id.clone().map(Listed::Need))
}

/// The chains that are being negotiated, by the listings that they name.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Proposals(imbl::HashMap<Listed, imbl::OrdSet<ChainId>>);

impl Proposals {
    pub(super) fn add(&mut self, chain: &Chain) {
        for listing in Self::named_by(chain) {
            self.0.entry(listing).or_default().insert(chain.id.clone());
        }
    }

    pub(super) fn remove(&mut self, chain: &Chain) {
        for listing in Self::named_by(chain) {
            if self
                .0
                .get_mut(&listing)
                .is_some_and(|chains| chains.remove(&chain.id).is_some() && chains.is_empty())
            {
                self.0.remove(&listing);
            }
        }
    }

    fn named_by(chain: &Chain) -> impl Iterator<Item = Listed> {
        let edges = chain.terms.edges.iter().take_while(|_| chain.status.is_negotiating());
        edges.flat_map(|edge| listings_of(edge))
    }

    fn naming(&self, listings: impl IntoIterator<Item = Listed>) -> imbl::OrdSet<ChainId> {
        imbl::OrdSet::unions(listings.into_iter().filter_map(|listing| self.0.get(&listing).cloned()))
    }
}

impl State {
    /// Returns the first proposal whose recorded obstacle or list of missing accounts is out of date.
    pub(crate) fn unreviewed(&self) -> Option<&Chain> {
        self.chain(self.unreviewed.get_min()?)
    }

    pub(super) fn review_after<R: IndexRules>(&mut self, fact: &ExchangeFact) {
        let listing = match fact {
            ExchangeFact::OfferingRegistered { offering, .. } => Listed::Offering(offering.id.clone()),
            ExchangeFact::OfferingRemoved { offering_id } => Listed::Offering(offering_id.clone()),
            ExchangeFact::NeedRegistered { need } => Listed::Need(need.id.clone()),
            ExchangeFact::NeedRemoved { need_id } => Listed::Need(need_id.clone()),
            ExchangeFact::ParticipantSuspended { participant_id, .. }
            | ExchangeFact::ParticipantPromoted { participant_id, .. }
            | ExchangeFact::ParticipantChanged { participant_id, .. }
            | ExchangeFact::AccountRegistered { participant_id, .. } => {
                return self.review_where::<R>(|chain| chain.has_party(participant_id));
            }
            ExchangeFact::AccountChecked(check) => {
                return self.review_where::<R>(|chain| chain.has_party(&check.participant_id));
            }
            ExchangeFact::AgentEnrolled(agent) if agent.rails.is_empty() => return,
            ExchangeFact::AgentEnrolled(_) | ExchangeFact::RailDeclared { .. } => {
                return self.review_where::<R>(|chain| chain.payments().next().is_some());
            }
            _ => return,
        };
        self.review::<R>(self.proposals.naming([listing]));
    }

    fn review_where<R: IndexRules>(&mut self, is_affected: impl Fn(&Chain) -> bool) {
        let affected = self.chains().filter(|(chain, _)| is_affected(chain));
        self.review::<R>(affected.map(|(chain, _)| chain.id.clone()).collect::<Vec<_>>());
    }

    /// Reviews the proposals that name a listing which these claims have booked or given back.
    pub(super) fn review_claimed<'a, R: IndexRules>(&mut self, claims: impl Iterator<Item = &'a Claim>) {
        let bound = claims.filter(|claim| claim.is_bound);
        self.review::<R>(self.proposals.naming(bound.flat_map(|claim| listings_of(&claim.edge))));
    }

    pub(super) fn review<R: IndexRules>(&mut self, chains: impl IntoIterator<Item = ChainId>) {
        for id in chains {
            if self.chain(&id).is_some_and(|chain| R::needs_review(self, chain)) {
                self.unreviewed.insert(id);
            } else {
                self.unreviewed.remove(&id);
            }
        }
    }
}
