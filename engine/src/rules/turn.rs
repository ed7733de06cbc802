//! The checks that every message about an existing chain shares.

use sep_events::authority::Scope;
use sep_events::enrolment::Agent;
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::message::Message;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::{Date, TimeDelta, Timestamp};

use super::payment::protection::may_finish;
use super::progress::horizon::is_past_cutoff;
use super::set_aside::require_not_set_aside;
use crate::chain::{Chain, ChainStatus, Edge};
use crate::rules::involvement::Involvement as _;
use crate::state::State;

/// A message whose sender has the scope for it.
pub(super) struct Sent<'a> {
    pub state: &'a State,
    pub message: &'a Message,
    pub agent: &'a Agent,
    pub now: Timestamp,
}

/// A message about an existing chain, from a sender who has a role in that chain.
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
    Arbiter,
}

impl<'a> Sent<'a> {
    pub(super) fn turn(&self) -> Result<Turn<'a>, Refusal> {
        let Self { state, message, agent, now } = *self;
        let id = &message.chain_id;
        let belongs = |chain: &&Chain| {
            chain.has_member(agent.agent_id.participant())
                || chain.referred && message.scope() == Scope::Arbitrate
                || message.scope() == Scope::Verify && chain.edges.iter().any(|edge| edge.check.is_some())
                || chain
                    .payments()
                    .any(|(_, payment)| agent.rails.contains(&payment.settlement.protocol.rail))
        };
        match state.chain(id).filter(belongs) {
            Some(chain) => require_not_set_aside(chain).map(|()| Turn { chain, message, agent, now }),
            None => Err(Code::InvalidChainId.because(format_args!("chain_id: you are in no chain {id}"))),
        }
    }
}

impl<'a> Turn<'a> {
    pub(super) fn sender(&self) -> &'a ParticipantId {
        self.agent.agent_id.participant()
    }

    pub(super) fn require_party(&self) -> Result<&'a ParticipantId, Refusal> {
        let sender = self.sender();
        if self.chain.has_party(sender) {
            Ok(sender)
        } else {
            Err(wrong_party(format_args!("{sender} is on no edge of the chain")))
        }
    }

    pub(super) fn require_broker(&self) -> Result<(), Refusal> {
        if self.chain.broker_id == *self.sender() {
            Ok(())
        } else {
            Err(wrong_party("only the chain's broker may send this"))
        }
    }

    pub(super) fn require_on_course(&self) -> Result<(), Refusal> {
        match self.chain.status {
            _ if self.chain.is_on_course() => Ok(()),
            status if status.is_binding() => Err(invalid_transition("the chain has halted")),
            status => {
                Err(invalid_transition(format_args!("the chain is {status}, not committed or executing")))
            }
        }
    }

    /// Checks that `date`, which replaces one in the terms, is within the next 365 days.
    pub(super) fn check_new_date(&self, field: &str, date: Date) -> Result<(), Refusal> {
        if (self.now.date()..=self.now.plus(TimeDelta::days(365)).date()).contains(&date) {
            return Ok(());
        }
        Err(Code::InvalidFormat.because(format_args!("{field}: expected a date within the next 365 days")))
    }

    /// Returns the edge, if the sender has `role` on it.
    pub(super) fn edge(&self, id: &EdgeId, role: Role) -> Result<&'a Edge, Refusal> {
        let edge = self.chain.edge(id).ok_or_else(|| {
            Code::InvalidFormat.because(format_args!("edge_id: the chain has no edge {id}"))
        })?;
        let (entitled, who) = match role {
            Role::Provider => (edge.terms.provider_id == *self.sender(), "the provider"),
            Role::Recipient => (edge.terms.recipient_id == *self.sender(), "the recipient"),
            Role::EitherParty => (edge.has_party(self.sender()), "the provider or recipient"),
            Role::Arbiter => return self.require_outsider().map(|()| edge),
        };
        if entitled { Ok(edge) } else { Err(wrong_party(format_args!("only {who} of {id} may send this"))) }
    }

    pub(super) fn require_outsider(&self) -> Result<(), Refusal> {
        if self.chain.has_member(self.sender()) {
            Err(wrong_party("nobody may be the arbiter or the checker of their own chain"))
        } else {
            Ok(())
        }
    }

    /// Returns the edge, if the sender has `role` on it and the chain's state lets it progress. After a halt,
    /// an edge that was delivered can still be judged.
    pub(super) fn running_edge(&self, id: &EdgeId, role: Role) -> Result<&'a Edge, Refusal> {
        let (chain, edge) = (self.chain, self.edge(id, role)?);
        let opening = chain.terms.timing.execution_window.start;
        if !chain.is_judging() {
            return Err(invalid_transition(format_args!("the chain is {}, not executing", chain.status)));
        }
        if edge.is_unfinished() {
            self.require_work_goes_on(edge)?;
        }
        match chain.status {
            ChainStatus::Committed if self.now < opening.start() => {
                Err(invalid_transition(format_args!("the window opens on {opening}")))
            }
            ChainStatus::Committed => Err(invalid_transition("nothing starts until every payment is held")),
            _ => Ok(edge),
        }
    }

    /// Refuses work on `edge` after a halt, unless the plan continues the edge or a protected payment waits
    /// for it. Even those must stop at the cutoff.
    pub(super) fn require_work_goes_on(&self, edge: &Edge) -> Result<(), Refusal> {
        let chain = self.chain;
        let is_let = || chain.continues_since(edge).is_some() || may_finish(chain, edge);
        if chain.is_on_course() || is_let() && !is_past_cutoff(chain, self.now) {
            return Ok(());
        }
        Err(invalid_transition("the chain has halted"))
    }

    /// Returns the refusal for a message that needs `edge` to be at another stage.
    pub(super) fn wrong_stage(&self, edge: &Edge, needed: &str) -> Refusal {
        invalid_transition(format_args!("{} is {}, and must be {needed}", edge.id(), edge.status(self.chain)))
    }
}

pub(super) fn check_room_for_suggestion(chain: &Chain, author: &ParticipantId) -> Result<(), Refusal> {
    const MAX_SUGGESTIONS: u32 = 100;
    if chain.suggestions.get(author).is_none_or(|made| *made < MAX_SUGGESTIONS) {
        return Ok(());
    }
    Err(invalid_transition(format_args!(
        "a participant may make {MAX_SUGGESTIONS} revisions, counters and offers in a chain"
    )))
}

pub(super) fn wrong_party(reason: impl std::fmt::Display) -> Refusal {
    Code::InvalidParticipant.because(reason)
}

pub(super) fn invalid_transition(reason: impl std::fmt::Display) -> Refusal {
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
