//! `ChainProposal`: a broker's draft becomes terms, if the chain could ever run.

mod edges;
mod graph;
mod timing;

use std::sync::Arc;

use sep_events::event::ChainFact;
use sep_events::id::ParticipantId;
use sep_events::message::{Message, Proposal};
use sep_events::refusal::{Code, Refusal};
use sep_events::terms::Terms;
use sep_events::time::Timestamp;

use crate::state::State;

pub(super) fn decide(
    state: &State,
    message: &Message,
    broker: &ParticipantId,
    proposal: &Proposal,
    now: Timestamp,
) -> Result<ChainFact, Refusal> {
    let id = &message.chain_id;
    if state.chain(id).is_some() {
        return Err(Code::Duplicate.because(format_args!("chain_id: {id} is taken")));
    }
    let terms = Terms { edges: edges::resolve(state, id, &proposal.edges)?, timing: proposal.timing.clone() };
    graph::check_closure(&terms)?;
    graph::check_dependencies(&terms)?;
    timing::check(&terms, now)?;
    Ok(ChainFact::Proposed {
        broker_id: broker.clone(),
        terms_message_id: message.id,
        terms: Arc::new(terms),
    })
}

fn impossible(reason: impl std::fmt::Display) -> Refusal {
    Code::InvalidFormat.because(reason)
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::testing::{Given, hybrid, ring};

    #[test]
    fn a_ring_and_a_hybrid_chain_are_proposed() {
        for proposal in [ring(), hybrid()] {
            Given::an_exchange().when("broker", proposal).then(&["chain.proposed"]);
        }
    }

    #[test]
    fn a_chain_id_is_used_once() {
        Given::a_proposed_ring().when("broker", hybrid()).then_refused(Code::Duplicate, "chain_id");
    }

    #[test]
    fn a_token_cannot_outrun_the_grant() {
        Given::an_exchange()
            .when("a", ring())
            .then_refused(Code::InsufficientScope, "not granted sep:propose");
    }
}
