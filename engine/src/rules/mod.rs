//! The rules, as pure functions: state, a command and the time go in, and events or a refusal
//! come out. Each command has a file with its rules and their tests.

mod abandon;
mod acceptance;
mod application;
mod approval;
mod booking;
mod cancel;
mod compensation;
mod confirm;
mod create;
mod credentials;
mod deliver;
mod dispute;
mod enrol;
mod handshake;
mod limits;
mod list;
mod move_clock;
mod outage;
mod payment;
mod progress;
mod propose;
mod sadar;
mod seal;
mod signal;
mod start;
mod suspend;
mod turn;
mod waiting;
mod withdraw;

use std::sync::Arc;

use sep_events::authority::{Authority, Scope};
use sep_events::enrolment::Agent;
use sep_events::event::{Cause, ChainFact, Event, ExchangeFact, Fact, LifecycleFact};
use sep_events::id::{ChainId, ParticipantId};
use sep_events::message::{Body, Message};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

pub use self::compensation::{priority_credits, respond_by};
pub use self::credentials::require_current;
pub use self::handshake::negotiate;
pub use self::payment::step::{PAYMENT_TRIGGERS, awaited_request, has_payment_due};
pub(crate) use self::progress::next_deadline;
pub use self::seal::is_released;
use self::turn::Turn;
pub use self::waiting::{Awaited, Wait, waits};
use crate::chain::Chain;
use crate::command::{Admitted, Command, Request};
use crate::log::MAX_APPEND_EVENTS;
use crate::state::{Inconsistent, State};

/// The events that `command` gives rise to. Every deadline up to `now` must have fired.
pub fn decide(state: &State, command: &Command, now: Timestamp) -> Result<Vec<Event>, Refusal> {
    match command {
        Command::Create(founding) => Ok(create::decide(state, founding, now)),
        Command::Request { authority, request } => {
            require_current(state.registry(), authority)?;
            sadar::check_context(state, authority, None)?;
            let facts = decide_request(state, authority, request, now)?;
            Ok(events(facts, Cause::Request { authority: Arc::clone(authority) }, now))
        }
        Command::Message(admitted) => {
            let Admitted { message, evidence, authority } = &**admitted;
            require_current(state.registry(), authority)?;
            sadar::check_context(state, authority, Some(message.kind))?;
            let (id, facts) = (&message.chain_id, decide_message(state, message, authority, now)?);
            let facts = approval::hold(state, message, authority, facts, now)?;
            let cause = Cause::Message { evidence: Arc::clone(evidence), authority: Arc::clone(authority) };
            Ok(approval::attribute(
                state,
                events(with_consequences(state.chain(id), id, facts, now)?, cause, now),
            ))
        }
        Command::AdvancePayments(id) => {
            let Some(chain) = state.chain(id) else { return Ok(Vec::new()) };
            Ok(events(
                with_consequences(Some(chain), id, payment::step::decide(chain, now), now)?,
                Cause::Saga,
                now,
            ))
        }
        Command::DryRun(command) => decide(state, command, now),
        Command::Tick => Ok(Vec::new()),
    }
}

/// Whether [`fire_deadline`] has anything to do.
pub fn is_deadline_due(state: &State, now: Timestamp) -> bool {
    state.unextended().is_some()
        || state.unalerted().is_some()
        || state.due(now).is_some()
        || outage::notice(state, now).is_some()
}

/// The events of the soonest deadline that `now` has reached, or none. They carry the deadline's
/// own time, so a clock that jumps gives the same history as one that runs. An outage is dealt
/// with first, since it moves deadlines.
pub fn fire_deadline(state: &State, now: Timestamp) -> Result<Vec<Event>, Inconsistent> {
    let in_chain = |chain: &Chain, facts, time| {
        Ok(events(with_consequences(Some(chain), &chain.id, facts, time)?, Cause::Deadline, time))
    };
    if let Some((chain, outage)) = state.unextended() {
        return in_chain(chain, vec![LifecycleFact::Extended(outage).into()], outage.to);
    }
    if let Some((chain, participant, time)) = state.unalerted() {
        return in_chain(
            chain,
            vec![LifecycleFact::Alerted { participant_id: participant.clone() }.into()],
            time,
        );
    }
    match (outage::notice(state, now), state.due(now)) {
        (Some(ExchangeFact::Heartbeat {}) | None, Some((time, chain))) => in_chain(chain, Vec::new(), time),
        (notice, _) => Ok(events(notice.map(Fact::from), Cause::Deadline, now)),
    }
}

