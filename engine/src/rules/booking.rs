//! Edges that book registered offerings and needs. Capacity is checked each time terms are proposed or agreed
//! to. The last agreement commits the chain in the same decision, so no capacity is promised twice.

use std::sync::Arc;

use sep_events::event::{Obstacle, Resolution, Strategy};
use sep_events::id::{NeedId, OfferingId, ParticipantId};
use sep_events::listing::{Booking, Offering, OfferingStatus, Quantity, Whole};
use sep_events::message::Unchecked;
use sep_events::refusal::Refusal;
use sep_events::terms::{EdgeTerms, Terms, Window};
use sep_events::time::{Date, Timestamp};
use serde::Deserialize as _;

use super::payment::protection::may_finish;
use super::propose::edges::Fault;
use super::rulebook::{ChainRules, ExchangeRules};
use super::turn::invalid_transition;
use crate::chain::{Chain, Edge, Stage};
use crate::state::State;
use crate::state::catalogue::Claim;

pub(super) fn registered<'a>(
    state: &'a State,
    provider: &ParticipantId,
    id: &OfferingId,
) -> Option<&'a Arc<Whole<Offering>>> {
    state.catalogue().offerings.get(id).filter(|offering| offering.provider == *provider)
}

/// Returns a booking with a copy of the offering as it stands, or `None` if the provider has not registered
/// the offering. Without a `quantity`, it books all the capacity that is left.
pub(super) fn snapshot(
    state: &State,
    provider: &ParticipantId,
    id: &OfferingId,
    quantity: Option<&Unchecked>,
) -> Result<Option<Arc<Booking>>, Fault> {
    let Some(offering) = registered(state, provider, id) else {
        // A quantity of an unregistered offering would look like a booking, but reserve nothing.
        return quantity
            .map_or(Ok(None), |_| Err(format!("sep:quantity: {provider} has registered no offering {id}")));
    };
    let read = |stated| Quantity::deserialize(stated).ok().filter(|quantity| *quantity > Quantity::ZERO);
    let quantity = match quantity {
        Some(stated) => read(stated).ok_or("sep:quantity: expected a number from 0.001 to 10^12")?,
        None => state.catalogue().left(offering),
    };
    Ok(Some(Arc::new(Booking {
        quantity,
        unit: state.catalogue().capacity(offering).unit,
        terms: Some(Arc::clone(offering)),
    })))
}

pub(super) fn need(
    state: &State,
    recipient: &ParticipantId,
    id: Option<&NeedId>,
) -> Result<Option<NeedId>, Fault> {
    let Some(id) = id else { return Ok(None) };
    match state.catalogue().needs.get(id) {
        Some(need) if need.participant == *recipient && need.status.is_open() => Ok(Some(id.clone())),
        _ => Err(format!("sep:need_id: {recipient} has no open need {id}")),
    }
}

/// Refuses `terms` if an offering or a need that they name would keep them from committing.
pub(super) fn check(
    state: &State,
    chain: Option<&Chain>,
    terms: &Terms,
    since: Timestamp,
) -> Result<(), Refusal> {
    let Some(obstacle) = obstacle(state, chain, terms, since) else { return Ok(()) };
    let catalogue = state.catalogue();
    let detail = |id, describe: &dyn Fn(&Whole<Offering>) -> String| {
        catalogue.offerings.get(id).map(|offering| describe(offering)).unwrap_or_default()
    };
    let left = |offering: &Whole<Offering>| {
        format!(": {} {} left", catalogue.left(offering), catalogue.capacity(offering).unit.as_str())
    };
    let dates = |offering: &Whole<Offering>| {
        let bounds = [(" from", available_from(offering)), (" until", offering.available_until())];
        let stated: Vec<_> =
            bounds.iter().filter_map(|(word, date)| Some(format!("{word} {}", (*date)?))).collect();
        format!("; it is offered{}, so give the edge a schedule within that", stated.concat())
    };
    Err(invalid_transition(match &obstacle {
        Obstacle::NeedClosed { .. } => format!("sep:need_id: {obstacle}"),
        Obstacle::TooLittleCapacity { offering_id } => {
            format!("offering_id: {obstacle}{}", detail(offering_id, &left))
        }
        Obstacle::OutsideDates { offering_id } => {
            format!("offering_id: {obstacle}{}", detail(offering_id, &dates))
        }
        _ => format!("offering_id: {obstacle}"),
    }))
}

