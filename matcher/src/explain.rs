//! Turns a ring into a proposal, and says why each edge fits and why each other need is unmet.

use std::collections::HashMap;

use sep_client::typed::{Digest, NeedId, Proposal, ProposedEdge};
use sep_client::{ParticipantId, TimeDelta};

use crate::amount::quantity;
use crate::fit::{Miss, wanted};
use crate::index::{Demand, Index, Supply};
use crate::links::Link;
use crate::rings::{Ring, window_of};
use crate::stock::Stock;
use crate::vocabulary::stems;

#[derive(Debug)]
pub struct Match {
    pub proposal: Proposal,
    /// Why each edge fits. These name needs, so they are for the broker alone.
    pub reasons: Vec<String>,
}

#[derive(Debug)]
pub struct Unmet {
    pub need_id: NeedId,
    pub participant_id: ParticipantId,
    /// What came nearest, and why it did not do.
    pub nearest_miss: String,
}

pub(crate) fn describe(index: &Index<'_>, links: &[Link], ring: &Ring) -> Option<Match> {
    let own: Vec<_> = ring.links.iter().filter_map(|link| links.get(*link)).collect();
    let (window, calendar) = (window_of(index, own.iter().copied())?, index.calendar);
    let (mut edges, mut reasons, mut shared) = (Vec::new(), Vec::new(), Vec::new());
    // The search went against the flow of the work, and a reader follows it.
    for (number, (place, link)) in (1..).zip(own.iter().enumerate().rev()) {
        let (demand, supply) = index.demands.get(link.demand).zip(index.supplies.get(link.supply))?;
        let (offering, output, days) =
            (&supply.listed.offering, supply.outputs.get(link.output)?, link.fit.days.within(window));
        let (provider, recipient) = (offering.provider(), demand.need.participant());
        let mut edge = ProposedEdge::new(
            format!("line-{number}").parse().ok()?,
            provider.clone(),
            recipient.clone(),
            offering.id().clone(),
        );
        edge.quantity = Some(quantity(link.fit.quantity));
        edge.need_id = Some(demand.need.id().clone());
        edge.offering_summary = Some(sep_events::text::shorten(&output.words, 200).into_owned());
        edge.window = (days != window).then(|| (calendar.date(days.first), calendar.date(days.last)));
        if ring.is_paid && place + 1 == own.len() {
            edge.price =
                Some((index.price(supply, link.fit.quantity)?, index.settings.rail.as_ref()?.rail.clone()));
        }
        let sought =
            demand.sought.iter().find(|(name, _)| *name == output.name).map_or("", |(_, words)| words);
        reasons.push(format!(
            "{} seeks {sought:?}, and {} has {:?}; {}",
            demand.need.id(),
            offering.id(),
            output.words,
            how_much(demand, supply, link)
        ));
        shared.push(format!(
            "{provider} has {} for {recipient}",
            edge.offering_summary.as_deref().unwrap_or_default()
        ));
        edges.push(edge);
    }
    // The same ring on the same day has the same id, so proposing it again makes no second chain.
    let pairs: Vec<_> = edges.iter().map(|edge| (&edge.offering_id, &edge.need_id, edge.quantity)).collect();
    let hash = Digest::of(format!(
        "{} {} {} {}",
        calendar.date(0),
        window.first,
        window.last,
        sep_events::json::to_value(&pairs)
    ))
    .to_string();
    let id = format!("ring-{}", hash.rsplit(':').next()?.get(..12)?).parse().ok()?;
    let confirm_by = calendar.date(index.settings.confirm_days.into()).end().plus(-TimeDelta::seconds(1));
    let mut proposal =
        Proposal::new(id, edges, confirm_by, (calendar.date(window.first), calendar.date(window.last)));
    (proposal.may_restructure, proposal.reasons) = (true, shared);
    proposal.algorithm = Some(concat!("sep-matcher ", env!("CARGO_PKG_VERSION")).to_owned());
    Some(Match { proposal, reasons })
}

fn how_much(demand: &Demand<'_>, supply: &Supply<'_>, link: &Link) -> String {
    let (booked, takes) =
        (Some(link.fit.quantity), supply.outputs.get(link.output).and_then(|output| output.takes));
    let source = match demand.amount.as_ref().map(|amount| amount.in_unit(&supply.unit)) {
        Some(asked) if asked == booked => "as the need asks",
        _ if takes == booked => "which the offering says it takes",
        _ if Some(*supply.engagement.start()) == booked => "the offering's smallest engagement",
        Some(_) => "which is one whole job",
        None => "since neither says how much",
    };
    format!("{} {}, {source}", quantity(link.fit.quantity), supply.listed.capacity.unit)
}

pub(crate) struct Unmets<'a> {
    index: &'a Index<'a>,
    links: &'a [Link],
    stock: &'a Stock,
    /// For each word, the shortest capability that has it, as the positions of its offering and of itself.
    by_word: HashMap<String, (usize, usize, usize)>,
}

