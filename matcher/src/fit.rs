//! Whether one offering can meet one need. These are pure functions.

use sep_client::typed::{Money, Tier};
use sep_events::money::Amount;

use crate::index::{Business, Demand, Index, Supply, satisfaction};
use crate::schedule::Span;
use crate::vocabulary::Name;

/// Why an offering that has a need's capability cannot meet it. A later one is a nearer miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Miss {
    OwnOffering,
    Excluded,
    TurnedDown,
    Unreadable,
    ProviderRegion,
    RecipientRegion,
    Condition,
    Delivery,
    Certification,
    Record,
    Length,
    Dates,
    Unit,
    Capacity,
}

/// The terms on which an offering can meet a need.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fit {
    /// In thousandths of the offering's unit.
    pub quantity: u64,
    pub days: Span,
    pub shortest: u8,
    pub longest: u8,
}

impl Fit {
    pub(crate) fn allows(&self, length: u8) -> bool {
        (self.shortest..=self.longest).contains(&length)
    }
}

fn overlap(one: &[Name], other: &[Name]) -> bool {
    one.iter().any(|name| other.contains(name))
}

/// A business that has not said where it is is taken to be anywhere, as the exchange takes it.
fn serves(regions: &[Name], place: &[Name]) -> bool {
    regions.is_empty() || place.is_empty() || overlap(regions, place)
}

fn is_accepted(condition: &str, accepted: &[String]) -> bool {
    accepted.is_empty() || accepted.iter().any(|accepted| accepted == condition || accepted == "any")
}

fn has_record(demand: &Demand<'_>, provider: &Business<'_>) -> bool {
    let record = &provider.profile.track_record;
    demand.requirements.as_ref().is_some_and(|wanted| {
        record.chains_completed >= wanted.min_exchanges_completed
            && satisfaction(record).unwrap_or(0.0) * 5.0 >= wanted.min_satisfaction_rating
            && (!wanted.verification_required
                || matches!(provider.profile.trust_tier, Tier::Established | Tier::Anchor))
    })
}

/// Returns how much to book: what the need asks for, or else what the offering says that one delivery takes, or else
/// one unit. It is never less than the offering's smallest engagement.
pub(crate) fn wanted(demand: &Demand<'_>, supply: &Supply<'_>, takes: Option<u64>) -> u64 {
    let asked = demand.amount.as_ref().and_then(|amount| amount.in_unit(&supply.unit));
    asked.or(takes).unwrap_or(supply.left.clamp(1, 1000)).max(*supply.engagement.start())
}

impl Index<'_> {
    /// `takes` is what the offering says of the capability that the two share.
    pub(crate) fn fit(
        &self,
        demand: &Demand<'_>,
        supply: &Supply<'_>,
        takes: Option<u64>,
    ) -> Result<Fit, Miss> {
        let (recipient, provider) =
            self.businesses.get(demand.owner).zip(self.businesses.get(supply.owner)).ok_or(Miss::Excluded)?;
        let require = |holds: bool, miss| if holds { Ok(()) } else { Err(miss) };
        let (ours, theirs) = (&demand.limits, &supply.limits);
        require(demand.owner != supply.owner, Miss::OwnOffering)?;
        let is_excluded = demand.excluded_participants.iter().any(|id| id == provider.profile.id.as_str())
            || overlap(&ours.excluded_sectors, &provider.sectors)
            || overlap(&theirs.excluded_sectors, &recipient.sectors);
        require(!is_excluded, Miss::Excluded)?;
        let offering = supply.listed.offering.id();
        let is_declined = !self.turned_down.is_empty()
            && self.turned_down.contains(&(demand.need.id(), offering))
            || demand.declined.iter().any(|id| id == offering.as_str());
        require(!is_declined, Miss::TurnedDown)?;
        require(ours.unreadable.or(theirs.unreadable).is_none(), Miss::Unreadable)?;
        let is_near =
            serves(&ours.regions, &theirs.place) && !overlap(&demand.excluded_regions, &theirs.place);
        require(is_near, Miss::ProviderRegion)?;
        require(serves(&theirs.regions, &ours.place), Miss::RecipientRegion)?;
        require(
            supply.condition.as_ref().is_none_or(|condition| is_accepted(condition, &demand.conditions)),
            Miss::Condition,
        )?;
        let deliveries = (ours.delivery.as_deref(), theirs.delivery.as_deref());
        require(
            !matches!(deliveries, (Some("remote"), Some("onsite")) | (Some("onsite"), Some("remote"))),
            Miss::Delivery,
        )?;
        require(demand.certifications.iter().all(|name| supply.flags.contains(name)), Miss::Certification)?;
        require(has_record(demand, provider), Miss::Record)?;

        let shortest = *theirs.lengths.start().max(&2);
        let longest = [*ours.lengths.end(), *theirs.lengths.end(), provider.max_length]
            .into_iter()
            .fold(recipient.max_length, u8::min);
        require(shortest <= longest, Miss::Length)?;
        let mut days = ours.days.within(theirs.days);
        if !ours.blackouts.is_empty() || !theirs.blackouts.is_empty() {
            days = days.clear_of(&[&ours.blackouts[..], &theirs.blackouts].concat(), self.first_sure_day());
        }
        require(days.reaches(self.first_sure_day()), Miss::Dates)?;
        let is_measurable =
            demand.amount.as_ref().is_none_or(|amount| amount.in_unit(&supply.unit).is_some());
        require(
            is_measurable || takes.is_some() || crate::amount::Amount::is_whole_job(&supply.unit),
            Miss::Unit,
        )?;
        let quantity = wanted(demand, supply, takes);
        require(quantity <= supply.left.min(*supply.engagement.end()), Miss::Capacity)?;
        Ok(Fit { quantity, days, shortest, longest })
    }

    /// Returns what `quantity` thousandths of an offering cost, if the broker's rail can move that.
    pub(crate) fn price(&self, supply: &Supply<'_>, quantity: u64) -> Option<Money> {
        let rail = self.settings.rail.as_ref()?;
        supply.cost(quantity).filter(|price| rail.takes(*price))
    }
}

impl Supply<'_> {
    /// Returns what `quantity` thousandths cost, if it has a price. A part of the smallest coin is rounded up.
    pub(crate) fn cost(&self, quantity: u64) -> Option<Money> {
        let each = self.listed.offering.price()?;
        let places = each.currency.places()?;
        let units = (u128::from(each.value.to_minor_units(places)?) * u128::from(quantity)).div_ceil(1000);
        // Reading it again holds it to the digits that a proposal may have.
        let value: Amount =
            Amount::from_minor_units(units.try_into().ok()?, places)?.to_string().parse().ok()?;
        Some(Money { value, ..each })
    }
}
