use sep_engine::testing::{Given, Patch as _};
use serde_json::{Value, from_value, json};

use super::{enrol, list, market, offers, propose, seeks, with_payments};
use crate::{Market, Plan, Settings, Synonyms, find};

fn exchange(listings: impl IntoIterator<Item = Value>) -> Given {
    let place = json!({"sectors": ["law"], "regions": ["Leeds", "UK"]});
    listings.into_iter().fold(
        ["p", "q", "r", "s"].iter().fold(Given::an_exchange(), |given, id| enrol(given, id, &place)),
        list,
    )
}

/// Names each ring by its providers, with `$` after one that is paid.
fn rings(plan: &Plan) -> Vec<String> {
    let ring = |found: &crate::Match| {
        let mut providers: Vec<_> = found
            .proposal
            .edges
            .iter()
            .map(|edge| format!("{}{}", edge.provider_id, if edge.price.is_some() { "$" } else { "" }))
            .collect();
        providers.sort();
        providers.concat()
    };
    plan.matches.iter().map(ring).collect()
}

fn swap(offering: Value, need: Value) -> [Value; 4] {
    [offering, need, offers("q", "lunch", 5.0), seeks("p", "Lunches")]
}

#[test]
fn each_constraint_stops_a_swap_and_is_named_as_the_nearest_miss() {
    let (offering, need) = (|| offers("p", "logo design", 10.0), || seeks("q", "Logo_Designs"));
    let limited = |constraints: Value| (offering().with("/constraints", constraints), need());
    let choosy = |constraints: Value| (offering(), need().with("/constraints", constraints));
    let plan = |(offering, need)| find(&market(&exchange(swap(offering, need))), &Settings::default());
    assert_eq!(rings(&plan((offering(), need()))), ["pq"]);
    for region in ["U.K. only", "Anywhere"] {
        let (offering, need) = limited(json!({"geographic": [region]}));
        let given = exchange(swap(offering, need));
        let plan = find(&market(&given), &Settings::default());
        assert_eq!(rings(&plan), ["pq"]);
        propose(given, &plan);
    }
    for (pair, cause) in [
        (limited(json!({"geographic": ["France"]})), "q (Leeds, UK) is outside the offering's regions"),
        (limited(json!({"maximum_engagement": "a good while"})), "its maximum_engagement cannot be read"),
        (limited(json!({"minimum_engagement": "two days"})), "16 are needed"),
        (choosy(json!({"timing": {"blackout_periods": ["Late August"]}})), "the need's blackout_periods"),
        ((offering(), need().with("/sep:quantity", json!({"amount": 3, "unit": "kg"}))), "another unit"),
        (
            (
                offering(),
                need().with(
                    "/fulfilment_history",
                    json!({"declined_matches": [{"offering_id": "p-has-logo-design"}]}),
                ),
            ),
            "declined",
        ),
        (
            (
                offering().with("/physical_details", json!({"condition": "fair"})),
                need().with("/physical_need_details", json!({"condition_accepted": ["new"]})),
            ),
            "condition",
        ),
        (
            (
                offering().with("/service_details", json!({"delivery_method": "remote"})),
                need().with("/service_need_details", json!({"delivery_preference": "onsite"})),
            ),
            "onsite",
        ),
        (limited(json!({"excluded_sectors": ["Law"]})), "excludes"),
        (limited(json!({"timing": {"available_until": "2026-02-07"}})), "no day from 2026-02-09 on"),
        (
            limited(
                json!({"timing": {"available_until": "2026-03-01", "blackout_periods": ["2026-02-08 to 2026-03-01"]}}),
            ),
            "no day",
        ),
        (limited(json!({"minimum_engagement": "12 hours"})), "can give 10 hours, and 12 are needed"),
        (
            limited(json!({"chain_participation": {"min_chain_length": 3}})),
            "no ring of 3 to 6 gives p anything",
        ),
        (choosy(json!({"geographic": {"excluded_regions": ["leeds"]}})), "regions"),
        (choosy(json!({"excluded_participants": ["p"]})), "excludes"),
        (choosy(json!({"provider_requirements": {"min_exchanges_completed": 1}})), "provider_requirements"),
        (
            choosy(json!({"provider_requirements": {"min_exchanges_completed": "many"}})),
            "provider_requirements",
        ),
        (
            choosy(json!({"provider_requirements": {"required_certifications": ["ISO 9001"]}})),
            "certification",
        ),
        (
            (offering(), need().with("/service_need_details", json!({"estimated_effort": "8-11 hours"}))),
            "11 are needed",
        ),
        ((offering(), seeks("q", "web design")), "the nearest is \"logo design\""),
    ] {
        let plan = plan(pair);
        let miss =
            &plan.unmet.iter().find(|unmet| unmet.participant_id.as_str() == "q").unwrap().nearest_miss;
        assert!(plan.matches.is_empty() && miss.contains(cause), "{cause}: {miss}");
    }
}

