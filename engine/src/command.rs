//! The commands that the writer accepts. Every transport turns its requests into one of these.

use std::sync::Arc;

use sep_events::authority::{Authority, Scopes};
use sep_events::crypto::PublicKey;
use sep_events::enrolment::{
    Agent, Application, Consent, GrantChange, Participant, ParticipantChange, Rotation,
};
use sep_events::event::{Genesis, RevocationReason};
use sep_events::id::{
    AgentId, ApplicationId, ChainId, CredentialId, EdgeId, NeedId, OfferingId, ParticipantId, Rail, TokenId,
    WebhookId,
};
use sep_events::listing::{Need, Offering, Referral, Whole};
use sep_events::message::{Evidence, Message};
use sep_events::payment::Statement;
use sep_events::rail::{AccountCheck, RailTerms};
use sep_events::sadar::SignedManifest;
use sep_events::text::Text;
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// Writes the first events of the log. Does nothing if the log already has them.
    Create(Box<Founding>),
    Request {
        authority: Arc<Authority>,
        request: Box<Request>,
    },
    Message(Box<Admitted>),
    /// Decides each request in turn, and records all of them or none.
    Together {
        authority: Arc<Authority>,
        requests: Vec<Request>,
    },
    /// Requests whichever payment operations are due in a chain.
    AdvancePayments(ChainId),
    /// Gets the answer that the inner command would get, without adding that command's events to the log.
    DryRun(Box<Self>),
    /// Does nothing itself. Like every command, it is answered only once the writer has caught up with the
    /// log and has fired every deadline that is due.
    Tick,
}

/// What is needed to write the first events of a log.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Founding {
    pub genesis: Genesis,
    pub operator_credential: CredentialId,
    /// The key of the sandbox's payment adapter, which is enrolled only in a sandbox.
    pub sandbox_adapter_key: PublicKey,
    #[serde(default)]
    pub rules: RulesVersion,
}

/// A call that is authorised by its token alone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    EnrolParticipant(Participant),
    EnrolAgent(Box<Agent>),
    ChangeParticipant(ParticipantId, Arc<ParticipantChange>),
    /// Changes an agent's scopes or limits. The time is real time.
    Regrant(AgentId, Arc<GrantChange>, Timestamp),
    /// Enrols an agent from its manifest, under the authority of the admin who signed the manifest.
    Handshake {
        manifest: Map<String, Value>,
        scopes: Scopes,
    },
    Rotate(Box<Rotation>),
    /// Revokes the token that makes this request. `at` is in real time, not the exchange's time.
    Revoke {
        reason: RevocationReason,
        at: Timestamp,
    },
    GiveConsent(Arc<Consent>),
    /// Revokes the tokens of one of an agent's consents. The time is real time.
    WithdrawConsent(AgentId, TokenId, Timestamp),
    RegisterApplication(Application),
    RemoveApplication(ApplicationId),
    /// Rotates the exchange's signing key: the given key signs the log from here on.
    HandOver(Box<PublicKey>),
    Suspend {
        suspect: Suspect,
        reason: Text<1000>,
    },
    AdoptRules(RulesVersion),
    /// Resumes a chain that was set aside, so that the rules run on it again.
    ResumeChain(ChainId),
    /// Erases what one participant stored in a chain, or what everyone did.
    EraseChain(ChainId, Option<ParticipantId>),
    EraseParticipant(ParticipantId),
    MoveClock(Timestamp),
    /// Brings an exchange that is ahead back to this time.
    SetClockBack(Timestamp),
    Payment {
        chain_id: ChainId,
        edge_id: EdgeId,
        action: PaymentAction,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        statement: Option<Statement>,
    },
    DeclareRail(Rail, Arc<RailTerms>),
    /// Says that a participant's account has changed, so that the rail's adapter checks it.
    RegisterAccount(ParticipantId, Rail),
    CheckAccount(Arc<AccountCheck>),
    List(Listing),
    PublishManifest(Arc<SignedManifest>),
    RegisterWebhook(WebhookId),
    RemoveWebhook(WebhookId),
}

/// A change to the catalogue.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Listing {
    Offering(Arc<Whole<Offering>>),
    NoOffering(OfferingId),
    Need(Arc<Whole<Need>>),
    NoNeed(NeedId),
    Referral(Arc<Referral>),
}

/// The agent or participant that the kill switch suspends.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Suspect {
    Agent(AgentId),
    Participant(ParticipantId),
}

impl Suspect {
    pub fn participant(&self) -> &ParticipantId {
        match self {
            Self::Agent(id) => id.participant(),
            Self::Participant(id) => id,
        }
    }
}

impl std::fmt::Display for Suspect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Agent(id) => id.fmt(f),
            Self::Participant(id) => id.fmt(f),
        }
    }
}

sep_events::named_enum! {
    /// What a person can ask the exchange to do with a payment. An adapter may ask only to reconcile.
    pub enum PaymentAction {
        Retry = "retry",
        Reconcile = "reconcile",
        Dismiss = "dismiss",
        /// Gives back what the payee has captured at the provider by itself.
        Refund = "refund",
        /// Takes the operator's word that a payment has arrived, on a rail that cannot hold.
        MarkPaid = "mark-paid",
    }
}

/// A message whose token, shape and signature have been checked.
#[derive(Clone, Debug)]
pub struct Admitted {
    pub message: Message,
    pub evidence: Arc<Evidence>,
    pub authority: Arc<Authority>,
}

/// Only the evidence and authority travel between nodes. The receiver parses the message from the evidence.
impl Serialize for Admitted {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.evidence, &self.authority).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Admitted {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        use serde::de::Error as _;
        let (evidence, authority) = <(Arc<Evidence>, _)>::deserialize(deserializer)?;
        let fields = evidence.message.read().map_err(D::Error::custom)?;
        Ok(Self { message: Message::read(&fields).map_err(D::Error::custom)?, evidence, authority })
    }
}

impl Command {
    pub fn request(authority: Arc<Authority>, request: Request) -> Self {
        Self::Request { authority, request: Box::new(request) }
    }

    pub fn is_repeatable(&self) -> bool {
        let Self::Request { request, .. } = self else { return !matches!(self, Self::Together { .. }) };
        matches!(
            **request,
            Request::Suspend { .. }
                | Request::AdoptRules(_)
                | Request::ResumeChain(_)
                | Request::SetClockBack(_)
        )
    }

    /// Returns the chain that the command is about, if that may have closed and left memory.
    pub(crate) fn chain_to_recall(&self) -> Option<&ChainId> {
        match self {
            Self::Message(admitted) => Some(&admitted.message.chain_id),
            Self::Request { request, .. } => match &**request {
                Request::EraseChain(id, _) => Some(id),
                _ => None,
            },
            Self::DryRun(command) => command.chain_to_recall(),
            _ => None,
        }
    }

    pub(crate) fn admitted(&self) -> Option<&Admitted> {
        match self {
            Self::Message(admitted) => Some(admitted),
            Self::DryRun(command) => command.admitted(),
            _ => None,
        }
    }
}
