//! `ChainProposal`: a broker's draft becomes terms, if the chain could ever run. Until
//! commitment, the same broker may send another under the same id to revise them.

pub(super) mod edges;
mod graph;
mod timing;

use std::sync::Arc;

use sep_events::event::{ChainFact, LifecycleFact};
use sep_events::id::ParticipantId;
use sep_events::message::{Message, Proposal};
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::Terms;
use sep_events::time::Timestamp;

use super::turn::check_room_for_suggestion;
use crate::state::State;

pub(super) fn decide(
    state: &State,
    message: &Message,
    broker: &ParticipantId,
    proposal: &Proposal,
    now: Timestamp,
) -> Result<ChainFact, Refusal> {
    let id = &message.chain_id;
    let earlier = state.chain(id);
    if earlier.is_some_and(|chain| chain.broker_id != *broker || !chain.status.is_negotiating()) {
        return Err(Code::Duplicate.because(format_args!("chain_id: {id} is taken")));
    }
    let terms =
        Terms { edges: edges::resolve(state, id, broker, &proposal.edges)?, timing: proposal.timing.clone() };
    graph::check_closure(&terms)?;
    graph::check_dependencies(&terms)?;
    timing::check(&terms, now)?;

    let (terms_message_id, terms) = (message.id, Arc::new(terms));
    let Some(chain) = earlier else {
        return Ok(LifecycleFact::Proposed { broker_id: broker.clone(), terms_message_id, terms }.into());
    };
    check_room_for_suggestion(chain, broker)?;
    let kept = terms.participants();
    let removed =
        chain.terms.participants().into_iter().filter(|party| !kept.contains(party)).cloned().collect();
    Ok(LifecycleFact::Revised { terms_message_id, terms, removed }.into())
}

fn impossible(reason: impl std::fmt::Display) -> Refusal {
    Code::InvalidFormat.because(reason)
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope;
    use sep_events::refusal::Code;

    use crate::testing::{Given, Patch as _, confirm, edge, enrol_agent, hybrid, ring};

    #[test]
    fn a_ring_and_a_hybrid_chain_are_proposed() {
        for proposal in [ring(), hybrid()] {
            Given::an_exchange().when("broker", proposal).then(&["chain.proposed"]);
        }
    }

    #[test]
    fn a_chain_id_is_its_brokers_alone_and_only_until_commitment() {
        let rival =
            Given::a_proposed_ring().and_operator(enrol_agent("agent:broker@d", &[Scope::Propose], &[]));
        rival.when("agent:broker@d", hybrid()).then_refused(Code::Duplicate, "chain_id");
        Given::an_executing_ring().when("broker", hybrid()).then_refused(Code::Duplicate, "chain_id");
    }

    #[test]
    fn a_revision_replaces_the_terms_and_nobody_is_bound_until_they_sign_it() {
        let given = Given::a_proposed_ring().and("a", confirm("a").with("/conditions", ["Weekdays only"]));
        let given =
            given.when("broker", ring().with("/edges", [edge("ab"), edge("ba")])).then(&["chain.revised"]);
        assert_eq!(given.last()["removed"], serde_json::json!(["c"]));
        assert!(given.chain().conditions.is_empty());

        let terms = given.chain().terms_message_id;
        given.clone().when("b", confirm("b")).then_refused(Code::InvalidStateTransition, "reply_to");
        given
            .clone()
            .when("c", confirm("c").with("/reply_to", terms))
            .then_refused(Code::InvalidChainId, "chain_id");
        let given = given.when("b", confirm("b").with("/reply_to", terms)).then(&["chain.confirmed"]);
        given.when("a", confirm("a").with("/reply_to", terms)).then(&[
            "chain.confirmed",
            "chain.committed",
            "chain.executing",
        ]);
    }

    #[test]
    fn revisions_come_to_an_end() {
        let given = (0..100).fold(Given::a_proposed_ring(), |given, _| given.and("broker", ring()));
        given.when("broker", ring()).then_refused(Code::InvalidStateTransition, "100");
    }

    #[test]
    fn a_token_cannot_outrun_the_grant() {
        Given::an_exchange()
            .when("a", ring())
            .then_refused(Code::InsufficientScope, "not granted sep:propose");
    }
}