fn decide_request(
    state: &State,
    authority: &Authority,
    request: &Request,
    now: Timestamp,
) -> Result<Vec<Fact>, Refusal> {
    let as_operator = || granted(state, authority, Scope::Operate);
    let fact = match request {
        Request::EnrolParticipant(participant) => {
            as_operator().and(enrol::participant(state.registry(), participant).map(Some))?
        }
        Request::EnrolAgent(agent) => {
            credentials::require_own_login(authority)?;
            let admin = manager(state, authority, agent.agent_id.participant())?;
            Some(enrol::agent(state.registry(), agent, admin.map(|admin| (authority, admin)))?)
        }
        Request::Handshake { manifest, scopes } => handshake::decide(state, authority, manifest, scopes)?,
        Request::Rotate(rotation) => Some(credentials::rotate(state, authority, rotation)?),
        Request::Revoke { reason, at } => Some(credentials::revoke(authority, *reason, *at)),
        Request::RegisterApplication(new) => {
            as_operator().and(application::register(state.registry(), new).map(Some))?
        }
        Request::RemoveApplication(id) => as_operator().and(application::remove(state.registry(), id))?,
        Request::HandOver(key) => {
            return Ok(as_operator()
                .and(credentials::hand_over(state, key))?
                .into_iter()
                .map(Fact::from)
                .collect());
        }
        Request::Suspend { suspect, reason } => suspend::decide(state, authority, suspect, reason)?,
        Request::MoveClock(to) => as_operator().and(move_clock::decide(state, *to, now))?,
        Request::List(listing) => list::decide(state, authority, listing)?,
        Request::PublishManifest(manifest) => sadar::publish(state, authority, manifest)?,
        &Request::RegisterWebhook(webhook_id) => {
            credentials::require_own_login(authority)?;
            authority.require_any(&Scope::TAKING_PART)?;
            state.webhooks().check_room(authority, webhook_id)?;
            Some(ExchangeFact::WebhookRegistered { webhook_id })
        }
        &Request::RemoveWebhook(webhook_id) => {
            if as_operator().is_err() || state.webhooks().get(webhook_id).is_none() {
                state.webhooks().managed_by(authority, webhook_id)?;
            }
            Some(ExchangeFact::WebhookRemoved { webhook_id })
        }
        Request::Payment { chain_id, edge_id, action } => {
            let fact = payment::by_hand::decide(state, authority, chain_id, edge_id, *action)?;
            return Ok(with_consequences(state.chain(chain_id), chain_id, fact.into_iter().collect(), now)?);
        }
    };
    Ok(fact.into_iter().map(Fact::from).collect())
}

/// The message's effect, if no person has to approve it first.
fn decide_message(
    state: &State,
    message: &Message,
    authority: &Authority,
    now: Timestamp,
) -> Result<Vec<ChainFact>, Refusal> {
    let agent = granted(state, authority, message.scope())?;
    let turn = || Turn::of(state, message, agent, now);
    let fact = match &message.body {
        Body::Proposal(proposal) => propose::decide(state, message, authority.participant(), proposal, now)?,
        Body::ProposalWithdrawal(_) => abandon::decide(&turn()?)?,
        Body::Confirmation(confirmation) => confirm::decide(&turn()?, confirmation)?,
        Body::Cancellation(_) => cancel::decide(&turn()?)?,
        Body::Withdrawal(_) => withdraw::decide(&turn()?)?,
        Body::Start(start) => start::decide(&turn()?, start)?,
        Body::Completion(completion) => deliver::decide(&turn()?, completion)?,
        Body::Signal(signal) => signal::decide(&turn()?, signal)?,
        Body::Dispute(raised) => dispute::raise::decide(&turn()?, raised)?,
        Body::DisputeResponse(response) => dispute::respond::decide(&turn()?, response)?,
        Body::DisputeEscalation(escalation) => dispute::escalate::decide(&turn()?, escalation)?,
        Body::DisputeRuling(ruling) => return dispute::ruling::decide(&turn()?, ruling),
        Body::CompensationOffer(offer) => compensation::offer::decide(state, &turn()?, offer)?,
        Body::CompensationResponse(response) => compensation::respond::decide(&turn()?, response)?,
        Body::CompensationRuling(ruling) => compensation::ruling::decide(&turn()?, ruling)?,
        Body::AcceptanceVerdict(verdict) => acceptance::decide(&turn()?, verdict)?,
        Body::ApprovalDecision(decision) => return approval::decide(state, &turn()?, decision),
        Body::PaymentResult(result) => return payment::result::decide(&turn()?, result),
    };
    limits::check(state, authority, agent, &message.chain_id, &fact)?;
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

/// Who manages `participant`'s agents: its own admin, or the operator, which is `None`.
fn manager<'a>(
    state: &'a State,
    authority: &Authority,
    participant: &ParticipantId,
) -> Result<Option<&'a Agent>, Refusal> {
    if authority.has(Scope::Operate) || !authority.has(Scope::Admin) {
        return granted(state, authority, Scope::Operate).map(|_| None);
    }
    if authority.participant() != participant {
        return Err(Code::InsufficientScope.because(format_args!(
            "sep:admin manages only its own participant; {participant} needs sep:operate"
        )));
    }
    granted(state, authority, Scope::Admin).map(Some)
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
            if facts.len() == MAX_APPEND_EVENTS {
                return Err(Inconsistent("its consequences have no end"));
            }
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
