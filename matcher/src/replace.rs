//! Finds businesses that can take the place of one that has dropped out of a chain.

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
                giving(&index, edge, links.get(&position).filter(|link| link.fit.longest >= size)?)
            });
            let got = gets.iter().map(|(edge, supply)| {
                let mut replacement = Replacement::of(edge.id.clone());
                replacement.recipient_id = Some(newcomer.clone());
                is_needed(&index, position, supply).then_some(replacement)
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

fn is_needed(index: &Index<'_>, business: usize, supply: &Supply<'_>) -> bool {
    let fits = |demand: &Demand<'_>| {
        let shared =
            supply.outputs.iter().find(|output| demand.sought.iter().any(|(name, _)| *name == output.name));
        shared.is_some_and(|output| index.fit(demand, supply, output.takes).is_ok())
    };
    index.demands.iter().filter(|demand| demand.owner == business).any(fits)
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