/// Returns the first problem with a listing that blocks `terms`, which were proposed at `since`. Capacity
/// that `chain` has already booked counts as available to it.
pub(super) fn obstacle(
    state: &State,
    chain: Option<&Chain>,
    terms: &Terms,
    since: Timestamp,
) -> Option<Obstacle> {
    let (holding, catalogue) = (chain.filter(|chain| chain.status.is_binding()), state.catalogue());
    let is_open = |id: &&NeedId| {
        catalogue.needs.get(id).is_some_and(|need| need.status.is_open())
            && !catalogue.fulfilment(id).is_some_and(|fulfilment| fulfilment.is_bound)
    };
    let mut needs = terms.edges.iter().filter_map(|edge| edge.need_id.as_ref());
    if let Some(id) = needs.find(|id| holding.is_none() && !is_open(id)) {
        return Some(Obstacle::NeedClosed { need_id: id.clone() });
    }
    terms.edges.iter().find_map(|edge| {
        let booking = edge.offering.as_ref()?;
        let (wanted, held) =
            (share(terms, edge), holding.map(|chain| share(&chain.terms, edge)).unwrap_or_default());
        if wanted <= held && booking.quantity > Quantity::ZERO {
            return None;
        }
        let (offering_id, window) = (edge.offering_id.clone(), terms.timing.window_of(&edge.edge_id));
        let Some(offering) = registered(state, &edge.provider_id, &offering_id).filter(|offering| {
            offering.status != OfferingStatus::Unavailable
                && catalogue.capacity(offering).unit == booking.unit
        }) else {
            return Some(Obstacle::OfferingClosed { offering_id });
        };
        let days_left = Window { start: window.start.max(since.date()), end: window.end.max(since.date()) };
        if !(ChainRules::for_terms(state, chain).fits_dates)(offering, days_left) {
            return Some(Obstacle::OutsideDates { offering_id });
        }
        (booking.quantity == Quantity::ZERO || wanted.minus(held) > catalogue.left(offering))
            .then_some(Obstacle::TooLittleCapacity { offering_id })
    })
}

pub(super) fn fits_dates(offering: &Whole<Offering>, window: Window) -> bool {
    available_from(offering).is_none_or(|first| first <= window.start)
        && offering.available_until().is_none_or(|last| window.end <= last)
}

fn available_from(offering: &Whole<Offering>) -> Option<Date> {
    offering.field("/constraints/timing/available_from")
}

/// Returns whether the offering's last day has passed, which closes it.
pub fn is_expired(state: &State, offering: &Offering, now: Timestamp) -> bool {
    (ExchangeRules::of(state).has_expired)(offering, now)
}

pub(super) fn has_expired(offering: &Offering, now: Timestamp) -> bool {
    offering.available_until().is_some_and(|last| last.end() <= now)
}

/// Returns the claims of the chain's edges on offerings and needs. A chain that ends gives back what it has
/// not delivered, unless a ruling or a late delivery could still change that.
pub(super) fn claims(chain: &Chain) -> Vec<Claim> {
    let listed =
        chain.edges.iter().filter(|edge| edge.terms.offering.is_some() || edge.terms.need_id.is_some());
    let claim = |edge: &Edge| Claim {
        edge: Arc::clone(&edge.terms),
        is_bound: chain.status.is_binding()
            || edge.has_moved_value()
            || edge.open_dispute().is_some()
            || may_finish(chain, edge),
        counts_for_need: meets_need(chain, edge),
    };
    listed.map(claim).filter(|claim| claim.is_bound || chain.status.is_negotiating()).collect()
}

/// Returns whether `edge` still counts as meeting its need.
fn meets_need(chain: &Chain, edge: &Edge) -> bool {
    !(ChainRules::of(chain).undoes_need)(chain, edge)
}

/// Returns whether `edge` has stopped meeting its need, which reopens the need. That happens when its
/// delivery fails, never comes or is unwound, unless another provider may still take the edge over.
pub(super) fn undoes_need(chain: &Chain, edge: &Edge) -> bool {
    let has_failed = matches!(edge.stage, Stage::Resolved(Resolution::DeliveryFails | Resolution::Lapsed));
    let was_left_undone = || chain.status.has_ended() && edge.is_unfinished() && !may_finish(chain, edge);
    let may_run = chain.is_on_course() || chain.may_be_restructured();
    !may_run && (has_failed || was_left_undone() || chain.adopted_strategy() == Some(Strategy::FullUnwind))
}

