//! Warnings about what a sender probably did not mean. They are not among the rules: they refuse nothing, and
//! an auditor does not check them. No warning depends on a party's private limits.

mod constraints;
mod listing;

use sep_events::event::{ChainFact, Fact, LifecycleFact};
use sep_events::message::{Body, Message, Proposal};
use sep_events::terms::{EdgeTerms, Terms};
use sep_events::warning::{MAX_WARNINGS, Warning};

pub use self::listing::of_listing;
use crate::rules::is_beyond_tier;
use crate::state::State;

/// Returns the warnings for `message`. `fact` is the first fact of its decision.
pub(crate) fn of_message(state: &State, message: &Message, fact: &Fact) -> Vec<Warning> {
    let mut warnings = message.misspelt.clone();
    if let (Body::Proposal(proposal), Fact::Chain(id, ChainFact::Lifecycle(fact))) = (&message.body, fact) {
        let chain = state.chain(id);
        let terms = match fact {
            LifecycleFact::Proposed { terms, .. } | LifecycleFact::Revised { terms, .. } => Some(terms),
            _ => chain.map(|chain| &chain.terms),
        };
        if let Some(terms) = terms {
            let excluded =
                terms.participants().into_iter().filter(|party| is_beyond_tier(state, chain, terms, party));
            warnings.extend(excluded.map(|party| {
                let tier = state.registry().tier(party);
                Warning::new(
                    "beyond_tier",
                    format_args!("{party} is {tier}, and may not join a chain so large or so long"),
                )
            }));
            warnings.extend(of_edges(state, proposal, terms));
        }
    }
    warnings.truncate(MAX_WARNINGS);
    warnings
}

fn of_edges(state: &State, proposal: &Proposal, terms: &Terms) -> Vec<Warning> {
    let mut warnings = Vec::new();
    for (index, (proposed, edge)) in proposal.edges.iter().zip(&terms.edges).enumerate() {
        let is_ignored =
            proposed.capture.as_ref().is_some_and(|asked| asked == "on_satisfaction") && !edge.is_work();
        let ignored = is_ignored.then(|| {
            Warning::new(
                "ignored_field",
                "sep:capture: this chain runs under version 1 of the rules, which ignores it",
            )
        });
        let found = ignored
            .into_iter()
            .chain(of_capture(edge))
            .chain(of_owner(state, edge))
            .chain(constraints::broken(state, terms, edge));
        warnings.extend(
            found
                .map(|warning| Warning { message: format!("edges[{index}].{}", warning.message), ..warning }),
        );
    }
    warnings
}

fn of_capture(edge: &EdgeTerms) -> Option<Warning> {
    edge.settlement.as_ref().filter(|settlement| settlement.capture_is_implied)?;
    let message = format!(
        "sep:capture: the chain has only payments, so this one is on_satisfaction: {} must start and deliver {} \
         before it is paid. To pay first, give it \"dependencies\": []",
        edge.provider_id, edge.edge_id
    );
    Some(Warning::new("pay_on_delivery", message))
}

fn of_owner(state: &State, edge: &EdgeTerms) -> Option<Warning> {
    let EdgeTerms { offering_id, provider_id, .. } = edge;
    state.catalogue().offerings.owner(offering_id).filter(|owner| *owner != provider_id)?;
    let message = format!(
        "offering_id: {offering_id} is another provider's and not {provider_id}'s, so nothing is booked"
    );
    Some(Warning::new("another_providers_offering", message))
}

#[cfg(test)]
mod tests {
    use sep_events::id::MessageId;
    use serde_json::{Value, json};

    use crate::testing::{
        Given, Patch as _, booking, confirm, edge, enrol_probationer, need, offering, paid, purchase, ring,
    };

    fn warned(given: Given, who: &str, message: Value) -> Vec<String> {
        let warnings = given.when_unapproved(who, message).receipt().warnings;
        warnings.iter().map(|warning| format!("{}: {}", warning.code, warning.message)).collect()
    }

    #[test]
    fn a_proposal_is_warned_of_each_likely_mistake_and_a_sound_one_of_none() {
        let small = json!({"chain_participation": {"max_chain_length": 2}});
        let choosy = json!({"excluded_participants": ["a"]});
        let given = Given::an_exchange()
            .and_operator(enrol_probationer("p"))
            .and_listed("a", offering("a", 20).with("/constraints", small))
            .and_listed("b", need("b").with("/constraints", choosy));
        assert_eq!(warned(given.clone(), "broker", purchase()), [""; 0]);
        for (proposal, expected) in [
            (ring().with("/edges", ["ab", "bc", "cp", "pa"].map(edge)), "beyond_tier: p is probationary"),
            (
                ring().with("/edges/1/offering_id", "a-hours"),
                "another_providers_offering: edges[1].offering_id",
            ),
            (ring().with("/edges/1/dependancies", ["ab"]), "misspelt_field: edges[1].dependancies"),
            (
                ring().with("/timing/circuit_breaker", json!({"edge_timeout": 3})),
                "misspelt_field: timing.circuit_breaker.edge_timeout",
            ),
            (
                ring().with("/edges", [paid("ab"), paid("ba").with("/dependencies", ["ab"])]),
                "pay_on_delivery: edges[0]",
            ),
            (
                booking(1),
                "broken_constraint: edges[0].offering_id: the chain breaks the max_chain_length of a-hours",
            ),
            (
                ring().with("/edges/0/sep:need_id", "b-need"),
                "broken_constraint: edges[0].sep:need_id: the chain breaks the excluded_participants",
            ),
        ] {
            let warnings = warned(given.clone(), "broker", proposal);
            assert!(
                matches!(&warnings[..], [only] if only.starts_with(expected)),
                "{expected}: {warnings:?}"
            );
        }
    }

    #[test]
    fn version_1_says_that_it_ignores_pay_on_delivery() {
        let warnings = warned(
            Given::an_exchange_on_version_1(),
            "broker",
            purchase().with("/edges/1/sep:capture", "on_satisfaction"),
        );
        assert!(warnings[0].starts_with("ignored_field: edges[1].sep:capture"));
    }

    #[test]
    fn a_retry_gets_the_same_warnings() {
        let message = confirm("a").with("/condition", ["Weekdays"]).with("/message_id", MessageId::random());
        let first = warned(Given::a_proposed_ring(), "a", message.clone());
        assert_eq!(first, ["misspelt_field: condition: it is ignored; did you mean conditions?"]);
        assert_eq!(warned(Given::a_proposed_ring().and("a", message.clone()), "a", message), first);
    }
}
