//! Facts about the exchange as a whole.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::authority::TrustTier;
use crate::crypto::PublicKey;
use crate::enrolment::{Agent, Application, Consent, GrantChange, Participant, ParticipantChange, Rotation};
use crate::id::{
    AgentId, ApplicationId, ExchangeId, NeedId, OfferingId, ParticipantId, Rail, TokenId, WebhookId,
};
use crate::listing::{Capacity, Need, Offering, Referral, Whole};
use crate::named_enum;
use crate::rail::{AccountCheck, RailTerms};
use crate::sadar::SignedManifest;
use crate::text::Text;
use crate::time::Timestamp;
use crate::version::RulesVersion;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ExchangeFact {
    #[serde(rename = "exchange.created")]
    Created(Arc<Genesis>),
    /// The exchange is running, and has had nothing else to record. While a deadline is pending, a longer gap
    /// between events therefore proves an outage.
    #[serde(rename = "exchange.heartbeat")]
    Heartbeat {},
    #[serde(rename = "exchange.resumed")]
    Resumed(Outage),
    /// The exchange has a new key. This is the last event that the old key signs.
    #[serde(rename = "exchange.key_rotated")]
    KeyRotated { public_key: Box<PublicKey> },
    /// This version of the rules governs the chains that are proposed after this event, and everything
    /// outside a chain. Chains that are already open keep their version.
    #[serde(rename = "rules.adopted")]
    RulesAdopted { version: RulesVersion },
    #[serde(rename = "participant.enrolled")]
    ParticipantEnrolled(Arc<Participant>),
    /// The participant's track record has earned it this tier.
    #[serde(rename = "participant.promoted")]
    ParticipantPromoted { participant_id: ParticipantId, trust_tier: TrustTier },
    #[serde(rename = "participant.changed")]
    ParticipantChanged { participant_id: ParticipantId, change: Arc<ParticipantChange> },
    /// An agent has other scopes or limits. `at` is in real time.
    #[serde(rename = "agent.regranted")]
    AgentRegranted { agent_id: AgentId, change: Arc<GrantChange>, at: Timestamp },
    #[serde(rename = "agent.enrolled")]
    AgentEnrolled(Arc<Agent>),
    #[serde(rename = "agent.rotated")]
    AgentRotated(Arc<Rotation>),
    /// A token was revoked. `at` is in real time even in a sandbox, because tokens expire in real time.
    #[serde(rename = "token.revoked")]
    TokenRevoked { agent_id: AgentId, token_id: TokenId, reason: RevocationReason, at: Timestamp },
    #[serde(rename = "consent.given")]
    ConsentGiven { agent_id: AgentId, consent: Arc<Consent> },
    #[serde(rename = "application.registered")]
    ApplicationRegistered(Arc<Application>),
    #[serde(rename = "application.removed")]
    ApplicationRemoved { client_id: ApplicationId },
    /// The agent is suspended (the kill switch). This is permanent, because a thief may have its secret and
    /// key.
    #[serde(rename = "agent.suspended")]
    AgentSuspended { agent_id: AgentId, reason: Text<1000> },
    /// Every agent that the participant has at this point is suspended.
    #[serde(rename = "participant.suspended")]
    ParticipantSuspended { participant_id: ParticipantId, reason: Text<1000> },
    /// What a participant stored outside any chain is erased: its listings' descriptions, its accounts and its people's
    /// preferences. Its listings are removed.
    #[serde(rename = "participant.erased")]
    ParticipantErased { participant_id: ParticipantId },
    #[serde(rename = "clock.moved")]
    ClockMoved { now: Timestamp },
    /// The exchange had believed a clock that was ahead, and `now` is the true time. This is the only event
    /// after which time in the log goes back.
    #[serde(rename = "clock.set_back")]
    ClockSetBack { now: Timestamp },
    /// An offering was registered. It replaces any offering with the same id.
    #[serde(rename = "offering.registered")]
    OfferingRegistered {
        offering: Arc<Whole<Offering>>,
        /// The capacity that the exchange read from the offering. If it is absent, the capacity is the
        /// offering's `capacity_available`, or else the amount that its text starts with, or else one
        /// engagement.
        #[serde(skip_serializing_if = "Option::is_none")]
        capacity: Option<Capacity>,
    },
    #[serde(rename = "offering.removed")]
    OfferingRemoved { offering_id: OfferingId },
    /// A need was registered. It replaces any need with the same id.
    #[serde(rename = "need.registered")]
    NeedRegistered { need: Arc<Whole<Need>> },
    #[serde(rename = "need.removed")]
    NeedRemoved { need_id: NeedId },
    #[serde(rename = "referral.made")]
    ReferralMade(Arc<Referral>),
    /// A participant has published a manifest, which replaces its previous one.
    #[serde(rename = "manifest.published")]
    ManifestPublished { participant_id: ParticipantId, manifest: Arc<SignedManifest> },
    /// An adapter has said what its rail takes. That holds while this agent is the rail's adapter.
    #[serde(rename = "rail.declared")]
    RailDeclared { rail: Rail, agent_id: AgentId, terms: Arc<RailTerms> },
    /// An account on a rail that checks accounts has been registered, changed or removed.
    #[serde(rename = "account.registered")]
    AccountRegistered { participant_id: ParticipantId, rail: Rail },
    #[serde(rename = "account.checked")]
    AccountChecked(Arc<AccountCheck>),
    #[serde(rename = "webhook.registered")]
    WebhookRegistered { webhook_id: WebhookId },
    #[serde(rename = "webhook.removed")]
    WebhookRemoved { webhook_id: WebhookId },
}

named_enum! {
    pub enum RevocationReason {
        /// The token's holder asked for the revocation.
        Requested = "requested",
        /// An authorisation code or a refresh token was used twice, so a thief may have it.
        Reused = "reused",
        /// The person who had consented, their admin or the operator has taken the consent back.
        Withdrawn = "withdrawn",
    }
}

/// The settings that the first event fixes for the whole log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Genesis {
    pub exchange_id: ExchangeId,
    pub public_key: PublicKey,
    pub sandbox: bool,
    /// The time at which a sandbox's clock stands until it is moved. If absent, the clock follows real time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock: Option<Timestamp>,
}

/// A period in which the exchange was down, so that nobody could act.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Outage {
    pub from: Timestamp,
    pub to: Timestamp,
}
