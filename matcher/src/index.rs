//! The market in the form that the search reads: each listing's constraints as numbers, read once.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::RangeInclusive;

use sep_client::ParticipantId;
use sep_client::typed::{
    Chain, ChainStatus, Date, Edge, ListedOffering, Need, NeedId, OfferingId, Profile, Quantity, Tier,
    TrackRecord,
};
use sep_events::listing::region;
use serde::Deserialize;

use crate::amount::{Amount, notice_days};
use crate::market::{Market, Settings};
use crate::schedule::{Calendar, Day, Span};
use crate::vocabulary::{Name, Names, stems};

/// The protocol's default for a listing's `max_chain_length`, and the most that an established business may join.
pub(crate) const MAX_LENGTH: u8 = 6;
/// The exchange looks at no more of a listing's regions.
const MAX_REGIONS: usize = 100;

pub(crate) struct Business<'a> {
    pub profile: &'a Profile,
    pub max_length: u8,
    pub max_days: Day,
    pub sectors: Vec<Name>,
    pub regions: Vec<Name>,
    /// How many more chains it can be put in.
    pub room: u32,
}

/// A capability that an offering has.
pub(crate) struct Output {
    pub name: Name,
    pub words: String,
    /// What one delivery takes, in thousandths, if the offering says.
    pub takes: Option<u64>,
}

/// What either kind of listing asks of a chain, and of the business on the edge's other side.
pub(crate) struct Limits {
    pub days: Span,
    pub blackouts: Vec<RangeInclusive<Day>>,
    pub lengths: RangeInclusive<u8>,
    pub regions: Vec<Name>,
    pub excluded_sectors: Vec<Name>,
    /// Where its owner is. That is what the listing says, unless the exchange has the owner's regions.
    pub place: Vec<Name>,
    /// Remote, onsite or hybrid, if it says.
    pub delivery: Option<String>,
    /// A limit that it states in words that cannot be read. Such a listing is matched with nothing.
    pub unreadable: Option<&'static str>,
}

pub(crate) struct Supply<'a> {
    pub listed: &'a ListedOffering,
    pub owner: usize,
    pub outputs: Vec<Output>,
    pub unit: String,
    /// In thousandths, less what the broker has proposed already.
    pub left: u64,
    pub engagement: RangeInclusive<u64>,
    pub flags: Vec<Name>,
    pub condition: Option<String>,
    pub limits: Limits,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Requirements {
    pub min_exchanges_completed: u32,
    pub min_satisfaction_rating: f64,
    pub verification_required: bool,
    required_certifications: Vec<String>,
}

pub(crate) struct Demand<'a> {
    pub need: &'a Need,
    pub owner: usize,
    pub sought: Vec<(Name, String)>,
    pub amount: Option<Amount>,
    pub excluded_regions: Vec<Name>,
    pub excluded_participants: Vec<String>,
    /// The offerings that its own history says it has declined.
    pub declined: Vec<String>,
    pub conditions: Vec<String>,
    /// It is `None` if they are there but cannot be read.
    pub requirements: Option<Requirements>,
    pub certifications: Vec<Name>,
    pub limits: Limits,
}

pub(crate) struct Index<'a> {
    pub settings: &'a Settings,
    pub calendar: Calendar,
    pub businesses: Vec<Business<'a>>,
    pub supplies: Vec<Supply<'a>>,
    pub demands: Vec<Demand<'a>>,
    /// The pairs that one of their two parties has declined, or let pass.
    pub turned_down: HashSet<(&'a NeedId, &'a OfferingId)>,
    positions: HashMap<&'a ParticipantId, usize>,
    names: Names,
}

#[derive(Deserialize)]
struct Stated {
    amount: Quantity,
    unit: String,
}

#[derive(Deserialize)]
struct Mapping {
    output: String,
    capacity_consumption: Option<Stated>,
}

#[derive(Deserialize)]
struct Declined {
    offering_id: String,
}

#[derive(Deserialize)]
struct Linked {
    capability_output: String,
    participant_confirmed: Option<bool>,
}

