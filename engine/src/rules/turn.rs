//! The checks that every message about an existing chain shares.

use sep_events::enrolment::Agent;
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::message::Message;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

use crate::chain::{Chain, ChainStatus, Edge};
use crate::state::State;

/// A message from someone who belongs in its chain.
pub(super) struct Turn<'a> {
    pub chain: &'a Chain,
    pub message: &'a Message,
    pub agent: &'a Agent,
    pub now: Timestamp,
}

#[derive(Clone, Copy)]
pub(super) enum Role {
    Provider,
    Recipient,
    EitherParty,
}

impl<'a> Turn<'a> {
    pub(super) fn of(
        state: &'a State,
        message: &'a Message,
        agent: &'a Agent,
        now: Timestamp,
    ) -> Result<Self, Refusal> {
        let id = &message.chain_id;
        let belongs = |chain: &&Chain| {
            chain.has_member(agent.agent_id.participant())
                || chain
                    .payments()
                    .any(|(_, payment)| agent.rails.contains(&payment.settlement.protocol.rail))
        };
        match state.chain(id).filter(belongs) {
            Some(chain) => Ok(Self { chain, message, agent, now }),
            None => Err(Code::InvalidChainId.because(format_args!("chain_id: you are in no chain {id}"))),
        }
    }

    pub(super) fn sender(&self) -> &'a ParticipantId {
        self.agent.agent_id.participant()
    }

    /// The edge, if the sender has `role` on it and the chain is executing.
    pub(super) fn running_edge(&self, id: &EdgeId, role: Role) -> Result<&'a Edge, Refusal> {
        let chain = self.chain;
        let edge = chain.edge(id).ok_or_else(|| {
            Code::InvalidFormat.because(format_args!("edge_id: the chain has no edge {id}"))
        })?;
        let (entitled, who) = match role {
            Role::Provider => (edge.terms.provider_id == *self.sender(), "the provider"),
            Role::Recipient => (edge.terms.recipient_id == *self.sender(), "the recipient"),
            Role::EitherParty => (edge.has_party(self.sender()), "the provider or recipient"),
        };
        if !entitled {
            return Err(Code::InvalidParticipant.because(format_args!("only {who} of {id} may send this")));
        }
        let opening = chain.terms.timing.execution_window.start;
        match chain.status {
            ChainStatus::Executing => Ok(edge),
            ChainStatus::Committed if self.now < opening.start() => {
                Err(out_of_turn(format_args!("the window opens on {opening}")))
            }
            ChainStatus::Committed => Err(out_of_turn("nothing starts until every payment is held")),
            status => Err(out_of_turn(format_args!("the chain is {status}, not executing"))),
        }
    }

    /// Refuses a message that `edge` is not at the right stage for.
    pub(super) fn wrong_stage(&self, edge: &Edge, needed: &str) -> Refusal {
        out_of_turn(format_args!("{} is {}, and must be {needed}", edge.id(), edge.status(self.chain)))
    }
}

pub(super) fn out_of_turn(reason: impl std::fmt::Display) -> Refusal {
    Code::InvalidStateTransition.because(reason)
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;

    use crate::testing::{Given, confirm, start};

    #[test]
    fn an_unknown_chain_and_someone_elses_chain_look_alike() {
        let unknown =
            Given::an_exchange().when("d", confirm("d")).then_refused(Code::InvalidChainId, "chain_id");
        let foreign =
            Given::a_proposed_ring().when("d", confirm("d")).then_refused(Code::InvalidChainId, "chain_id");
        assert_eq!(unknown, foreign);
    }

    #[test]
    fn an_unknown_edge_is_named() {
        Given::an_executing_ring().when("a", start("zz")).then_refused(Code::InvalidFormat, "edge_id");
    }

    #[test]
    fn no_edge_moves_before_commitment() {
        Given::a_proposed_ring()
            .when("a", start("ab"))
            .then_refused(Code::InvalidStateTransition, "proposed");
    }
}
