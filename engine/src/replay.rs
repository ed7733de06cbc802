//! Putting a log to the rules again: each event must be what they give for its cause.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use sep_events::event::{Cause, ChainFact, Event, ExchangeFact, Fact, Head, LifecycleFact, PaymentFact};
use sep_events::id::{ChainId, CredentialId, MessageId};
use sep_events::message::Message;
use sep_events::refusal::Refusal;
use sep_events::version::RulesVersion;

use crate::chain::Inconsistent;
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

/// It remembers open chains alone. The caller must see to it that no chain's id is used twice.
#[derive(Clone, Debug, Default)]
pub struct Replay {
    state: State,
    /// The rest of the decision under way.
    expected: VecDeque<Event>,
    is_founding: bool,
    /// A message names its chain, so it can be replayed in no other.
    messages: HashMap<ChainId, HashSet<MessageId>>,
}

impl Replay {
    pub fn state(&self) -> &State {
        &self.state
    }

    /// The next event of a decision that is under way.
    pub fn owed(&self) -> Option<&Event> {
        self.expected.front()
    }

    /// `message` is what the event's evidence reads as. The caller checks its signature.
    pub fn check(&mut self, event: &Event, head: Head, message: Option<Message>) -> Result<(), Violation> {
        if !event.cause.continues() {
            if let Some(missing) = self.expected.pop_front() {
                return Err(Violation::Skipped(Box::new(missing)));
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

    /// Takes in an event that has failed [`Self::check`], for a reader that goes on regardless.
    pub fn take_unchecked(&mut self, event: &Event, head: Head) -> Result<(), Inconsistent> {
        self.expected.clear();
        rules::apply(&mut self.state, event, head)?;
        // What follows may belong to the same decision, and its chain must still be there.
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
        if let Some(message) = &message
            && !self.messages.entry(message.chain_id.clone()).or_default().insert(message.id)
        {
            return Err(Violation::Replayed);
        }
        Ok(rules::decide(&self.state, &command(event, message).ok_or(Violation::Uncaused)?, event.time)?)
    }

    /// `last` has ended a decision.
    fn forget(&mut self, last: &Event) {
        if let Some(chain) =
            last.fact.chain_id().and_then(|id| self.state.chain(id)).filter(|chain| chain.is_closed())
        {
            self.messages.remove(&chain.id);
        }
        self.state.forget_archived(u64::MAX);
    }
}

/// What must have been asked, for `event` to be the first of its decision.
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
            let action = match **fact {
                PaymentFact::Retried {} => PaymentAction::Retry,
                PaymentFact::Due { .. } => PaymentAction::Reconcile,
                PaymentFact::Dismissed { .. } => PaymentAction::Dismiss,
                _ => return None,
            };
            return Some(Request::Payment {
                chain_id: chain_id.clone(),
                edge_id: key.edge_id.clone(),
                action,
            });
        }
        Fact::Chain(id, ChainFact::Lifecycle(LifecycleFact::Resumed {})) => {
            return Some(Request::ResumeChain(id.clone()));
        }
        Fact::Chain(..) => return None,
    };
    Some(match fact {
        ExchangeFact::ParticipantEnrolled(participant) => Request::EnrolParticipant((*participant).clone()),
        ExchangeFact::AgentEnrolled(agent) => match agent.manifest.clone() {
            Some(manifest) => Request::Handshake { manifest, scopes: agent.scopes.clone() },
            None => Request::EnrolAgent(Box::new((*agent).clone())),
        },
        ExchangeFact::AgentRotated(rotation) => Request::Rotate(Box::new((*rotation).clone())),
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
        ExchangeFact::ClockMoved { now } => Request::MoveClock(now),
        ExchangeFact::OfferingRegistered { offering, .. } => Request::List(Listing::Offering(offering)),
        ExchangeFact::OfferingRemoved { offering_id } => Request::List(Listing::NoOffering(offering_id)),
        ExchangeFact::NeedRegistered { need } => Request::List(Listing::Need(need)),
        ExchangeFact::NeedRemoved { need_id } => Request::List(Listing::NoNeed(need_id)),
        ExchangeFact::ReferralMade(referral) => Request::List(Listing::Referral(referral)),
        ExchangeFact::ManifestPublished { manifest, .. } => Request::PublishManifest(manifest),
        ExchangeFact::WebhookRegistered { webhook_id } => Request::RegisterWebhook(webhook_id),
        ExchangeFact::WebhookRemoved { webhook_id } => Request::RemoveWebhook(webhook_id),
        ExchangeFact::RulesAdopted { version } => Request::AdoptRules(version),
        ExchangeFact::Created(_)
        | ExchangeFact::ParticipantPromoted { .. }
        | ExchangeFact::Heartbeat {}
        | ExchangeFact::Resumed(_) => return None,
    })
}

/// The founder chooses the rules, and only the last event of the founding says which.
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

/// The founder chooses the credentials of the first agents, and only their own events say which.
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