/// Returns the total quantity of `edge`'s offering that the edges in `terms` book.
fn share(terms: &Terms, edge: &EdgeTerms) -> Quantity {
    let alike = terms
        .edges
        .iter()
        .filter(|other| (&other.provider_id, &other.offering_id) == (&edge.provider_id, &edge.offering_id));
    alike.filter_map(|other| Some(other.offering.as_ref()?.quantity)).fold(Quantity::ZERO, Quantity::plus)
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use serde_json::{Value, json};

    use crate::Listing;
    use crate::testing::{Given, Patch as _, bare, booking, confirm, listed, need, offer, offering, ring};

    fn twenty_hours() -> Given {
        Given::an_exchange().and_listed("a", offering("a", 20))
    }

    fn left(given: &Given, whose: &str) -> String {
        let catalogue = given.state().catalogue();
        catalogue
            .left(catalogue.offerings.get(&format!("{whose}-hours").parse().unwrap()).unwrap())
            .to_string()
    }

    fn second(message: Value) -> Value {
        message.with("/chain_id", "chain-2")
    }

    #[test]
    fn a_proposal_keeps_the_offering_as_it_was_and_reserves_nothing() {
        let given = twenty_hours().and("broker", booking(8));
        let given = given.and_listed("a", offering("a", 20).with("/title", "Changed"));
        let kept = given.edge("ab").terms.offering.clone().unwrap();
        assert_eq!(json!(kept), json!({"quantity": 8, "unit": "hours", "terms": offering("a", 20)}));
        assert_eq!(left(&given, "a"), "20");
    }

    #[test]
    fn of_two_chains_that_do_not_both_fit_the_second_to_commit_is_refused() {
        let given = twenty_hours().and("broker", second(booking(12)));
        let given =
            given.and("a", second(confirm("a"))).and("b", second(confirm("b"))).and_committed(booking(12));
        given
            .clone()
            .when("c", second(confirm("c")))
            .then_refused(Code::InvalidStateTransition, "8 hours left");
        given.when("broker", second(booking(8))).then(&["chain.revised"]);
    }

    #[test]
    fn with_no_quantity_an_edge_takes_all_that_is_left() {
        let all = || ring().with("/edges/0/offering_id", "a-hours");
        let given = twenty_hours().and_committed(all());
        assert_eq!(left(&given, "a"), "0");
        given.when("broker", second(all())).then_refused(Code::InvalidStateTransition, "0 hours left");
    }

    #[test]
    fn edges_of_one_chain_add_up() {
        let first = booking(12)["edges"][0].clone();
        let edges = json!([first, first.clone().with("/edge_id", "again"), crate::testing::edge("ba")]);
        twenty_hours()
            .when("broker", ring().with("/edges", edges))
            .then_refused(Code::InvalidStateTransition, "capacity");
    }

    #[test]
    fn a_chain_that_ends_gives_back_what_it_did_not_deliver() {
        let committed = twenty_hours().and_committed(booking(8));
        let fail = |given: Given| given.and("c", bare("ParticipantWithdrawal")).at("2026-06-01T00:00:00Z");
        assert_eq!(left(&committed, "a"), "12");
        assert_eq!(left(&fail(committed.clone()), "a"), "20");
        assert_eq!(left(&fail(committed.and_satisfied("ab")), "a"), "12");
    }

    #[test]
    fn an_edge_that_a_ruling_could_still_find_delivered_keeps_its_share() {
        use crate::testing::{dispute, escalate, rule, start};
        let disputed = twenty_hours()
            .and_committed(booking(8))
            .and("a", start("ab"))
            .and("b", dispute("ab"))
            .and("a", escalate("ab"));
        let failed = disputed.and("c", bare("ParticipantWithdrawal"));
        assert_eq!(left(&failed, "a"), "12");
        assert_eq!(left(&failed.and("arbiter", rule("ab", "delivery_fails")), "a"), "20");
    }

    #[test]
    fn a_need_is_met_once_and_not_after_it_is_withdrawn() {
        let proposal = || ring().with("/edges/0/sep:need_id", "b-need");
        let given = Given::an_exchange().and_listed("b", need("b")).and("broker", second(proposal()));
        let refuses = |closed: Given| {
            closed.when("a", second(confirm("a"))).then_refused(Code::InvalidStateTransition, "b-need");
        };
        refuses(given.clone().and_committed(proposal()));
        refuses(given.and_listed("b", need("b").with("/status", "withdrawn")));
    }

    #[test]
    fn a_provider_can_stop_offering_but_cannot_free_what_is_booked() {
        let removed = |given: Given| {
            given.when_listing("a", Listing::NoOffering("a-hours".parse().unwrap())).accepted()
        };
        removed(twenty_hours().and("broker", booking(8)))
            .when("b", confirm("b"))
            .then_refused(Code::InvalidStateTransition, "no longer");

        let committed = twenty_hours().and_committed(booking(8));
        assert_eq!(left(&removed(committed.clone()).and_listed("a", offering("a", 20)), "a"), "12");
        let in_days = offering("a", 20).with("/capability_matching/capacity_available/unit", "days");
        removed(committed)
            .when_listing("a", listed(in_days))
            .then_refused(Code::InvalidStateTransition, "booked");
    }

    #[test]
    fn another_providers_offering_of_the_same_name_is_not_touched() {
        let given = twenty_hours().and_committed(ring().with("/edges/1/offering_id", "a-hours"));
        assert_eq!((given.edge("bc").terms.offering.clone(), &*left(&given, "a")), (None, "20"));
    }

    #[test]
    fn a_restructure_moves_the_booking_to_the_new_provider() {
        let proposal = booking(20).with("/timing/circuit_breaker", json!({"auto_restructure_enabled": true}));
        let halted = twenty_hours()
            .and_listed("e", offering("e", 5))
            .and_committed(proposal)
            .and("a", bare("ParticipantWithdrawal"));
        let replace = |hours| {
            let replacement =
                json!({"edge_id": "ab", "provider_id": "e", "offering_id": "e-hours", "sep:quantity": hours});
            halted.clone().when("broker", offer("restructure").with("/replacements", [replacement]))
        };
        replace(6).then_refused(Code::InvalidStateTransition, "5 hours left");
        let offered = replace(4).accepted();
        let given = offered.clone().and("b", offered.response("accept")).and("e", offered.response("accept"));
        assert_eq!([left(&given, "a"), left(&given, "e")], ["20", "1"]);
    }

    #[test]
    fn a_need_follows_the_chain_that_would_meet_it() {
        let proposal = |edge: usize| ring().with(&format!("/edges/{edge}/sep:need_id"), "b-need");
        let given = Given::an_exchange().and_listed("b", need("b"));
        let is_bound = |given: &Given| {
            given
                .state()
                .catalogue()
                .fulfilment(&"b-need".parse().unwrap())
                .map(|fulfilment| fulfilment.is_bound)
        };

        given.clone().when("broker", proposal(1)).then_refused(Code::InvalidFormat, "sep:need_id");
        let proposed = given.clone().and("broker", proposal(0));
        assert_eq!(is_bound(&proposed), Some(false));
        assert_eq!(is_bound(&proposed.and("a", confirm("a").with("/decision", "decline"))), None);
        assert_eq!(is_bound(&given.and_committed(proposal(0))), Some(true));
    }

    #[test]
    fn a_need_reopens_when_its_delivery_does_not_stand() {
        use crate::testing::{dispute, respond};
        let proposal = || ring().with("/edges/0/sep:need_id", "b-need");
        let disputed = Given::an_exchange()
            .and_listed("b", need("b"))
            .and_committed(proposal())
            .and_delivered("ab")
            .and("b", dispute("ab"));
        disputed
            .clone()
            .when("broker", second(proposal()))
            .then_refused(Code::InvalidStateTransition, "b-need");
        disputed
            .and("a", respond("ab", "concede"))
            .when("broker", second(proposal()))
            .then(&["chain.proposed"]);
    }

    #[test]
    fn an_edges_days_must_lie_within_those_of_its_offering() {
        let timing = json!({"timing": {"available_from": "2026-02-10", "available_until": "2026-02-20"}});
        let given = Given::an_exchange().and_listed("a", offering("a", 20).with("/constraints", timing));
        let within = |first, last| {
            let schedule = json!([{"edge_id": "ab", "earliest_start": first, "latest_completion": last}]);
            given.clone().when("broker", booking(1).with("/timing/edge_schedules", schedule))
        };
        within("2026-02-10", "2026-02-20").then(&["chain.proposed"]);
        for (first, last) in [("2026-02-09", "2026-02-20"), ("2026-02-10", "2026-02-21")] {
            within(first, last)
                .then_refused(Code::InvalidStateTransition, "from 2026-02-10 until 2026-02-20");
        }
    }

    #[test]
    fn the_terms_hold_an_offering_once_and_every_edge_has_it() {
        let large = offering("a", 200).with("/small_print", "x".repeat(15_000));
        let mut edges: Vec<_> =
            (0..99).map(|n| booking(1)["edges"][0].take().with("/edge_id", format!("e{n}"))).collect();
        edges.push(crate::testing::edge("ba"));
        let given = Given::an_exchange()
            .and_listed("a", large)
            .when("broker", ring().with("/edges", edges))
            .then(&["chain.proposed"]);
        assert_eq!(given.last().to_string().matches("small_print").count(), 1);
        assert_eq!(given.edge("e98").terms.what(), "1 hours of Spare hours at a");
    }
}
