//! Audits a log by running the rules again. Each event must be the one that the rules give for its cause.

use sep_events::event::RevocationReason;
use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use sep_events::event::{Cause, ChainFact, Event, ExchangeFact, Fact, Head, LifecycleFact, PaymentFact};
use sep_events::id::{ChainId, CredentialId, MessageId};
use sep_events::message::Message;
use sep_events::refusal::Refusal;
use sep_events::version::RulesVersion;

use crate::chain::{Chain, Inconsistent};
use crate::command::{Admitted, Command, Founding, Listing, PaymentAction, Request, Suspect};
use crate::log::MAX_APPEND_EVENTS;
use crate::rules::{self, Involvement as _};
use crate::state::State;

/// How an event departs from the rules.
#[derive(Debug, thiserror::Error)]
pub enum Violation {
    #[error("its time is before that of the event before it")]
    Backdated,
    #[error("nothing caused it: the rules give no event here")]
    Uncaused,
    #[error("the rules refuse what caused it: {0}")]
    Refused(#[from] Refusal),
    #[error("its message was used before, so it has been replayed")]
    Replayed,
    #[error("{}", .0.contrast(.1))]
    Differs(Box<Event>, Box<Event>),
    #[error("the rules call for {} first", .0.fact.kind())]
    Skipped(Box<Event>),
    #[error(transparent)]
    Inconsistent(#[from] Inconsistent),
}

/// Checks a log's events in order. It forgets most closed chains, so the caller must check that no chain id
/// is used twice.
#[derive(Clone, Debug, Default)]
pub struct Replay {
    state: State,
    /// The events that are still expected from the current decision.
    expected: VecDeque<Event>,
    is_founding: bool,
    /// The message ids seen in each open chain. A message names its chain, so it cannot
    /// be replayed in another.
    messages: HashMap<ChainId, HashSet<MessageId>>,
    /// Closed chains with a capture, which a reversal or an erasure may yet name.
    paid: HashMap<ChainId, Chain>,
}

impl Replay {
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Returns the next expected event, if the current decision is incomplete.
    pub fn owed(&self) -> Option<&Event> {
        self.expected.front()
    }

    /// Takes away the closed chains that a reversal or an erasure may yet name, for a caller who keeps them out of memory.
    pub fn take_paid(&mut self) -> impl Iterator<Item = Chain> {
        self.paid.drain().map(|(_, chain)| chain)
    }

    /// Returns the chain that must be given back before `event` can be checked, if any.
    pub fn lacks<'a>(&self, event: &'a Event) -> Option<&'a ChainId> {
        let may_follow_close =
            event.fact.payment().and_then(PaymentFact::reversal).is_some() || is_erasure(event);
        event.fact.chain_id().filter(|id| may_follow_close && self.state.chain(id).is_none())
    }

    pub fn give_back(&mut self, chain: Chain) {
        rules::remember_chain(&mut self.state, chain);
    }

    /// Checks that the rules give `event`, and applies it. `message` is parsed from the event's evidence, and
    /// the caller must check its signature.
    pub fn check(&mut self, event: &Event, head: Head, message: Option<Message>) -> Result<(), Violation> {
        if !event.cause.continues() {
            if let Some(missing) = self.expected.pop_front() {
                return Err(Violation::Skipped(Box::new(missing)));
            }
            if let Some(chain) = self.lacks(event).and_then(|id| self.paid.remove(id)) {
                self.give_back(chain);
            }
            self.expected = self.decide(event, message)?.into();
            self.is_founding = event.cause == Cause::Creation;
        }
        if self.is_founding && self.expected.is_empty() {
            self.expected.extend(chosen_rules(&self.state, event)?);
        }
        let mut expected = self.expected.pop_front().ok_or(Violation::Uncaused)?;
        // Warnings are advice, which a later release may give differently.
        expected.warnings.clone_from(&event.warnings);
        if self.is_founding {
            take_chosen_credentials(&mut expected, event);
        }
        if expected != *event {
            return Err(Violation::Differs(Box::new(event.clone()), Box::new(expected)));
        }
        rules::apply(&mut self.state, event, head)?;
        if self.expected.is_empty() {
            self.forget(event);
        }
        Ok(())
    }

    /// Applies an event that has failed [`Self::check`], for a reader that goes on regardless.
    pub fn take_unchecked(&mut self, event: &Event, head: Head) -> Result<(), Inconsistent> {
        self.expected.clear();
        rules::apply(&mut self.state, event, head)?;
        // Later events may belong to the same decision, so keep chains that closed within the last append.
        self.state.forget_archived(head.sequence.saturating_sub(MAX_APPEND_EVENTS as u64));
        Ok(())
    }

