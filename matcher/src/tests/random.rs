//! Seeded markets in which listings have every kind of constraint.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use sep_engine::testing::{Given, Patch as _};
use sep_events::time::TimeDelta;
use serde_json::{Value, json};

use super::{enrol, list, market, offers, propose, seeks, with_payments};
use crate::find;

const CAPABILITIES: [&str; 5] = ["logo", "lunch", "audit", "van", "hall"];
const NAMES: [&str; 3] = ["North West", "north-west", "Wales"];

fn some(rng: &mut Rng, fields: impl IntoIterator<Item = (&'static str, Value)>) -> Value {
    fields.into_iter().filter(|_| rng.u8(..4) == 0).collect()
}

fn names(rng: &mut Rng) -> Value {
    NAMES.iter().filter(|_| rng.bool()).copied().collect()
}

fn business(given: Given, rng: &mut Rng, id: &str) -> Given {
    let now = given.now();
    let day = |rng: &mut Rng, days| json!(now.plus(TimeDelta::days(rng.i64(days))).date());
    let tier = rng.choice(["probationary", "established", "anchor"]);
    let given = enrol(given, id, &json!({"trust_tier": tier, "sectors": names(rng), "regions": names(rng)}));
    let mut listings = Vec::new();
    for what in rng.choose_multiple(CAPABILITIES, 2) {
        let dates = [("available_from", day(rng, -5..60)), ("available_until", day(rng, 0..120))];
        let lengths = [("max_chain_length", json!(rng.u8(2..6))), ("min_chain_length", json!(rng.u8(2..5)))];
        let limits = [
            ("geographic", names(rng)),
            ("excluded_sectors", names(rng)),
            ("minimum_engagement", json!("1.5 hours")),
        ];
        let constraints = some(rng, limits)
            .with("/timing", some(rng, dates))
            .with("/chain_participation", some(rng, lengths));
        let offering = offers(id, what, f64::from(rng.u8(1..12)) / 2.0).with("/constraints", constraints);
        listings.push(if rng.bool() {
            offering.with("/sep:price", json!({"value": "0.33", "currency": "GBP"}))
        } else {
            offering
        });
    }
    for what in rng.choose_multiple(CAPABILITIES, 2) {
        let dates = [("needed_after", day(rng, -5..60)), ("needed_by", day(rng, 0..120))];
        let regions = [("accepted_regions", names(rng)), ("excluded_regions", names(rng))];
        let limits = [("excluded_sectors", names(rng)), ("excluded_participants", json!(["b0", "b1"]))];
        let constraints =
            some(rng, limits).with("/timing", some(rng, dates)).with("/geographic", some(rng, regions));
        let lengths = [("max_chain_length", json!(rng.u8(2..6))), ("chain_acceptable", json!(false))];
        let matching = some(rng, lengths).with("/capability_sought", [what]);
        let amount = json!({"amount": f64::from(rng.u8(1..5)) / 2.0, "unit": "hour"});
        listings.push(
            seeks(id, what)
                .with("/constraints", constraints)
                .with("/capability_matching", matching)
                .with("/sep:quantity", amount),
        );
    }
    listings.into_iter().fold(given, list)
}

#[test]
fn every_proposal_is_accepted_with_no_warning_and_all_of_them_fit_together() {
    let mut kinds = BTreeSet::new();
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let given = (0..14)
            .fold(Given::an_exchange(), |given, number| business(given, &mut rng, &format!("b{number}")));
        let (before, settings) = (market(&given), with_payments());
        let plan = find(&before, &settings);

        let edges: Vec<_> = plan.matches.iter().flat_map(|found| &found.proposal.edges).collect();
        let met: BTreeSet<_> = edges.iter().map(|edge| &edge.need_id).collect();
        assert_eq!(
            (met.len(), met.len() + plan.unmet.len()),
            (edges.len(), before.needs.len()),
            "seed {seed}"
        );
        let mut left: BTreeMap<_, _> = before
            .offerings
            .iter()
            .map(|listed| (listed.offering.id(), listed.capacity.amount.thousandths()))
            .collect();
        for edge in &edges {
            let left = left.get_mut(&edge.offering_id).unwrap();
            *left = left.checked_sub(edge.quantity.unwrap().thousandths()).unwrap();
        }
        let ids = |plan: &crate::Plan| {
            plan.matches.iter().map(|found| found.proposal.chain_id.clone()).collect::<Vec<_>>()
        };
        assert_eq!(ids(&plan), ids(&find(&before, &settings)), "seed {seed}");
        kinds.extend(plan.matches.iter().map(|found| {
            (found.proposal.edges.len().min(4), found.proposal.edges.iter().any(|edge| edge.price.is_some()))
        }));
        propose(given, &plan);
    }
    assert!(
        kinds.is_superset(&[(2, false), (3, false), (4, false), (2, true), (3, true)].into()),
        "{kinds:?}"
    );
}