#[test]
fn a_synonym_makes_a_match() {
    let market = market(&exchange(swap(offers("p", "logo design", 10.0), seeks("q", "branding"))));
    let settings =
        Settings { synonyms: Synonyms::read("Branding, logo designs").unwrap(), ..Settings::default() };
    assert_eq!(
        [find(&market, &Settings::default()), find(&market, &settings)].map(|plan| plan.matches.len()),
        [0, 1]
    );
}

#[test]
fn more_needs_come_before_a_shorter_ring_and_a_short_ring_before_a_long_one() {
    let around = [
        offers("p", "x", 1.0),
        seeks("q", "x"),
        offers("q", "y", 1.0),
        seeks("r", "y"),
        offers("r", "z", 1.0),
        seeks("p", "z"),
    ];
    let back = offers("q", "z", 1.0);
    let plan = |listings: Vec<Value>| find(&market(&exchange(listings)), &Settings::default());
    assert_eq!(rings(&plan([&around[..], std::slice::from_ref(&back)].concat())), ["pqr"]);

    let pairs = [back, offers("r", "w", 1.0), seeks("s", "w"), offers("s", "y", 1.0), offers("s", "z", 1.0)];
    let mut found = rings(&plan([&around[..], &pairs].concat()));
    found.sort();
    assert_eq!(found, ["pq", "rs"]);
}

#[test]
fn the_last_share_goes_to_priority_credit_and_else_to_the_better_record() {
    let rivals = ["q", "r"].into_iter().flat_map(|who| [seeks(who, "x"), offers(who, "y", 1.0)]);
    let plain = market(&exchange(rivals.chain([offers("p", "x", 1.0), seeks("p", "y")])));
    let with = |who: &str, record: Value| {
        let mut market: Market = plain.clone();
        market.participants.iter_mut().find(|profile| profile.id.as_str() == who).unwrap().track_record =
            from_value(record).unwrap();
        rings(&find(&market, &Settings::default())).concat()
    };
    for (who, other) in [("q", "r"), ("r", "q")] {
        assert_eq!(with(who, json!({"priority_credits": 1})), format!("p{who}"));
        assert_eq!(with(who, json!({"chains_completed": 4, "satisfied": 4})), format!("p{who}"));
        assert_eq!(with(who, json!({"chains_at_fault": 1})), format!("p{other}"));
    }
}

#[test]
fn a_payment_closes_a_path_only_if_asked_and_only_where_no_ring_does() {
    let licence =
        offers("p", "licence", 9.0).with("/sep:price", json!({"value": "99.99", "currency": "GBP"}));
    let wanted = seeks("r", "licence").with("/sep:quantity", json!({"amount": 2.5, "unit": "hours"}));
    let given = exchange([
        offers("p", "seats", 1.0),
        seeks("q", "seats"),
        offers("q", "lunch", 1.0),
        seeks("r", "lunch"),
        licence,
        wanted,
    ]);
    assert!(find(&market(&given), &Settings::default()).matches.is_empty());

    let plan = find(&market(&given), &with_payments());
    assert_eq!(rings(&plan), ["pp$q"]);
    let paid = plan.matches[0]
        .proposal
        .edges
        .iter()
        .find_map(|edge| Some((edge.recipient_id.as_str(), edge.price.as_ref()?.0.to_string())));
    assert_eq!(paid, Some(("r", "249.98 GBP".to_owned())));
    propose(given.clone(), &plan);

    let closed = list(list(given, offers("r", "advice", 1.0)), seeks("p", "advice"));
    assert_eq!(rings(&find(&market(&closed), &with_payments())), ["pqr"]);
}

#[test]
fn a_search_that_runs_out_of_time_says_so() {
    let market = market(&exchange(swap(offers("p", "x", 1.0), seeks("q", "x"))));
    assert_eq!(find(&market, &Settings::default()).limits, [""; 0]);
    let limits =
        find(&market, &Settings { patience: std::time::Duration::ZERO, ..Settings::default() }).limits;
    assert!(limits.iter().any(|limit| limit.contains("stopped after 0 seconds")), "{limits:?}");
}
