//! Setting the clock back must reach every time that a chain keeps, also those that are added later.

use std::collections::{BTreeSet, HashMap};

use sep_engine::chain::Chain;
use sep_events::event::{Fact, LifecycleFact};
use sep_events::time::Timestamp;
use serde_json::Value;

use crate::histories::histories;

/// Adds the name of each field that holds a time after `now`.
fn find_later<'a>(name: &'a str, value: &'a Value, now: Timestamp, found: &mut BTreeSet<String>) {
    match value {
        Value::Object(fields) => fields.iter().for_each(|(name, value)| find_later(name, value, now, found)),
        Value::Array(items) => items.iter().for_each(|value| find_later(name, value, now, found)),
        Value::String(text) if text.parse().is_ok_and(|time: Timestamp| time > now) => {
            found.insert(name.to_owned());
        }
        _ => {}
    }
}

#[test]
fn a_rewound_chain_keeps_no_later_time_but_those_of_its_terms_and_its_holds() {
    let (now, mut later) = ("2020-01-01T00:00:00Z".parse().unwrap(), BTreeSet::new());
    for history in histories() {
        let mut chains = HashMap::new();
        for recorded in history.log() {
            let Fact::Chain(id, fact) = &recorded.event.fact else { continue };
            let chain = Chain::follow(chains.remove(id), id, fact, recorded.event.time).unwrap();
            let rewound =
                Chain::evolve(Some(chain.clone()), id, &LifecycleFact::Rewound {}.into(), now).unwrap();
            find_later("", &serde_json::to_value(rewound).unwrap(), now, &mut later);
            chains.insert(id, chain);
        }
    }
    assert_eq!(later, ["confirmation_deadline", "expires_at"].map(str::to_owned).into());
}
