//! The matcher on markets that the real rules keep, and that must accept what it proposes.

mod cases;
mod random;

use sep_engine::search::Search;
use sep_engine::testing::{Given, Patch as _, authority, listed};
use sep_engine::{Listing, Request};
use sep_events::authority::Scope;
use sep_projections::catalogue::CatalogueReader;
use sep_projections::catalogue::RevealedListings;
use serde_json::{Value, from_value, json};

use crate::{Market, Plan, Settings};

fn enrol(given: Given, id: &str, more: &Value) -> Given {
    let mut participant = json!({"id": id, "display_name": id, "trust_tier": "established"});
    participant.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    given.and_operator(Request::EnrolParticipant(from_value(participant).unwrap()))
}

fn list(given: Given, document: Value) -> Given {
    let listing: Listing = listed(document);
    given.and_operator(Request::List(listing))
}

fn offers(who: &str, what: &str, hours: f64) -> Value {
    let matching =
        json!({"capability_outputs": [what], "capacity_available": {"amount": hours, "unit": "hours"}});
    let id = format!("{who}-has-{}", what.replace(' ', "-"));
    json!({"id": id, "type": "service", "provider": who, "status": "available", "capability_matching": matching})
}

fn seeks(who: &str, what: &str) -> Value {
    let need = json!({"type": "service", "participant": who, "status": "active", "description": what});
    need.with("/id", format!("{who}-wants-{}", what.replace(' ', "-")))
        .with("/capability_matching", json!({"capability_sought": [what]}))
}

/// Reads the market as a broker would.
fn market(given: &Given) -> Market {
    let (mut broker, all) = (authority("broker", Scope::Discover).as_ref().clone(), Search::default());
    broker.scopes.insert(Scope::Propose);
    let revealed = RevealedListings::default();
    let reader = CatalogueReader {
        revealed: &revealed,
        state: given.state(),
        viewer: Some(&broker),
        now: given.now(),
    };
    Market {
        now: given.now(),
        participants: given
            .state()
            .registry()
            .participants()
            .map(|participant| from_value(json!(participant)).unwrap())
            .collect(),
        offerings: reader.offerings(&all, 0).map(|(_, view)| from_value(json!(view)).unwrap()).collect(),
        needs: reader.needs(&all, 0).map(|(_, view)| from_value(json!(view)).unwrap()).collect(),
        chains: Vec::new(),
    }
}

fn with_payments() -> Settings {
    Settings { rail: Some(from_value(json!({"rail": "acme"})).unwrap()), ..Settings::default() }
}

/// Proposes every match, each of which must be accepted with no warning.
fn propose(given: Given, plan: &Plan) -> Given {
    plan.matches.iter().fold(given, |given, found| {
        let outcome = given.when("broker", json!(found.proposal));
        assert_eq!(outcome.receipt().warnings, [], "{:#}", json!(found.proposal));
        outcome.accepted()
    })
}