impl<'a> Unmets<'a> {
    pub(crate) fn new(index: &'a Index<'a>, links: &'a [Link], stock: &'a Stock) -> Self {
        let mut by_word = HashMap::new();
        for (position, supply) in index.supplies.iter().enumerate() {
            for (number, output) in supply.outputs.iter().enumerate() {
                let found = (output.words.len(), position, number);
                for word in stems(&output.words) {
                    by_word.entry(word).and_modify(|known| *known = found.min(*known)).or_insert(found);
                }
            }
        }
        Self { index, links, stock, by_word }
    }

    /// `nearest` has, for each need, the offering that came nearest among those that do not fit.
    pub(crate) fn all(&self, nearest: &[Option<(Miss, usize, usize)>]) -> Vec<Unmet> {
        let unmet = self
            .index
            .demands
            .iter()
            .zip(nearest)
            .enumerate()
            .filter(|(position, _)| self.stock.is_unmet(*position));
        let explain = |(position, (demand, nearest)): (usize, (&Demand<'_>, &Option<_>))| {
            let miss = self.of_links(position).or_else(|| self.of_misfit(demand, (*nearest)?));
            Unmet {
                need_id: demand.need.id().clone(),
                participant_id: demand.need.participant().clone(),
                nearest_miss: miss.unwrap_or_else(|| self.of_words(demand)),
            }
        };
        unmet.map(explain).collect()
    }

    fn of_links(&self, position: usize) -> Option<String> {
        let own = self
            .links
            .iter()
            .skip(self.links.partition_point(|link| link.demand < position))
            .take_while(|link| link.demand == position);
        let link = own.max_by_key(|link| {
            (self.stock.has_capacity(link), self.stock.has_room(link.provider), link.fit.longest)
        })?;
        let offering = &self.index.supplies.get(link.supply)?.listed.offering;
        let cause =
            match [link.recipient, link.provider].into_iter().find(|party| !self.stock.has_room(*party)) {
                _ if !self.stock.has_capacity(link) => "other rings have taken its capacity".to_owned(),
                Some(party) => {
                    format!("{} has no room for another chain", self.index.businesses.get(party)?.profile.id)
                }
                None => format!(
                    "no ring of {} to {} gives {} anything in return",
                    link.fit.shortest,
                    link.fit.longest,
                    offering.provider()
                ),
            };
        Some(format!("{} fits, but {cause}", offering.id()))
    }

    fn of_misfit(&self, demand: &Demand<'_>, (miss, supply, output): (Miss, usize, usize)) -> Option<String> {
        let supply = self.index.supplies.get(supply)?;
        let (offering, output) = (&supply.listed.offering, supply.outputs.get(output)?);
        let cause = match miss {
            Miss::OwnOffering => "it is the same business's".to_owned(),
            Miss::Excluded => "one side excludes the other, or its sector".to_owned(),
            Miss::TurnedDown => "one side has declined that, or let it pass".to_owned(),
            Miss::Unreadable => match demand.limits.unreadable {
                Some(field) => format!("the need's {field} cannot be read"),
                None => format!("its {} cannot be read", supply.limits.unreadable.unwrap_or_default()),
            },
            Miss::ProviderRegion => format!("{} is outside the need's regions", self.located(supply.owner)?),
            Miss::RecipientRegion => {
                format!("{} is outside the offering's regions", self.located(demand.owner)?)
            }
            Miss::Condition => "the need does not accept its condition".to_owned(),
            Miss::Delivery => "one is remote and the other onsite".to_owned(),
            Miss::Unit => {
                format!("it is counted in {}, and the need in another unit", supply.listed.capacity.unit)
            }
            Miss::Certification => "it names no such certification as the need requires".to_owned(),
            Miss::Record => format!("{} does not meet the need's provider_requirements", offering.provider()),
            Miss::Length => "no length of chain suits both, and their tiers".to_owned(),
            Miss::Dates => {
                format!("no day from {} on suits both", self.index.calendar.date(self.index.first_sure_day()))
            }
            Miss::Capacity => {
                let [most, asked] =
                    [supply.left.min(*supply.engagement.end()), wanted(demand, supply, output.takes)]
                        .map(quantity);
                format!("it can give {most} {}, and {asked} are needed", supply.listed.capacity.unit)
            }
        };
        Some(format!("{} has {:?}, but {cause}", offering.id(), output.words))
    }

    /// Names a business, with its regions.
    fn located(&self, business: usize) -> Option<String> {
        let profile = self.index.businesses.get(business)?.profile;
        Some(if profile.regions.is_empty() {
            profile.id.to_string()
        } else {
            format!("{} ({})", profile.id, profile.regions.join(", "))
        })
    }

    fn of_words(&self, demand: &Demand<'_>) -> String {
        let Some((_, first)) = demand.sought.first() else {
            return "it names no capability that it seeks".to_owned();
        };
        let words = demand.sought.iter().flat_map(|(_, words)| stems(words)).filter(|word| word.len() > 3);
        let similar = words.filter_map(|word| Some((word.len(), self.by_word.get(&word)?))).max().and_then(
            |(_, (_, supply, output))| {
                let supply = self.index.supplies.get(*supply)?;
                Some(format!(
                    "; the nearest is {:?} in {}, which a synonym would match",
                    supply.outputs.get(*output)?.words,
                    supply.listed.offering.id()
                ))
            },
        );
        format!("nobody offers {first:?}{}", similar.unwrap_or_default())
    }
}