impl<'a> Index<'a> {
    /// Listings are put in the order of their ids, so that the same market gives the same rings. If one was read twice,
    /// the later form counts.
    pub(crate) fn new(market: &'a Market, settings: &'a Settings) -> Self {
        let mut index = Self {
            settings,
            calendar: Calendar(market.now),
            businesses: Vec::new(),
            supplies: Vec::new(),
            demands: Vec::new(),
            turned_down: market.chains.iter().flat_map(turned_down).collect(),
            positions: HashMap::new(),
            names: Names::default(),
        };
        let (mut open, mut promised) = (HashMap::<_, u32>::new(), HashMap::<_, u64>::new());
        for chain in market.chains.iter().filter(|chain| chain.status != ChainStatus::Declined) {
            let parties: HashSet<_> =
                chain.edges.iter().flat_map(|edge| [&edge.provider_id, &edge.recipient_id]).collect();
            for party in parties {
                *open.entry(party).or_default() += 1;
            }
            for edge in chain
                .edges
                .iter()
                .filter(|_| matches!(chain.status, ChainStatus::Proposed | ChainStatus::Confirming))
            {
                *promised.entry(&edge.offering_id).or_default() +=
                    edge.offering.as_ref().map_or(0, |booking| booking.quantity.thousandths());
            }
        }
        for profile in market
            .participants
            .iter()
            .map(|profile| (&profile.id, profile))
            .collect::<BTreeMap<_, _>>()
            .into_values()
        {
            index.add_business(profile, open.get(&profile.id).copied().unwrap_or(0));
        }
        for (id, listed) in
            market.offerings.iter().map(|listed| (listed.offering.id(), listed)).collect::<BTreeMap<_, _>>()
        {
            let supply = index.supply(listed, promised.get(id).copied().unwrap_or(0));
            index.supplies.extend(supply);
        }
        for listed in market
            .needs
            .iter()
            .map(|listed| (listed.need.id(), listed))
            .collect::<BTreeMap<_, _>>()
            .into_values()
        {
            let demand = index.demand(&listed.need).filter(|_| !listed.is_proposed);
            index.demands.extend(demand);
        }
        index
    }

    /// Returns the first day on which every party has had to answer.
    pub(crate) fn first_sure_day(&self) -> Day {
        Day::from(self.settings.confirm_days) + 1
    }

    fn add_business(&mut self, profile: &'a Profile, open_chains: u32) {
        let (max_length, max_days) = match profile.trust_tier {
            Tier::Anchor => (MAX_LENGTH, 365),
            Tier::Established => (MAX_LENGTH, 90),
            _ => (3, 30),
        };
        self.positions.insert(&profile.id, self.businesses.len());
        self.businesses.push(Business {
            profile,
            max_length: max_length.min(self.settings.max_length),
            max_days,
            sectors: self.names.slugs(&profile.sectors),
            regions: self.names.regions(&profile.regions),
            room: self.settings.chains_each.saturating_sub(open_chains),
        });
    }