    fn decide(&mut self, event: &Event, message: Option<Message>) -> Result<Vec<Event>, Violation> {
        if event.time < self.state.last_event() && self.state.genesis().is_some() {
            return Err(Violation::Backdated);
        }
        if let Fact::Chain(id, ChainFact::Lifecycle(LifecycleFact::SetAside { .. })) = &event.fact
            && matches!(event.cause, Cause::Deadline | Cause::Saga)
            && rules::set_aside::is_plausible(&self.state, id, event.time)
        {
            return Ok(vec![event.clone()]);
        }
        let due = rules::fire_deadline(&self.state, event.time);
        if event.cause == Cause::Deadline {
            return Ok(due);
        }
        if let Some(missing) = due.into_iter().next() {
            return Err(Violation::Skipped(Box::new(missing)));
        }
        if let Cause::Request { authority } = &event.cause
            && is_erasure(event)
            && self.lacks(event).is_some()
        {
            rules::check_erasure_of_forgotten(&self.state, authority)?;
            return Ok(vec![event.clone()]);
        }
        if let Some(message) = &message
            && !self.messages.entry(message.chain_id.clone()).or_default().insert(message.id)
        {
            return Err(Violation::Replayed);
        }
        Ok(rules::decide(&self.state, &command(event, message).ok_or(Violation::Uncaused)?, event.time)?)
    }

    /// Forgets closed chains and old messages once a decision is complete. `last` is its last event.
    fn forget(&mut self, last: &Event) {
        if let Some(chain) =
            last.fact.chain_id().and_then(|id| self.state.chain(id)).filter(|chain| chain.is_closed())
        {
            self.messages.remove(&chain.id);
            if chain.payments().any(|(_, payment)| payment.captured) {
                self.paid.insert(chain.id.clone(), chain.clone());
            }
        }
        self.state.forget_archived(u64::MAX);
    }
}

fn is_erasure(event: &Event) -> bool {
    matches!(event.fact, Fact::Chain(_, ChainFact::Lifecycle(LifecycleFact::Erased { .. })))
}

/// Reconstructs the command behind `event`, which is the first event of its decision.
fn command(event: &Event, message: Option<Message>) -> Option<Command> {
    Some(match &event.cause {
        Cause::Creation => {
            let genesis = event.fact.genesis()?.clone();
            let (operator_credential, sandbox_adapter_key) = (CredentialId::random(), genesis.public_key);
            Command::Create(Box::new(Founding {
                genesis,
                operator_credential,
                sandbox_adapter_key,
                rules: RulesVersion::FIRST,
            }))
        }
        Cause::Message { evidence, authority } => Command::Message(Box::new(Admitted {
            message: message?,
            evidence: Arc::clone(evidence),
            authority: Arc::clone(authority),
        })),
        Cause::Request { authority } => Command::request(Arc::clone(authority), request(&event.fact)?),
        Cause::Saga => Command::AdvancePayments(event.fact.chain_id()?.clone()),
        Cause::Deadline | Cause::Consequence | Cause::Approval { .. } => return None,
    })
}

