//! `ChainProposal`: a broker's proposal becomes a chain's terms, if the chain could ever run. Until
//! commitment, the same broker may revise the terms by sending another proposal with the same chain id.

pub(super) mod edges;
pub(super) mod feasibility;
mod graph;
mod timing;

use std::sync::Arc;

use sep_events::event::{ChainFact, LifecycleFact};
use sep_events::message::Proposal;
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::Terms;

use super::set_aside::require_not_set_aside;
use super::turn::{Sent, check_room_for_suggestion};

pub(super) fn decide(sent: &Sent<'_>, proposal: &Proposal) -> Result<ChainFact, Refusal> {
    let mut terms = resolve(sent, proposal)?;
    feasibility::check(&terms).map_err(impossible)?;
    terms.drop_repeated_offerings();
    match sent.state.chain(&sent.message.chain_id) {
        // A broker that lost the answer and sends again must not undo the confirmations.
        Some(chain) if *chain.terms == terms && chain.conditions.is_empty() => {
            Ok(LifecycleFact::Restated { proposal_id: sent.message.id }.into())
        }
        _ => Ok(put_forward(sent, terms)),
    }
}

/// Validates the proposal, and returns its terms with every default written out.
pub(super) fn resolve(sent: &Sent<'_>, proposal: &Proposal) -> Result<Terms, Refusal> {
    let (id, broker) = (&sent.message.chain_id, sent.agent.agent_id.participant());
    if let Some(chain) = sent.state.chain(id) {
        if chain.broker_id != *broker || !chain.status.is_negotiating() {
            return Err(Code::Duplicate.because(format_args!("chain_id: {id} is taken")));
        }
        require_not_set_aside(chain)?;
        check_room_for_suggestion(chain, broker)?;
    }
    let edges = edges::resolve(sent.state, id, broker, &proposal.edges)?;
    let terms = Terms { edges, timing: proposal.timing.clone() };
    graph::check_closure(&terms)?;
    graph::check_dependencies(&terms)?;
    timing::check(&terms, sent.now)?;
    Ok(terms)
}

/// Returns the fact that proposes `terms`: a new chain, or a revision if the chain exists.
pub(super) fn put_forward(sent: &Sent<'_>, terms: Terms) -> ChainFact {
    let (terms_message_id, terms) = (sent.message.id, Arc::new(terms));
    let Some(chain) = sent.state.chain(&sent.message.chain_id) else {
        let broker_id = sent.agent.agent_id.participant().clone();
        return LifecycleFact::Proposed { broker_id, terms_message_id, terms, rules: sent.state.rules() }
            .into();
    };
    let kept = terms.participants();
    let removed =
        chain.terms.participants().into_iter().filter(|party| !kept.contains(party)).cloned().collect();
    LifecycleFact::Revised { terms_message_id, terms, removed }.into()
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

    #[test]
    fn the_same_terms_again_change_nothing_and_either_id_names_them() {
        let (given, again) =
            (Given::a_proposed_ring().and("a", confirm("a")), sep_events::id::MessageId::random());
        let given = given.when("broker", ring().with("/message_id", again)).then(&["chain.restated"]);
        given.and("b", confirm("b").with("/reply_to", again)).when("c", confirm("c")).then(&[
            "chain.confirmed",
            "chain.committed",
            "chain.executing",
        ]);
    }
}