    pub(crate) fn supply(&mut self, listed: &'a ListedOffering, promised: u64) -> Option<Supply<'a>> {
        let (offering, capacity) = (&listed.offering, &listed.capacity);
        let (owner, unit) =
            (*self.positions.get(offering.provider())?, Amount::new(capacity.amount, &capacity.unit).unit);
        let texts = |pointer: &str| offering.field::<Vec<String>>(pointer).unwrap_or_default();
        let mappings: Vec<Mapping> =
            offering.field("/service_details/capability_mapping").unwrap_or_default();
        let outputs = offering.capabilities().into_iter().map(|words| {
            let describes = |mapping: &&Mapping| {
                stems(&words).all(|stem| stems(&mapping.output).any(|other| other == stem))
            };
            let stated =
                mappings.iter().find(describes).and_then(|mapping| mapping.capacity_consumption.as_ref());
            let takes = stated.and_then(|stated| Amount::new(stated.amount, &stated.unit).in_unit(&unit));
            Output { name: self.names.of(self.settings.synonyms.key(&words)), takes, words }
        });
        let outputs = outputs.collect();

        let day = |name: &str| {
            offering.field::<Date>(&format!("/constraints/timing/{name}")).map(|date| self.calendar.day(date))
        };
        // Each of these is `None` if it is stated and cannot be read.
        let words =
            |pointer: &str| offering.field::<String>(pointer).filter(|words| !words.trim().is_empty());
        let lead = words("/service_details/lead_time")
            .map_or(Some(0), |words| Day::try_from(notice_days(&words)?).ok());
        let [least, most] = [("minimum", 0), ("maximum", u64::MAX)].map(|(end, otherwise)| {
            // A limit in hours says nothing of how many whole jobs to book.
            let read = |words: String| {
                Amount::read(&words)?.in_unit(&unit).or(Amount::is_whole_job(&unit).then_some(otherwise))
            };
            words(&format!("/constraints/{end}_engagement")).map_or(Some(otherwise), read)
        });
        let blackouts = self.blackouts(&texts("/constraints/timing/blackout_periods"));
        let unread = [
            ("lead_time", lead.is_none()),
            ("minimum_engagement", least.is_none()),
            ("maximum_engagement", most.is_none()),
            ("blackout_periods", blackouts.is_none()),
        ];
        let length = |name: &str| {
            offering
                .field::<u64>(&format!("/constraints/chain_participation/{name}"))
                .map(|length| u8::try_from(length).unwrap_or(u8::MAX))
        };
        let limits = Limits {
            days: Span::ANY.within(Span {
                first: day("available_from").unwrap_or(0).max(lead.unwrap_or(0)),
                last: day("available_until").unwrap_or(Day::MAX),
            }),
            blackouts: blackouts.unwrap_or_default(),
            delivery: offering.field("/service_details/delivery_method"),
            unreadable: unread.into_iter().find_map(|(field, is_unread)| is_unread.then_some(field)),
            lengths: length("min_chain_length").unwrap_or(2)
                ..=length("max_chain_length").unwrap_or(MAX_LENGTH),
            regions: self.accepted(&texts("/constraints/geographic")),
            excluded_sectors: self.names.slugs(texts("/constraints/excluded_sectors")),
            place: self.place(owner, |pointer| offering.field(pointer)),
        };
        Some(Supply {
            listed,
            owner,
            outputs,
            left: capacity.left.unwrap_or(capacity.amount).thousandths().saturating_sub(promised),
            engagement: least.unwrap_or(0)..=most.unwrap_or(u64::MAX),
            condition: offering.field("/physical_details/condition"),
            flags: self.names.slugs(texts("/capability_matching/constraint_flags")),
            limits,
            unit,
        })
    }

    pub(crate) fn demand(&mut self, need: &'a Need) -> Option<Demand<'a>> {
        let owner = *self.positions.get(need.participant())?;
        let texts = |pointer: &str| need.field::<Vec<String>>(pointer).unwrap_or_default();
        let day = |pointer: &str| need.field::<Date>(pointer).map(|date| self.calendar.day(date));
        let deadline = day("/urgency/deadline")
            .filter(|_| need.field::<String>("/urgency/deadline_type").is_some_and(|kind| kind == "hard"));
        let last = day("/constraints/timing/needed_by").into_iter().chain(deadline).min().unwrap_or(Day::MAX);
        let lengths =
            ["/capability_matching/max_chain_length", "/preferences/chain_participation/max_chain_length"];
        let direct = need
            .field::<bool>("/capability_matching/chain_acceptable")
            .filter(|is_acceptable| !is_acceptable)
            .map(|_| 2);
        let longest = lengths.iter().filter_map(|pointer| need.field::<u64>(pointer)).chain(direct).min();
        let blackouts = self.blackouts(&texts("/constraints/timing/blackout_periods"));
        let limits = Limits {
            days: Span::ANY
                .within(Span { first: day("/constraints/timing/needed_after").unwrap_or(0), last }),
            unreadable: blackouts.is_none().then_some("blackout_periods"),
            blackouts: blackouts.unwrap_or_default(),
            delivery: need.field("/service_need_details/delivery_preference"),
            lengths: 2..=longest.and_then(|length| u8::try_from(length).ok()).unwrap_or(MAX_LENGTH),
            regions: self.accepted(&texts("/constraints/geographic/accepted_regions")),
            excluded_sectors: self.names.slugs(texts("/constraints/excluded_sectors")),
            place: self.place(owner, |pointer| need.field(pointer)),
        };
        let in_words = ["/physical_need_details/quantity", "/service_need_details/estimated_effort"];
        let stated =
            need.field::<Stated>("/sep:quantity").map(|stated| Amount::new(stated.amount, &stated.unit));
        let pointer = "/constraints/provider_requirements";
        let requirements: Option<Requirements> = need
            .field(pointer)
            .or_else(|| need.field::<serde::de::IgnoredAny>(pointer).is_none().then(Requirements::default));
        let declined: Vec<Declined> = need.field("/fulfilment_history/declined_matches").unwrap_or_default();
        Some(Demand {
            need,
            owner,
            sought: self.sought(need),
            amount: stated.or_else(|| {
                in_words.iter().find_map(|pointer| Amount::read(&need.field::<String>(pointer)?))
            }),
            excluded_regions: self.names.regions(texts("/constraints/geographic/excluded_regions")),
            declined: declined.into_iter().map(|declined| declined.offering_id).collect(),
            conditions: texts("/physical_need_details/condition_accepted"),
            excluded_participants: texts("/constraints/excluded_participants"),
            certifications: self
                .names
                .slugs(requirements.iter().flat_map(|all| &all.required_certifications)),
            requirements,
            limits,
        })
    }

    fn sought(&mut self, need: &Need) -> Vec<(Name, String)> {
        let linked =
            |list: &str| need.field::<Vec<Linked>>(&format!("/capability_links/{list}")).unwrap_or_default();
        let confirmed =
            linked("inferred_matches").into_iter().filter(|link| link.participant_confirmed == Some(true));
        let links =
            linked("explicit_matches").into_iter().chain(confirmed).map(|link| link.capability_output);
        let domains = need.field::<Vec<String>>("/access_need_details/domain").unwrap_or_default();
        let excluded =
            need.field::<Vec<String>>("/capability_links/excluded_capabilities").unwrap_or_default();
        let mut keys: HashSet<_> =
            excluded.iter().map(|words| self.settings.synonyms.key(words)).chain([String::new()]).collect();
        let all = need
            .capabilities()
            .into_iter()
            .chain(links)
            .chain(domains)
            .map(|words| (self.settings.synonyms.key(&words), words));
        all.filter(|(key, _)| keys.insert(key.clone()))
            .map(|(key, words)| (self.names.of(key), words))
            .collect()
    }

    fn blackouts(&self, texts: &[String]) -> Option<Vec<RangeInclusive<Day>>> {
        texts.iter().map(|text| self.calendar.blackout(text)).collect()
    }

    /// An empty list accepts every region.
    fn accepted(&mut self, regions: &[String]) -> Vec<Name> {
        self.names.regions(regions.iter().take(if region::is_everywhere(regions) { 0 } else { MAX_REGIONS }))
    }

    fn place(&mut self, owner: usize, field: impl Fn(&str) -> Option<String>) -> Vec<Name> {
        let known = self
            .businesses
            .get(owner)
            .map(|business| business.regions.clone())
            .filter(|regions| !regions.is_empty());
        known.unwrap_or_else(|| {
            self.names.regions(
                ["city", "region", "country"]
                    .iter()
                    .filter_map(|part| field(&format!("/capability_matching/location/{part}"))),
            )
        })
    }
}

/// Returns the pairs on the edges of whoever declined the chain, or failed to confirm it in time.
fn turned_down(chain: &Chain) -> impl Iterator<Item = (&NeedId, &OfferingId)> {
    let decline = chain.history.iter().rfind(|entry| entry.event_type == "participant_declined");
    let is_refused = move |edge: &&Edge| match decline.map(|entry| entry.participant_id.as_ref()) {
        Some(Some(party)) => [&edge.provider_id, &edge.recipient_id].contains(&party),
        Some(None) => {
            edge.confirmation.provider_confirmed_at.zip(edge.confirmation.recipient_confirmed_at).is_none()
        }
        None => false,
    };
    chain.edges.iter().filter(is_refused).filter_map(|edge| Some((edge.need_id.as_ref()?, &edge.offering_id)))
}

/// Returns how well a business's judged deliveries went, from 0 to 1, if it has any.
pub(crate) fn satisfaction(record: &TrackRecord) -> Option<f64> {
    let [whole, half, lost] =
        [record.satisfied, record.partially_satisfied, record.disputes_lost].map(f64::from);
    Some((whole + half / 2.0) / (whole + half + lost)).filter(|share| share.is_finite())
}
