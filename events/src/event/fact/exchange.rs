//! Facts about the exchange as a whole.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::authority::TrustTier;
use crate::crypto::PublicKey;
use crate::enrolment::{Agent, Application, Participant, Rotation};
use crate::id::{AgentId, ApplicationId, ExchangeId, NeedId, OfferingId, ParticipantId, TokenId, WebhookId};
use crate::listing::{Capacity, Need, Offering, Referral, Whole};
use crate::named_enum;
use crate::sadar::SignedManifest;
use crate::text::Text;
use crate::time::Timestamp;
use crate::version::RulesVersion;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ExchangeFact {
    #[serde(rename = "exchange.created")]
    Created(Arc<Genesis>),
    /// The exchange is up and has nothing else to say. A longer silence proves an outage.
    #[serde(rename = "exchange.heartbeat")]
    Heartbeat {},
    #[serde(rename = "exchange.resumed")]
    Resumed(Outage),
    /// The last event that the old key signs.
    #[serde(rename = "exchange.key_rotated")]
    KeyRotated { public_key: Box<PublicKey> },
    /// Chains that are proposed from here on run under this version, and so does all that is not a chain.
    #[serde(rename = "rules.adopted")]
    RulesAdopted { version: RulesVersion },
    #[serde(rename = "participant.enrolled")]
    ParticipantEnrolled(Arc<Participant>),
    /// Its record has earned it this tier.
    #[serde(rename = "participant.promoted")]
    ParticipantPromoted { participant_id: ParticipantId, trust_tier: TrustTier },
    #[serde(rename = "agent.enrolled")]
    AgentEnrolled(Arc<Agent>),
    #[serde(rename = "agent.rotated")]
    AgentRotated(Arc<Rotation>),
    /// `at` is in real time, as the token's life is.
    #[serde(rename = "token.revoked")]
    TokenRevoked { agent_id: AgentId, token_id: TokenId, reason: RevocationReason, at: Timestamp },
    #[serde(rename = "application.registered")]
    ApplicationRegistered(Arc<Application>),
    #[serde(rename = "application.removed")]
    ApplicationRemoved { client_id: ApplicationId },
    /// The kill switch. There is no way back: the agent's secret and key may be a thief's.
    #[serde(rename = "agent.suspended")]
    AgentSuspended { agent_id: AgentId, reason: Text<1000> },
    /// Every agent that the participant has at this point is suspended.
    #[serde(rename = "participant.suspended")]
    ParticipantSuspended { participant_id: ParticipantId, reason: Text<1000> },
    #[serde(rename = "clock.moved")]
    ClockMoved { now: Timestamp },
    /// In place of any with its id.
    #[serde(rename = "offering.registered")]
    OfferingRegistered {
        offering: Arc<Whole<Offering>>,
        /// How the exchange read the offering's words. Absent, see [`Offering::implied_capacity`].
        #[serde(skip_serializing_if = "Option::is_none")]
        capacity: Option<Capacity>,
    },
    #[serde(rename = "offering.removed")]
    OfferingRemoved { offering_id: OfferingId },
    /// In place of any with its id.
    #[serde(rename = "need.registered")]
    NeedRegistered { need: Arc<Whole<Need>> },
    #[serde(rename = "need.removed")]
    NeedRemoved { need_id: NeedId },
    #[serde(rename = "referral.made")]
    ReferralMade(Arc<Referral>),
    /// In place of the participant's last.
    #[serde(rename = "manifest.published")]
    ManifestPublished { participant_id: ParticipantId, manifest: Arc<SignedManifest> },
    #[serde(rename = "webhook.registered")]
    WebhookRegistered { webhook_id: WebhookId },
    #[serde(rename = "webhook.removed")]
    WebhookRemoved { webhook_id: WebhookId },
}

named_enum! {
    pub enum RevocationReason {
        /// Its holder gave it up.
        Requested = "requested",
        /// A code or a refresh token was used twice, so a thief may have it.
        Reused = "reused",
    }
}

/// What the first event fixes for the whole log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Genesis {
    pub exchange_id: ExchangeId,
    pub public_key: PublicKey,
    pub sandbox: bool,
    /// Where a sandbox's clock stands until it is moved. Absent, the clock follows real time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock: Option<Timestamp>,
}

/// A time in which nobody could act.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Outage {
    pub from: Timestamp,
    pub to: Timestamp,
}
