//! The rules, as pure functions: state, a command and the time go in, and events or a refusal
//! come out. Each command has a file with its rules and their tests.
//!
//! These files state the current version. `rulebook` lists where an older version differs, and `v1`
//! has all that version 1 does differently.

mod abandon;
mod acceptance;
mod actions;
pub(crate) mod adopt;
mod application;
mod approval;
mod booking;
mod cancel;
pub(crate) mod capacity;
mod compensation;
mod confirm;
mod consent;
mod create;
mod credentials;
mod deadline;
mod deliver;
mod dispute;
mod enrol;
mod erase;
mod evolve;
mod handshake;
mod involvement;
mod limits;
mod list;
mod messages;
mod move_clock;
mod obstacle;
mod outage;
mod payment;
mod progress;
mod propose;
mod record;
mod regrant;
mod rulebook;
mod sadar;
mod seal;
pub(crate) mod set_aside;
mod set_clock_back;
mod signal;
mod start;
mod suspend;
mod turn;
mod v1;
mod waiting;
mod withdraw;

use std::sync::Arc;

use sep_events::authority::{Authority, DelegationLimits, Scope};
use sep_events::enrolment::Agent;
use sep_events::event::{Cause, ChainFact, Event, ExchangeFact, Fact};
use sep_events::id::{ChainId, ParticipantId};
use sep_events::message::Message;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

pub use self::actions::{actions, awaited_actions, preview};
pub use self::approval::has_arbiter;
pub use self::booking::is_expired;
pub use self::compensation::{priority_credits, respond_by};
pub use self::consent::{may_delegate_signing, records_consents};
pub use self::credentials::require_current;
pub(crate) use self::deadline::has_follow_up;
pub use self::deadline::{fire_deadline, is_deadline_due};
pub use self::erase::{ErasureWait, erasure_wait, has_erasure, require_departed, require_erasure};
pub(crate) use self::evolve::remember_chain;
pub use self::evolve::{apply, read_snapshot};
pub use self::handshake::negotiate;
pub use self::involvement::Involvement;
pub(crate) use self::limits::is_beyond_tier;
pub use self::payment::protection::may_finish;
pub use self::payment::step::{
    PAYMENT_TRIGGERS, UNDO_TRIGGERS, awaited_request, has_forward_step_due, has_payment_due, has_undo_due,
    needs_its_money,
};
pub use self::progress::disputes::party_to_escalate;
pub use self::progress::horizon::{cutoff, latest_end};
pub(crate) use self::progress::next_deadline;
pub use self::progress::next_public_deadline;
pub use self::record::marks;
use self::rulebook::{ChainRules, ExchangeRules};
pub use self::seal::is_released;
pub use self::set_aside::stopped_chains;
pub use self::set_clock_back::is_ahead;
use self::turn::Sent;
pub use self::waiting::{Awaited, Wait, needs_operator, waits};
use crate::chain::{Chain, Inconsistent};
use crate::command::{Admitted, Command, Request};
use crate::log::MAX_APPEND_EVENTS;
use crate::state::State;

/// Decides `command`, and returns its events. The caller must first fire every deadline up to `now`.
pub fn decide(state: &State, command: &Command, now: Timestamp) -> Result<Vec<Event>, Refusal> {
    match command {
        Command::Create(founding) => create::decide(state, founding, now),
        Command::Request { authority, request } => {
            check_token(state, authority)?;
            sadar::check_context(state, authority, None)?;
            let facts = decide_request(state, authority, request, now)?;
            Ok(events(facts, Cause::Request { authority: Arc::clone(authority) }, now))
        }
        Command::Message(admitted) => {
            let Admitted { message, evidence, authority } = &**admitted;
            check_token(state, authority)?;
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
                set_aside::on_failure(state, chain, payment::step::decide(chain, now), now),
                Cause::Saga,
                now,
            ))
        }
        Command::DryRun(command) => decide(state, command, now),
        // The writer takes these apart, since deadlines may fire between them.
        Command::Together { .. } => Err(Code::InvalidFormat.because("requests are decided one at a time")),
        Command::Tick => Ok(Vec::new()),
    }
}

/// Refuses a token that has ended, or that has limits unknown to the exchange's version of the rules. The
/// limits matter because they go into the log with the token.
fn check_token(state: &State, token: &Authority) -> Result<(), Refusal> {
    require_current(state.registry(), token)?;
    check_limits(state, &token.delegation_limits)
}

/// Refuses limits that the exchange's version of the rules does not support.
pub fn check_limits(state: &State, limits: &DelegationLimits) -> Result<(), Refusal> {
    (ExchangeRules::of(state).check_limits)(limits)
}

