//! Who may see which parts of a chain. Every route, inbox, bundle, bridge and page asks [`may_see`].

use sep_engine::chain::{Chain, Dispute, Edge};
use sep_events::authority::{Authority, Scope};
use sep_events::event::{ChainFact, EdgeFact, LifecycleFact};
use sep_events::id::{AgentId, ParticipantId};

/// A part of a chain's information that has its own rule on who may see it.
#[derive(Clone, Copy, Debug)]
pub enum Topic<'a> {
    /// The chain's terms and progress.
    Chain,
    /// This party's counter-proposal to the broker.
    Counter(&'a ParticipantId),
    /// The fact that a message from this party is, or was, held for approval.
    Held(&'a ParticipantId),
    /// The feedback that the recipient wrote with its satisfaction signal.
    Feedback(&'a Edge),
    /// Who raised a dispute on the edge, and what was said in it.
    Dispute { edge: &'a Edge, is_escalated: bool },
    /// What the adapter was asked, and what it answered.
    Payment(&'a Edge),
}

impl<'a> Topic<'a> {
    /// Returns the topic of the edge's latest dispute.
    pub fn dispute(edge: &'a Edge) -> Self {
        Self::Dispute { edge, is_escalated: edge.dispute.as_deref().is_some_and(Dispute::is_escalated) }
    }

    /// Returns the topic of `fact`, given the chain's state after it. Returns `None` for a fact about an
    /// approval, because not every such fact says whose message was held.
    pub(crate) fn of(fact: &'a ChainFact, chain: &'a Chain) -> Option<Self> {
        Some(match (fact, fact.edge_id().and_then(|id| chain.edge(id))) {
            (ChainFact::Approval(_), _) => return None,
            (ChainFact::Lifecycle(LifecycleFact::Countered { participant_id }), _) => {
                Self::Counter(participant_id)
            }
            (ChainFact::Payment(..), Some(edge)) => Self::Payment(edge),
            (ChainFact::Edge(_, EdgeFact::Checked { passed: false, .. }), Some(edge)) => {
                Self::Dispute { edge, is_escalated: false }
            }
            (
                ChainFact::Edge(
                    _,
                    EdgeFact::Disputed { .. }
                    | EdgeFact::DisputeAnswered { .. }
                    | EdgeFact::DisputeEscalated { .. }
                    | EdgeFact::DisputeWarned { .. }
                    | EdgeFact::DisputeClosed { .. },
                ),
                Some(edge),
            ) => Self::dispute(edge),
            _ => Self::Chain,
        })
    }
}

/// Someone who looks at one chain.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Viewer<'a> {
    /// The viewer's participant, unless the viewer's scopes give it no part in chains.
    member: Option<&'a ParticipantId>,
    role: Role,
    /// Whether the viewer is an arbiter, and something in the chain has been referred to one.
    is_referred_arbiter: bool,
    /// Whether the viewer is such an arbiter and is also outside the chain, and so may rule on it.
    arbitrates: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Agent,
    Operator,
    Auditor,
}

impl<'a> Viewer<'a> {
    /// Creates the viewer of `chain`, which must be the current state even if the viewer looks at the past.
    pub(crate) fn of(authority: &'a Authority, chain: &Chain) -> Self {
        let is_referred_arbiter = chain.referred && authority.has(Scope::Arbitrate);
        let arbitrates = is_referred_arbiter && !chain.has_member(authority.participant());
        Self { is_referred_arbiter, arbitrates, ..Self::unreferred(authority) }
    }

    /// Creates the viewer of a chain in which nothing has been referred to an arbiter.
    pub(crate) fn unreferred(authority: &'a Authority) -> Self {
        let role = match authority {
            _ if authority.has(Scope::Audit) => Role::Auditor,
            _ if authority.oversees() => Role::Operator,
            _ => Role::Agent,
        };
        Self { member: authority.member(), role, is_referred_arbiter: false, arbitrates: false }
    }

    pub(crate) fn inbox_of(participant: &'a ParticipantId) -> Self {
        Self { member: Some(participant), role: Role::Agent, is_referred_arbiter: false, arbitrates: false }
    }

    /// Returns whether `agent` acts for the viewer's participant. A participant may see whatever it has sent.
    pub(crate) fn is_of(self, agent: &AgentId) -> bool {
        self.member == Some(agent.participant())
    }

    pub(crate) fn may_see(self, chain: &Chain, topic: Topic<'_>) -> bool {
        let is = |party: &ParticipantId| self.member == Some(party);
        let is_on = |edge: &Edge| edge.terms.parties().into_iter().any(is);
        let oversees = self.role >= Role::Operator;
        match topic {
            Topic::Chain => {
                oversees || self.is_referred_arbiter || self.member.is_some_and(|own| chain.has_member(own))
            }
            Topic::Counter(author) => oversees || self.arbitrates || is(author) || is(&chain.broker_id),
            Topic::Held(sender) => oversees || is(sender),
            Topic::Feedback(edge) => oversees || is_on(edge) || is(&chain.broker_id),
            Topic::Dispute { edge, is_escalated } => {
                self.role == Role::Auditor || is_on(edge) || self.arbitrates && is_escalated
            }
            Topic::Payment(edge) => oversees || self.arbitrates || is_on(edge),
        }
    }
}

/// Returns whether `viewer` may see `topic`. `chain` must be the chain's current state.
pub fn may_see(viewer: &Authority, chain: &Chain, topic: Topic<'_>) -> bool {
    Viewer::of(viewer, chain).may_see(chain, topic)
}
