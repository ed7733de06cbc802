//! Finds businesses that can take the place of one that has dropped out of a chain.

use crate::fit::Fit;
use crate::schedule::{FAIR_DAYS, Span};
use std::collections::{HashMap, HashSet};

use sep_client::ParticipantId;
use sep_client::typed::{Chain, Edge, EdgeStatus, ListedOffering, MessageId, Need, Replacement, Restructure};

use crate::amount::{Amount, quantity};
use crate::index::{Demand, Index, Supply};
use crate::links::{Directory, Link};
use crate::market::{Market, Settings};

/// The most offers that are returned for one chain.
const MAX_OFFERS: usize = 10;

#[derive(Debug)]
pub struct Offer {
    pub newcomer: ParticipantId,
    /// Its id follows from the chain and the newcomer, so the exchange takes each offer once.
    pub restructure: Restructure,
}

/// Returns offers for a halted chain, the best first. `needs` are those that its edges name, which are no longer open.
///
/// A newcomer must fit every need that the leaver was still to meet. It must also get something: the leaver's pay, or
/// the work that the leaver was to receive and that the newcomer needs too.
pub fn replacements(market: &Market, settings: &Settings, chain: &Chain, needs: &[Need]) -> Vec<Offer> {
    let Some([leaver]) = chain.failure_info.as_ref().map(|failure| &failure.at_fault[..]) else {
        return Vec::new();
    };
    let is_undone = |edge: &&Edge| !matches!(edge.status, EdgeStatus::Delivered | EdgeStatus::Satisfied);
    let gives: Vec<_> =
        chain.edges.iter().filter(is_undone).filter(|edge| edge.provider_id == *leaver).collect();
    let gets = chain.edges.iter().filter(|edge| {
        edge.recipient_id == *leaver && edge.payment.is_none() && edge.status == EdgeStatus::BothConfirmed
    });

    let mut index = Index::new(market, settings);
    let demands: Option<Vec<_>> = gives
        .iter()
        .map(|edge| index.demand(needs.iter().find(|need| Some(need.id()) == edge.need_id.as_ref())?))
        .collect();
    let shares: Option<Vec<_>> = gets.map(|edge| Some((edge, booked_share(edge)?))).collect();
    let Some((demands, shares)) = demands.zip(shares) else { return Vec::new() };
    let gets: Vec<_> =
        shares.iter().filter_map(|(edge, share)| Some((*edge, index.supply(share, 0)?))).collect();
    if gives.is_empty() || gets.is_empty() && gives.iter().all(|edge| edge.payment.is_none()) {
        return Vec::new();
    }

    let directory = Directory::new(&index);
    let by_provider = |demand: &Demand<'_>| {
        directory.compare(&index, 0, demand).links.into_iter().map(|link| (link.provider, link)).collect()
    };
    let links: Vec<HashMap<usize, Link>> = demands.iter().map(by_provider).collect();
    let members: HashSet<_> =
        chain.edges.iter().flat_map(|edge| [&edge.provider_id, &edge.recipient_id]).collect();
    let size = u8::try_from(members.len()).unwrap_or(u8::MAX);
    let mut offers: Vec<_> = (index.businesses.iter().enumerate())
        .filter(|(_, business)| business.room > 0 && !members.contains(&business.profile.id))
        .filter_map(|(position, business)| {
            let newcomer = &business.profile.id;
            let given = gives.iter().zip(&links).map(|(edge, links)| {
                let link = links.get(&position).filter(|link| link.fit.allows(size))?;
                dated(&index, chain, giving(&index, edge, link)?, link.fit.days)
            });
            let mut met = HashSet::new();
            let got = gets.iter().map(|(edge, supply)| {
                let (need, fit) = needs_of(&index, position, supply)
                    .find(|(need, fit)| fit.allows(size) && met.insert(need.id()))?;
                let mut replacement = Replacement::of(edge.id.clone());
                (replacement.recipient_id, replacement.need_id) =
                    (Some(newcomer.clone()), Some(need.id().clone()));
                dated(&index, chain, replacement, fit.days)
            });
            let mut restructure =
                Restructure::new(chain.id.clone(), given.chain(got).collect::<Option<_>>()?);
            restructure.message_id = Some(MessageId::derived_from(
                format!("{} {} {leaver} {newcomer}", chain.id, chain.created_at).as_bytes(),
            ));
            let record = business.profile.track_record;
            Some((
                (record.chains_at_fault, std::cmp::Reverse(record.chains_completed)),
                Offer { newcomer: newcomer.clone(), restructure },
            ))
        })
        .collect();
    offers.sort_by_key(|(rank, _)| *rank);
    offers.into_iter().take(MAX_OFFERS).map(|(_, offer)| offer).collect()
}

/// Returns what an edge has booked, as if that alone were on offer.
fn booked_share(edge: &Edge) -> Option<ListedOffering> {
    let booking = edge.offering.as_ref()?;
    Some(ListedOffering::new(booking.terms.clone()?, booking.quantity, booking.unit.clone()))
}

/// Returns each of a business's needs that `supply` would meet.
fn needs_of<'a>(
    index: &'a Index<'a>,
    business: usize,
    supply: &'a Supply<'_>,
) -> impl Iterator<Item = (&'a Need, Fit)> {
    index.demands.iter().filter(move |demand| demand.owner == business).filter_map(|demand| {
        let shared = supply
            .outputs
            .iter()
            .find(|output| demand.sought.iter().any(|(name, _)| *name == output.name))?;
        Some((demand.need, index.fit(demand, supply, shared.takes).ok()?))
    })
}

/// Keeps an edge within the `days` that suit its two listings. One that is nearly due gets a fair time again.
fn dated(index: &Index<'_>, chain: &Chain, mut replacement: Replacement, days: Span) -> Option<Replacement> {
    let (calendar, (first, last)) = (index.calendar, chain.window_of(&replacement.edge_id));
    let agreed = Span { first: calendar.day(first), last: calendar.day(last) };
    let own = days.within(Span { last: agreed.last.max(index.first_sure_day() + FAIR_DAYS - 1), ..agreed });
    replacement.earliest_start = (own.first > agreed.first.max(0)).then(|| calendar.date(own.first));
    replacement.latest_completion = (own.last != agreed.last).then(|| calendar.date(own.last));
    own.reaches(index.first_sure_day()).then_some(replacement)
}

/// The newcomer gives no less than the leaver was to, and is not held to a lower price than its own.
fn giving(index: &Index<'_>, edge: &Edge, link: &Link) -> Option<Replacement> {
    let supply = index.supplies.get(link.supply)?;
    let promised = edge
        .offering
        .as_ref()
        .and_then(|booking| Amount::new(booking.quantity, &booking.unit).in_unit(&supply.unit));
    let amount =
        Some(link.fit.quantity.max(promised.unwrap_or(0))).filter(|amount| *amount <= supply.left)?;
    if let Some((payment, price)) = edge.payment.as_ref().zip(supply.cost(amount))
        && (price.currency != payment.amount.currency || price.value > payment.amount.value)
    {
        return None;
    }
    let mut replacement = Replacement::of(edge.id.clone());
    replacement.provider_id = Some(supply.listed.offering.provider().clone());
    replacement.offering_id = Some(supply.listed.offering.id().clone());
    replacement.offering_summary =
        Some(sep_events::text::shorten(&supply.outputs.get(link.output)?.words, 200).into_owned());
    replacement.quantity = Some(quantity(amount));
    Some(replacement)
}
