//! Registering offerings, needs and referrals. None of them binds anyone.

use std::hash::Hash;
use std::sync::Arc;

use sep_events::authority::{Authority, Scope};
use sep_events::event::ExchangeFact;
use sep_events::id::ParticipantId;
use sep_events::listing::{Need, Offering, Referral, Whole};
use sep_events::refusal::{Code, Refusal};

use super::rulebook::ExchangeRules;
use super::turn::{invalid_transition, wrong_party};
use crate::command::Listing;
use crate::state::State;
use crate::state::catalogue::{Catalogue, Listings};

const MAX_OF_A_KIND: usize = 1000;
const LISTERS: [Scope; 2] = [Scope::Confirm, Scope::Admin];
const REFERRERS: [Scope; 3] = [Scope::Propose, Scope::Confirm, Scope::Admin];

/// Decides a change to the catalogue. Registering an unchanged listing returns `None`,
/// so it is safe to repeat.
pub(super) fn decide(
    state: &State,
    token: &Authority,
    listing: &Listing,
) -> Result<Option<ExchangeFact>, Refusal> {
    let own = lister(state, token, listing)?;
    let catalogue = state.catalogue();
    let lacking = |id: &str| Code::NotFound.because(format_args!("{own} has no {id}"));
    match listing {
        Listing::Offering(new) => offering(state, own, new),
        Listing::Need(new) => need(catalogue, own, new),
        Listing::Referral(new) => referral(state, token, new),
        Listing::NoOffering(id) if catalogue.offerings.owner(id) == Some(own) => {
            Ok(Some(ExchangeFact::OfferingRemoved { offering_id: id.clone() }))
        }
        Listing::NoNeed(id) if catalogue.needs.owner(id) == Some(own) => {
            Ok(Some(ExchangeFact::NeedRemoved { need_id: id.clone() }))
        }
        Listing::NoOffering(id) => Err(lacking(id.as_str())),
        Listing::NoNeed(id) => Err(lacking(id.as_str())),
    }
}

/// Returns the participant for which the caller may make this change. The operator may register an offering or a need
/// for anyone, so that it can load a network. The event shows who did, and the owner can remove it.
fn lister<'a>(
    state: &State,
    token: &'a Authority,
    listing: &'a Listing,
) -> Result<&'a ParticipantId, Refusal> {
    let (owner, scopes): (_, &[Scope]) = match listing {
        Listing::Offering(new) => (Some(("provider", &new.provider)), &LISTERS),
        Listing::Need(new) => (Some(("participant", &new.participant)), &LISTERS),
        Listing::NoOffering(_) | Listing::NoNeed(_) => (None, &LISTERS),
        Listing::Referral(_) => (None, &REFERRERS),
    };
    let is_importing =
        ExchangeRules::of(state).imports_listings && super::granted(state, token, Scope::Operate).is_ok();
    match owner.filter(|_| is_importing) {
        Some((field, id))
            if state.registry().participant(id).is_none() || *id == ParticipantId::exchange() =>
        {
            Err(wrong_party(format_args!("{field}: {id} is not an enrolled participant")))
        }
        Some((_, id)) => Ok(id),
        None => require_outright(state, token, scopes).map(|()| token.participant()),
    }
}

/// Requires one of `scopes` to be granted in full. A request cannot wait for an approver as a message can, so
/// a provisional scope is not enough.
fn require_outright(state: &State, token: &Authority, scopes: &[Scope]) -> Result<(), Refusal> {
    token.require_any(scopes)?;
    let is_outright = |scope: &Scope| {
        super::granted(state, token, *scope).is_ok_and(|agent| !agent.provisional_scopes.contains(scope))
    };
    if scopes.iter().any(is_outright) {
        return Ok(());
    }
    Err(Code::InsufficientScope.because("this needs a scope that is granted in full, not provisionally"))
}

fn offering(
    state: &State,
    own: &ParticipantId,
    new: &Arc<Whole<Offering>>,
) -> Result<Option<ExchangeFact>, Refusal> {
    if new.provider != *own {
        return Err(wrong_party(format_args!("provider: you act for {own} alone")));
    }
    let (catalogue, capacity) = (state.catalogue(), (ExchangeRules::of(state).read_capacity)(new));
    let read = super::capacity::understood(state, new);
    let is_new = is_new(&catalogue.offerings, own, &new.id, new)? || catalogue.capacity(new) != read;
    if let Some(unit) = catalogue.booked(new).map(|booked| &booked.unit).filter(|unit| **unit != read.unit) {
        return Err(invalid_transition(format_args!(
            "capacity: it is booked in {:?}; use another id",
            unit.as_str()
        )));
    }
    Ok(is_new.then(|| ExchangeFact::OfferingRegistered { offering: Arc::clone(new), capacity }))
}

