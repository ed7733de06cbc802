//! One state in the search, and the state that a move leads to.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash as _, Hasher};
use std::io;
use std::rc::Rc;

use sep_engine::chain::Chain;
use sep_engine::rules::{self, decide, fire_deadline, has_payment_due};
use sep_engine::testing::{CHAIN, START, authority};
use sep_engine::{Command, Request, State};
use sep_events::authority::Scope;
use sep_events::event::{ApprovalFact, ChainFact, EdgeFact, Event, Fact, Head};
use sep_events::id::AgentId;
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;

use super::moves::{Move, Moves};
use super::worlds::World;
use crate::referee::{Breach, Referee};

#[derive(Clone)]
pub(super) struct Node {
    pub state: State,
    pub now: Timestamp,
    pub mischief_left: u8,
    referee: Referee,
    trail: Option<Rc<Trail>>,
}

struct Trail {
    before: Option<Rc<Self>>,
    step: Rc<str>,
    time: Timestamp,
}

impl Node {
    pub(super) fn first(world: &World, rules: RulesVersion, mischief_left: u8) -> Self {
        let now = START.parse().unwrap();
        let mut node =
            Self { state: State::default(), now, mischief_left, referee: Referee::default(), trail: None };
        for recorded in world.history(rules).log() {
            if recorded.event.fact.chain_id().is_some_and(|id| id.as_str() == CHAIN)
                && node.state.chain(&CHAIN.parse().unwrap()).is_none()
            {
                node.referee.close_cases();
            }
            node.referee.note(&node.state, &recorded.event);
            rules::apply(&mut node.state, &recorded.event, recorded.head).unwrap();
        }
        // Discard any breach in the opening history. A world that starts earlier is there to find it.
        node.referee.verdict(&node.state, now);
        node
    }

    pub(super) fn chain(&self) -> &Chain {
        self.state.chain(&CHAIN.parse().unwrap()).unwrap()
    }

    /// Plays a move. Returns `None` if it needs more mischief than is left, is refused, or changes nothing.
    pub(super) fn after(
        &self,
        next: &Move,
        moves: &mut Moves<'_>,
    ) -> Option<(Self, Vec<Event>, Vec<Breach>)> {
        let mischief_left = self.mischief_left.checked_sub(next.is_mischief.into())?;
        let mut events =
            decide(&self.state, &next.command, self.now).ok().filter(|events| !events.is_empty())?;
        let trail = Trail { before: self.trail.clone(), step: Rc::clone(&next.label), time: self.now };
        let mut child = Self { mischief_left, trail: Some(Rc::new(trail)), ..self.clone() };
        let mut all = Vec::new();
        while let Some(last) = events.last() {
            let approval = match last.fact.approval() {
                Some(ApprovalFact::Requested(held)) if !moves.world.people_take_time => {
                    Some(moves.verdict(held, "approve"))
                }
                _ => None,
            };
            child.apply(&events);
            all.append(&mut events);
            events = match approval {
                Some(approval) => decide(&child.state, &approval.command, child.now).ok()?,
                None => fire_deadline(&child.state, child.now),
            };
        }
        let breaches = child.referee.verdict(&child.state, child.now);
        Some((child, all, breaches))
    }

    fn apply(&mut self, events: &[Event]) {
        for event in events {
            self.referee.note(&self.state, event);
            let head = self.state.head();
            rules::apply(&mut self.state, event, Head { sequence: head.sequence + 1, ..head }).unwrap();
        }
        self.now = self.state.now(self.now);
        assert!(self.chain().set_aside.is_none(), "the rules have failed: {:#?}", self.history());
    }

    /// Returns whether a saga or an adapter has work to do. The search assumes that they do it in time.
    pub(super) fn is_paying(&self) -> bool {
        let chain = self.chain();
        has_payment_due(chain)
            || chain.payments().any(|(_, payment)| payment.in_flight.is_some() && !payment.awaits_payer())
    }

    /// Returns the time of the next deadline. Warnings are skipped, because they change nobody's moves.
    pub(super) fn next_deadline(&self) -> Option<Timestamp> {
        let is_warning = |event: &Event| {
            matches!(
                event.fact,
                Fact::Chain(_, ChainFact::Edge(_, EdgeFact::Warned { .. } | EdgeFact::DisputeWarned { .. }))
            )
        };
        let mut state = self.state.clone();
        loop {
            let due = state.chains().find(|(chain, _)| chain.id.as_str() == CHAIN)?.1?;
            let events = fire_deadline(&state, due);
            if events.is_empty() || !events.iter().all(is_warning) {
                return Some(due);
            }
            for event in &events {
                let head = state.head();
                rules::apply(&mut state, event, head).unwrap();
            }
        }
    }

    pub(super) fn history(&self) -> Vec<String> {
        let steps = std::iter::successors(self.trail.as_deref(), |trail| trail.before.as_deref());
        let mut lines: Vec<_> = steps.map(|trail| format!("{}  {}", trail.time, trail.step)).collect();
        lines.reverse();
        lines
    }

    /// Hashes everything by which the rules or the referee could tell two states apart.
    pub(super) fn fingerprint(&self) -> u64 {
        let (mut hasher, registry) = (Hashing(DefaultHasher::new()), self.state.registry());
        serde_json::to_writer(&mut hasher, self.chain()).unwrap();
        let agents = self.chain().members().into_iter().flat_map(|member| registry.agents_of(member));
        let suspended: BTreeSet<_> =
            agents.map(|agent| &agent.agent_id).filter(|id| registry.is_suspended(id)).collect();
        (self.now, suspended).hash(&mut hasher.0);
        self.referee.hash_cases(&mut hasher.0);
        hasher.0.finish()
    }
}

pub(super) fn by_operator(request: Request) -> Command {
    Command::request(authority(&AgentId::operator().to_string(), Scope::Operate), request)
}

struct Hashing(DefaultHasher);

impl io::Write for Hashing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
