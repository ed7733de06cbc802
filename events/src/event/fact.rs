//! The facts that events state. A variant's name on the wire is the event's `type`, and its
//! fields are the event's `data`.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::crypto::{Digest, PublicKey};
use crate::enrolment::{Agent, Participant};
use crate::id::{ChainId, EdgeId, ExchangeId, MessageId, OperationId, ParticipantId, PaymentId};
use crate::message::{DisputeType, Satisfaction};
use crate::money::Money;
use crate::named_enum;
use crate::payment::{Operation, PaymentRequest, Reference};
use crate::terms::Terms;
use crate::text::Text;
use crate::time::Timestamp;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fact {
    Exchange(ExchangeFact),
    Chain(ChainId, ChainFact),
}

impl Fact {
    pub fn chain_id(&self) -> Option<&ChainId> {
        match self {
            Self::Exchange(_) => None,
            Self::Chain(id, _) => Some(id),
        }
    }

    pub fn genesis(&self) -> Option<&Genesis> {
        match self {
            Self::Exchange(ExchangeFact::Created(genesis)) => Some(genesis),
            _ => None,
        }
    }
}

impl From<ExchangeFact> for Fact {
    fn from(fact: ExchangeFact) -> Self {
        Self::Exchange(fact)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ExchangeFact {
    #[serde(rename = "exchange.created")]
    Created(Arc<Genesis>),
    #[serde(rename = "participant.enrolled")]
    ParticipantEnrolled(Arc<Participant>),
    #[serde(rename = "agent.enrolled")]
    AgentEnrolled(Arc<Agent>),
    #[serde(rename = "clock.moved")]
    ClockMoved { now: Timestamp },
}

/// What the first event fixes for the whole log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Genesis {
    pub exchange_id: ExchangeId,
    pub public_key: PublicKey,
    pub sandbox: bool,
    /// Where a sandbox's clock stands until it is moved. Absent, the clock follows real time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ChainFact {
    #[serde(rename = "chain.proposed")]
    Proposed { broker_id: ParticipantId, terms_message_id: MessageId, terms: Arc<Terms> },
    #[serde(rename = "chain.confirmed")]
    Confirmed { participant_id: ParticipantId, terms_message_id: MessageId },
    /// A confirmation with conditions: new terms, which only their author has confirmed.
    #[serde(rename = "chain.amended")]
    Amended { participant_id: ParticipantId, terms_message_id: MessageId, conditions: Vec<Text<2000>> },
    #[serde(rename = "chain.declined")]
    Declined {
        reason: DeclineReason,
        #[serde(skip_serializing_if = "Option::is_none")]
        participant_id: Option<ParticipantId>,
    },
    #[serde(rename = "chain.committed")]
    Committed { terms_message_id: MessageId, commitment_hash: Digest },
    #[serde(rename = "chain.executing")]
    Executing {},
    #[serde(rename = "chain.completed")]
    Completed {},
    #[serde(rename = "chain.cancelled")]
    Cancelled { reason: CancelReason },

    #[serde(rename = "edge.started")]
    EdgeStarted { edge_id: EdgeId },
    #[serde(rename = "edge.delivered")]
    EdgeDelivered { edge_id: EdgeId },
    #[serde(rename = "edge.satisfied")]
    EdgeSatisfied {
        edge_id: EdgeId,
        /// Absent when silence satisfied the edge.
        #[serde(skip_serializing_if = "Option::is_none")]
        signal: Option<Satisfaction>,
    },
    #[serde(rename = "edge.disputed")]
    EdgeDisputed { edge_id: EdgeId, raised_by: ParticipantId, dispute_type: DisputeType },

    #[serde(rename = "payment.requested")]
    PaymentRequested(PaymentRequest),
    #[serde(rename = "payment.authorized")]
    PaymentAuthorized(PaymentReport),
    #[serde(rename = "payment.captured")]
    PaymentCaptured(PaymentReport),
    #[serde(rename = "payment.voided")]
    PaymentVoided(PaymentReport),
    #[serde(rename = "payment.declined")]
    PaymentDeclined(PaymentReport),
    #[serde(rename = "payment.pending")]
    PaymentPending(PaymentReport),
    #[serde(rename = "payment.requires_action")]
    PaymentRequiresAction(PaymentReport),
    #[serde(rename = "payment.failed")]
    PaymentFailed(PaymentReport),
    #[serde(rename = "payment.expired")]
    PaymentExpired { edge_id: EdgeId, payment_id: PaymentId },
}

impl ChainFact {
    pub fn opens_chain(&self) -> bool {
        matches!(self, Self::Proposed { .. })
    }

    /// The edge this fact is about, unless it is about the whole chain.
    pub fn edge_id(&self) -> Option<&EdgeId> {
        match self {
            Self::Proposed { .. }
            | Self::Confirmed { .. }
            | Self::Amended { .. }
            | Self::Declined { .. }
            | Self::Committed { .. }
            | Self::Executing {}
            | Self::Completed {}
            | Self::Cancelled { .. } => None,
            Self::EdgeStarted { edge_id }
            | Self::EdgeDelivered { edge_id }
            | Self::EdgeSatisfied { edge_id, .. }
            | Self::EdgeDisputed { edge_id, .. }
            | Self::PaymentExpired { edge_id, .. } => Some(edge_id),
            Self::PaymentRequested(request) => Some(&request.edge_id),
            Self::PaymentAuthorized(report)
            | Self::PaymentCaptured(report)
            | Self::PaymentVoided(report)
            | Self::PaymentDeclined(report)
            | Self::PaymentPending(report)
            | Self::PaymentRequiresAction(report)
            | Self::PaymentFailed(report) => Some(&report.edge_id),
        }
    }
}

named_enum! {
    pub enum DeclineReason {
        ParticipantDeclined = "participant_declined",
        DeadlinePassed = "deadline_passed",
    }
}

named_enum! {
    pub enum CancelReason {
        AuthorizationDeclined = "authorization_declined",
    }
}

/// What an adapter reported of one operation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PaymentReport {
    pub edge_id: EdgeId,
    pub payment_id: PaymentId,
    pub operation_id: OperationId,
    pub operation: Operation,
    pub amount: Money,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provider_reference: Option<Reference>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
}