fn request(fact: &Fact) -> Option<Request> {
    let fact = match fact {
        Fact::Exchange(fact) => fact.clone(),
        Fact::Chain(chain_id, ChainFact::Payment(key, fact)) => {
            let (action, statement) = match &**fact {
                PaymentFact::Retried {} => (PaymentAction::Retry, None),
                PaymentFact::Due { .. } => (PaymentAction::Reconcile, None),
                PaymentFact::Dismissed { statement, .. } => (PaymentAction::Dismiss, statement.clone()),
                PaymentFact::RecoveryOrdered {} => (PaymentAction::Refund, None),
                PaymentFact::Captured(report) => (PaymentAction::MarkPaid, report.statement.clone()),
                _ => return None,
            };
            return Some(Request::Payment {
                chain_id: chain_id.clone(),
                edge_id: key.edge_id.clone(),
                action,
                statement,
            });
        }
        Fact::Chain(id, ChainFact::Lifecycle(LifecycleFact::Resumed {})) => {
            return Some(Request::ResumeChain(id.clone()));
        }
        Fact::Chain(id, ChainFact::Lifecycle(LifecycleFact::Erased { participant_id })) => {
            return Some(Request::EraseChain(id.clone(), participant_id.clone()));
        }
        Fact::Chain(..) => return None,
    };
    Some(match fact {
        ExchangeFact::ParticipantEnrolled(participant) => Request::EnrolParticipant((*participant).clone()),
        ExchangeFact::AgentEnrolled(agent) => match agent.manifest.clone() {
            Some(manifest) => Request::Handshake { manifest, scopes: agent.scopes.clone() },
            None => Request::EnrolAgent(Box::new((*agent).clone())),
        },
        ExchangeFact::ParticipantChanged { participant_id, change } => {
            Request::ChangeParticipant(participant_id, change)
        }
        ExchangeFact::AgentRegranted { agent_id, change, at } => Request::Regrant(agent_id, change, at),
        ExchangeFact::AgentRotated(rotation) => Request::Rotate(Box::new((*rotation).clone())),
        ExchangeFact::ConsentGiven { consent, .. } => Request::GiveConsent(consent),
        ExchangeFact::TokenRevoked { agent_id, token_id, reason: RevocationReason::Withdrawn, at } => {
            Request::WithdrawConsent(agent_id, token_id, at)
        }
        ExchangeFact::TokenRevoked { reason, at, .. } => Request::Revoke { reason, at },
        ExchangeFact::ApplicationRegistered(application) => {
            Request::RegisterApplication((*application).clone())
        }
        ExchangeFact::ApplicationRemoved { client_id } => Request::RemoveApplication(client_id),
        ExchangeFact::KeyRotated { public_key } => Request::HandOver(public_key),
        ExchangeFact::AgentSuspended { agent_id, reason } => {
            Request::Suspend { suspect: Suspect::Agent(agent_id), reason }
        }
        ExchangeFact::ParticipantSuspended { participant_id, reason } => {
            Request::Suspend { suspect: Suspect::Participant(participant_id), reason }
        }
        ExchangeFact::ParticipantErased { participant_id } => Request::EraseParticipant(participant_id),
        ExchangeFact::ClockMoved { now } => Request::MoveClock(now),
        ExchangeFact::ClockSetBack { now } => Request::SetClockBack(now),
        ExchangeFact::OfferingRegistered { offering, .. } => Request::List(Listing::Offering(offering)),
        ExchangeFact::OfferingRemoved { offering_id } => Request::List(Listing::NoOffering(offering_id)),
        ExchangeFact::NeedRegistered { need } => Request::List(Listing::Need(need)),
        ExchangeFact::NeedRemoved { need_id } => Request::List(Listing::NoNeed(need_id)),
        ExchangeFact::ReferralMade(referral) => Request::List(Listing::Referral(referral)),
        ExchangeFact::ManifestPublished { manifest, .. } => Request::PublishManifest(manifest),
        ExchangeFact::RailDeclared { rail, terms, .. } => Request::DeclareRail(rail, terms),
        ExchangeFact::AccountRegistered { participant_id, rail } => {
            Request::RegisterAccount(participant_id, rail)
        }
        ExchangeFact::AccountChecked(check) => Request::CheckAccount(check),
        ExchangeFact::WebhookRegistered { webhook_id } => Request::RegisterWebhook(webhook_id),
        ExchangeFact::WebhookRemoved { webhook_id } => Request::RemoveWebhook(webhook_id),
        ExchangeFact::RulesAdopted { version } => Request::AdoptRules(version),
        ExchangeFact::Created(_)
        | ExchangeFact::ParticipantPromoted { .. }
        | ExchangeFact::Heartbeat {}
        | ExchangeFact::Resumed(_) => return None,
    })
}

/// Returns the `rules.adopted` event to expect, if `found` is one. The founder chooses the version of the
/// rules, and only the last founding event records that choice.
fn chosen_rules(state: &State, found: &Event) -> Result<Option<Event>, Refusal> {
    let Some(version) = found.fact.rules() else { return Ok(None) };
    let adoption = |fact: ExchangeFact| Event {
        time: state.last_event(),
        cause: Cause::Consequence,
        fact: fact.into(),
        warnings: Vec::new(),
    };
    Ok(rules::adopt::decide(state.rules(), version)?.map(adoption))
}

/// Copies a founding agent's credentials from `found` into `expected`. The founder chooses them, and only the
/// enrolment events record them, so they cannot be predicted.
fn take_chosen_credentials(expected: &mut Event, found: &Event) {
    if let (
        Fact::Exchange(ExchangeFact::AgentEnrolled(expected)),
        Fact::Exchange(ExchangeFact::AgentEnrolled(found)),
    ) = (&mut expected.fact, &found.fact)
    {
        let expected = Arc::make_mut(expected);
        expected.credential_id = expected.credential_id.and(found.credential_id);
        expected.public_key = expected.public_key.and(found.public_key);
    }
}
