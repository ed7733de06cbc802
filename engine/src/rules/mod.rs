//! The rules, as pure functions: state, a command and the time go in, and events or a refusal
//! come out. Each command has a file with its rules and their tests.

mod confirm;
mod create;
mod deliver;
mod dispute;
mod enrol;
mod move_clock;
mod payment_result;
mod payment_step;
mod progress;
mod propose;
mod signal;
mod start;
mod turn;

use std::sync::Arc;

use sep_events::authority::{Authority, Scope};
use sep_events::enrolment::Agent;
use sep_events::event::{Cause, ChainFact, Event, ExchangeFact, Fact};
use sep_events::id::ChainId;
use sep_events::message::Body;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

pub use self::payment_step::{PAYMENT_TRIGGERS, has_payment_due};
pub(crate) use self::progress::next_deadline;
use self::turn::Turn;
use crate::chain::Chain;
use crate::command::{Admitted, Command, Request};
use crate::state::{Inconsistent, State};

/// The events that `command` gives rise to. Every deadline up to `now` must have fired.
pub fn decide(state: &State, command: &Command, now: Timestamp) -> Result<Vec<Event>, Refusal> {
    match command {
        Command::Create(founding) => Ok(create::decide(state, founding, now)),
        Command::Request { authority, request } => {
            let fact = decide_request(state, authority, request, now)?;
            let cause = Cause::Request { authority: Arc::clone(authority) };
            Ok(events(fact.map(Fact::from), cause, now))
        }
        Command::Message(admitted) => {
            let id = &admitted.message.chain_id;
            let facts = with_consequences(state.chain(id), id, decide_message(state, admitted, now)?, now)?;
            let Admitted { evidence, authority, .. } = &**admitted;
            let cause = Cause::Message { evidence: Arc::clone(evidence), authority: Arc::clone(authority) };
            Ok(events(facts, cause, now))
        }
        Command::AdvancePayments(id) => {
            let Some(chain) = state.chain(id) else { return Ok(Vec::new()) };
            Ok(events(
                with_consequences(Some(chain), id, payment_step::decide(chain), now)?,
                Cause::Saga,
                now,
            ))
        }
        Command::Tick => Ok(Vec::new()),
    }
}

/// The events of the soonest deadline that `now` has reached, or none. They carry the deadline's
/// own time, so a clock that jumps gives the same history as one that runs.
pub fn fire_deadline(state: &State, now: Timestamp) -> Result<Vec<Event>, Inconsistent> {
    let Some((time, chain)) = state.due(now) else { return Ok(Vec::new()) };
    Ok(events(with_consequences(Some(chain), &chain.id, Vec::new(), time)?, Cause::Deadline, time))
}

fn decide_request(
    state: &State,
    authority: &Authority,
    request: &Request,
    now: Timestamp,
) -> Result<Option<ExchangeFact>, Refusal> {
    granted(state, authority, Scope::Operate)?;
    match request {
        Request::EnrolParticipant(participant) => enrol::participant(state.registry(), participant).map(Some),
        Request::EnrolAgent(agent) => enrol::agent(state.registry(), agent).map(Some),
        Request::MoveClock(to) => move_clock::decide(state, *to, now),
    }
}

fn decide_message(state: &State, admitted: &Admitted, now: Timestamp) -> Result<Vec<ChainFact>, Refusal> {
    let Admitted { message, authority, .. } = admitted;
    let agent = granted(state, authority, message.scope())?;
    let turn = || Turn::of(state, message, agent, now);
    let fact = match &message.body {
        Body::Proposal(proposal) => propose::decide(state, message, authority.participant(), proposal, now)?,
        Body::Confirmation(confirmation) => confirm::decide(&turn()?, confirmation)?,
        Body::Start(start) => start::decide(&turn()?, start)?,
        Body::Completion(completion) => deliver::decide(&turn()?, completion)?,
        Body::Signal(signal) => signal::decide(&turn()?, signal)?,
        Body::Dispute(dispute) => dispute::decide(&turn()?, dispute)?,
        Body::PaymentResult(result) => payment_result::decide(&turn()?, result)?,
    };
    Ok(vec![fact])
}

/// Admission read the token. This reads the grant in the log's own order, where nothing can race.
fn granted<'a>(state: &'a State, authority: &Authority, scope: Scope) -> Result<&'a Agent, Refusal> {
    authority.require(scope)?;
    let id = &authority.agent_id;
    match state.registry().agent(id) {
        Some(agent) if agent.scopes.contains(&scope) => Ok(agent),
        Some(_) => Err(Code::InsufficientScope.because(format_args!("{id} is not granted {scope}"))),
        None => Err(Code::InvalidToken.because(format_args!("{id} is not enrolled"))),
    }
}

/// `facts`, then all that follows from them by `now` without anyone asking.
fn with_consequences(
    before: Option<&Chain>,
    id: &ChainId,
    mut facts: Vec<ChainFact>,
    now: Timestamp,
) -> Result<Vec<Fact>, Inconsistent> {
    let mut chain = before.cloned();
    for fact in &facts {
        chain = Some(Chain::evolve(chain, id, fact, now)?);
    }
    if let Some(chain) = &mut chain {
        while let Some(fact) = progress::next_fact(chain, now) {
            chain.apply(&fact, now)?;
            facts.push(fact);
        }
    }
    Ok(facts.into_iter().map(|fact| Fact::Chain(id.clone(), fact)).collect())
}

/// One decision's events. The first carries the cause.
fn events(facts: impl IntoIterator<Item = Fact>, cause: Cause, time: Timestamp) -> Vec<Event> {
    let mut cause = Some(cause);
    facts
        .into_iter()
        .map(|fact| Event { time, cause: cause.take().unwrap_or(Cause::Consequence), fact })
        .collect()
}

impl From<Inconsistent> for Refusal {
    fn from(problem: Inconsistent) -> Self {
        Code::InvalidStateTransition.because(format_args!("the event cannot be recorded: {problem}"))
    }
}