fn need(
    catalogue: &Catalogue,
    own: &ParticipantId,
    new: &Arc<Whole<Need>>,
) -> Result<Option<ExchangeFact>, Refusal> {
    if new.participant != *own {
        return Err(wrong_party(format_args!("participant: you act for {own} alone")));
    }
    Ok(is_new(&catalogue.needs, own, &new.id, new)?
        .then(|| ExchangeFact::NeedRegistered { need: Arc::clone(new) }))
}

fn referral(state: &State, token: &Authority, new: &Arc<Referral>) -> Result<Option<ExchangeFact>, Refusal> {
    if new.referring_agent != token.agent_id {
        return Err(wrong_party(format_args!("referring_agent: you are {}", token.agent_id)));
    }
    if state.registry().agent(&new.referred_agent).is_none()
        || new.referred_agent.participant() == token.participant()
    {
        return Err(Code::InvalidFormat.because("referred_agent: expected an agent of another participant"));
    }
    let is_new =
        is_new(&state.catalogue().referrals, token.participant(), &Catalogue::referral_id(new), new)?;
    Ok(is_new.then(|| ExchangeFact::ReferralMade(Arc::clone(new))))
}

fn is_new<Id: Clone + Eq + Hash + std::fmt::Display, T: PartialEq>(
    listings: &Listings<Id, T>,
    own: &ParticipantId,
    id: &Id,
    new: &Arc<T>,
) -> Result<bool, Refusal> {
    match listings.owner(id) {
        Some(owner) if owner != own => Err(Code::Duplicate.because(format_args!("id: {id} is taken"))),
        None if listings.count(own) >= MAX_OF_A_KIND => Err(invalid_transition(format_args!(
            "a participant may list {MAX_OF_A_KIND} of a kind; remove some"
        ))),
        _ => Ok(listings.get(id) != Some(new)),
    }
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope;
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::testing::{Given, Patch as _, authority, listed, need, offering, suspend};
    use crate::{Command, Listing, Request};

    #[test]
    fn a_listing_is_registered_changed_and_removed_by_its_owner_alone() {
        let given =
            Given::an_exchange().when_listing("a", listed(offering("a", 20))).then(&["offering.registered"]);
        let given = given.when_listing("a", listed(offering("a", 20))).then(&[]);
        let given = given.when_listing("a", listed(offering("a", 30))).then(&["offering.registered"]);

        let removal = || Listing::NoOffering("a-hours".parse().unwrap());
        for (listing, code, cause) in [
            (listed(offering("a", 1)), Code::InvalidParticipant, "provider"),
            (listed(need("a")), Code::InvalidParticipant, "participant"),
            (listed(offering("b", 1).with("/id", "a-hours")), Code::Duplicate, "taken"),
            (removal(), Code::NotFound, "b has no"),
        ] {
            given.clone().when_listing("b", listing).then_refused(code, cause);
        }
        given.when_listing("a", removal()).then(&["offering.removed"]);
    }

    #[test]
    fn the_operator_lists_for_anyone_who_is_enrolled_but_not_under_version_1() {
        let listing = |who| Request::List(listed(offering(who, 20)));
        let given = Given::an_exchange().when_operator(listing("a")).then(&["offering.registered"]);
        given
            .clone()
            .when_listing("a", Listing::NoOffering("a-hours".parse().unwrap()))
            .then(&["offering.removed"]);
        given.when_operator(listing("zz")).then_refused(Code::InvalidParticipant, "not an enrolled");
        Given::an_exchange_on_version_1()
            .when_operator(listing("a"))
            .then_refused(Code::InsufficientScope, "sep:confirm");
    }

    #[test]
    fn listing_needs_the_scope_to_confirm() {
        let request = Request::List(listed(offering("a", 20)));
        Given::an_exchange()
            .when_commanded(&Command::request(authority("a", Scope::Execute), request))
            .then_refused(Code::InsufficientScope, "sep:confirm");
    }

    #[test]
    fn an_agent_refers_others_in_its_own_name() {
        let refer = |from: &str, to: &str| {
            let [from, to] = [from, to].map(|who| format!("agent:bot@{who}"));
            let referral = json!({"referral_type": "capability_match", "referring_agent": from, "referred_agent": to, "capability": "design"});
            Given::an_exchange().when_listing("a", listed(referral))
        };
        refer("a", "b").then(&["referral.made"]);
        refer("c", "b").then_refused(Code::InvalidParticipant, "referring_agent");
        for nobody in ["a", "zz"] {
            refer("a", nobody).then_refused(Code::InvalidFormat, "referred_agent");
        }
    }

    #[test]
    fn the_kill_switch_takes_a_participants_listings_down() {
        let given = Given::an_exchange().and_listed("a", offering("a", 20)).and_listed("a", need("a"));
        let given = given.and_listed("b", offering("b", 20)).and_operator(suspend("a"));
        let catalogue = given.state().catalogue();
        assert_eq!((catalogue.offerings.after(0).count(), catalogue.needs.after(0).count()), (1, 0));
    }
}