/// Checks what can be checked of a chain's erasure without the chain. A verifier has forgotten a closed chain in which
/// no money moved, and such a chain has nothing to wait for.
pub(crate) fn check_erasure_of_forgotten(state: &State, authority: &Authority) -> Result<(), Refusal> {
    check_token(state, authority)?;
    granted(state, authority, Scope::Operate).and(require_erasure(state))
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
            Some(enrol::agent(state, agent, admin.map(|admin| (authority, admin)))?)
        }
        Request::ChangeParticipant(id, change) => {
            as_operator().and(regrant::participant(state, id, change))?
        }
        Request::Regrant(id, change, at) => {
            return Ok(regrant::agent(state, authority, id, change, *at)?
                .into_iter()
                .map(Fact::from)
                .collect());
        }
        Request::Handshake { manifest, scopes } => handshake::decide(state, authority, manifest, scopes)?,
        Request::Rotate(rotation) => Some(credentials::rotate(state, authority, rotation)?),
        Request::Revoke { reason, at } => Some(credentials::revoke(authority, *reason, *at)),
        Request::GiveConsent(new) => consent::give(state, authority, new)?,
        Request::WithdrawConsent(agent, id, at) => consent::withdraw(state, authority, agent, *id, *at)?,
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
        Request::AdoptRules(version) => as_operator().and(adopt::decide(state.rules(), *version))?,
        Request::ResumeChain(id) => {
            let fact = as_operator().and(set_aside::resume(state, id))?;
            return Ok(with_consequences(state.chain(id), id, fact.into_iter().collect(), now)?);
        }
        Request::EraseChain(id, author) => {
            let fact = as_operator().and(erase::chain(state, id, author.as_ref(), now))?;
            return Ok(vec![Fact::Chain(id.clone(), fact)]);
        }
        Request::EraseParticipant(id) => as_operator().and(erase::participant(state, id).map(Some))?,
        Request::Suspend { suspect, reason } => suspend::decide(state, authority, suspect, reason)?,
        Request::MoveClock(to) => as_operator().and(move_clock::decide(state, *to, now))?,
        Request::SetClockBack(to) => as_operator().and(set_clock_back::decide(state, *to))?,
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
        Request::DeclareRail(rail, terms) => payment::accounts::declare(state, authority, rail, terms)?,
        Request::RegisterAccount(owner, rail) => payment::accounts::register(state, authority, owner, rail)?,
        Request::CheckAccount(check) => payment::accounts::record_check(state, authority, check)?,
        Request::Payment { chain_id, edge_id, action, statement } => {
            let fact =
                payment::by_hand::decide(state, authority, (chain_id, edge_id), *action, statement.as_ref())?;
            return Ok(with_consequences(state.chain(chain_id), chain_id, fact.into_iter().collect(), now)?);
        }
    };
    Ok(fact.into_iter().map(Fact::from).collect())
}

/// Returns the facts that the message causes, leaving aside whether a person must approve it first.
fn decide_message(
    state: &State,
    message: &Message,
    authority: &Authority,
    now: Timestamp,
) -> Result<Vec<ChainFact>, Refusal> {
    let agent = granted(state, authority, message.scope())?;
    let (sent, chain) = (Sent { state, message, agent, now }, state.chain(&message.chain_id));
    let facts = (ChainRules::for_terms(state, chain).decide)(&sent)?;
    if let [fact] = &facts[..] {
        limits::check(&sent, authority, fact)?;
    }
    Ok(facts)
}

/// Returns the agent if both its token and its grant have `scope`. Admission has checked the token, but the
/// grant is read here, in log order, so that no change to it can race with the command.
fn granted<'a>(state: &'a State, authority: &Authority, scope: Scope) -> Result<&'a Agent, Refusal> {
    authority.require(scope)?;
    let id = &authority.agent_id;
    match state.registry().agent(id) {
        Some(agent) if agent.scopes.contains(&scope) => Ok(agent),
        Some(_) => Err(Code::InsufficientScope.because(format_args!("{id} is not granted {scope}"))),
        None => Err(Code::InvalidToken.because(format_args!("{id} is not enrolled"))),
    }
}

/// Checks that the caller may manage `participant`'s agents. Returns the caller if it is that participant's
/// admin, or `None` if it is the operator.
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

/// Returns `facts`, followed by every automatic step in the chain that is then due by `now`.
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

/// Turns one decision's facts into events. The first carries `cause`, and the rest are its consequences.
fn events(facts: impl IntoIterator<Item = Fact>, cause: Cause, time: Timestamp) -> Vec<Event> {
    let mut cause = Some(cause);
    facts
        .into_iter()
        .map(|fact| Event {
            time,
            cause: cause.take().unwrap_or(Cause::Consequence),
            fact,
            warnings: Vec::new(),
        })
        .collect()
}

impl From<Inconsistent> for Refusal {
    fn from(problem: Inconsistent) -> Self {
        Code::InvalidStateTransition.because(format_args!("the event cannot be recorded: {problem}"))
    }
}
