//! The messages in a participant's inbox. Each is a function of the log, and is signed when it is read.

use schemars::JsonSchema;
use sep_engine::chain::Chain;
use sep_events::authority::TrustTier;
use sep_events::event::{
    ChainFact, CompensationFact, EdgeFact, ExchangeFact, Fact, LifecycleFact, PaymentFact, Recorded,
};
use sep_events::id::{ChainId, ParticipantId};
use sep_events::message::MessageType;
use sep_events::outgoing::OutgoingHeader;
use sep_events::prose::{Lookup, Reveal};
use serde::Serialize;

use super::failure::ChainFailure;
use super::health::HealthCheck;
use super::milestones::{ChainCommitment, ChainCompletion, PaymentCompletion};
use super::relay::Relayed;

/// A message for a participant, signed by the exchange.
#[derive(Debug, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum InboxMessage {
    Relayed(Relayed),
    Notice(Box<Notice>),
}

/// A message that the exchange itself wrote, and did not relay from a participant.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Notice {
    #[serde(flatten)]
    header: OutgoingHeader,
    #[serde(flatten)]
    body: Body,
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(tag = "message_type")]
enum Body {
    ChainCommitment(InChain<ChainCommitment>),
    ChainCompletion(InChain<ChainCompletion>),
    ChainFailure(InChain<ChainFailure>),
    ExecutionCompletion(InChain<PaymentCompletion>),
    HealthCheck(InChain<HealthCheck>),
    /// The participant's trust tier has changed. This message is an extension to the protocol,
    /// and belongs to no chain.
    TrustTierChange {
        participant_id: ParticipantId,
        trust_tier: TrustTier,
    },
}

#[derive(Debug, Serialize, JsonSchema)]
#[schemars(rename = "{T}Notice")]
struct InChain<T> {
    chain_id: ChainId,
    /// The same value as `chain_id`.
    correlation_id: ChainId,
    #[serde(flatten)]
    fields: T,
}

impl<T> InChain<T> {
    fn new(chain: &Chain, fields: T) -> Self {
        Self { chain_id: chain.id.clone(), correlation_id: chain.id.clone(), fields }
    }
}

impl Notice {
    /// Returns the message about an event, given the chain as that event left it.
    pub(crate) fn about_chain(recorded: &Recorded, chain: &Chain) -> Option<Self> {
        let Fact::Chain(_, fact) = &recorded.event.fact else { return None };
        let failed = |failure| Body::ChainFailure(InChain::new(chain, failure));
        let ended = |reason| failed(ChainFailure::before_execution(chain, reason));
        let captured = |edge| {
            let completion = PaymentCompletion::of(chain.edge(edge)?, recorded.event.time)?;
            Some(Body::ExecutionCompletion(InChain::new(chain, completion)))
        };
        let body = match fact {
            ChainFact::Lifecycle(
                LifecycleFact::Committed { commitment_hash, .. }
                | LifecycleFact::Restructured { commitment_hash, .. },
            ) => Body::ChainCommitment(InChain::new(chain, ChainCommitment::of(chain, *commitment_hash))),
            ChainFact::Lifecycle(LifecycleFact::Completed {}) => {
                Body::ChainCompletion(InChain::new(chain, ChainCompletion::of(chain)))
            }
            ChainFact::Lifecycle(LifecycleFact::Revised { .. }) => ended("removed_by_revision"),
            ChainFact::Lifecycle(LifecycleFact::Declined { reason, .. }) => ended(reason.as_str()),
            ChainFact::Lifecycle(LifecycleFact::Cancelled { reason }) => ended(reason.as_str()),
            ChainFact::Lifecycle(LifecycleFact::Failed { .. } | LifecycleFact::Credited { .. })
            | ChainFact::Compensation(CompensationFact::Proposed(_)) => {
                failed(ChainFailure::after_halt(chain)?)
            }
            ChainFact::Edge(id, EdgeFact::Delivered { .. }) => captured(id)?,
            ChainFact::Payment(key, fact) if matches!(**fact, PaymentFact::Captured(_)) => {
                captured(&key.edge_id)?
            }
            other => Body::HealthCheck(InChain::new(chain, HealthCheck::of(chain, other)?)),
        };
        let mut notice = Self::new(recorded, body);
        // A party answers a plan by replying to the message that carried it, so the two share an id.
        if let Body::ChainFailure(InChain { fields, .. }) = &notice.body
            && let Some(plan_id) = fields.plan_id()
        {
            notice.header.message_id = plan_id;
        }
        Some(notice)
    }

    /// Returns the message about a promotion, or `None` if the event is not one.
    pub(crate) fn about_promotion(recorded: &Recorded) -> Option<Self> {
        let Fact::Exchange(ExchangeFact::ParticipantPromoted { participant_id, trust_tier }) =
            &recorded.event.fact
        else {
            return None;
        };
        Some(Self::new(
            recorded,
            Body::TrustTierChange { participant_id: participant_id.clone(), trust_tier: *trust_tier },
        ))
    }

    fn new(recorded: &Recorded, body: Body) -> Self {
        let kind = match body {
            Body::ChainCommitment(_) => MessageType::ChainCommitment,
            Body::ChainCompletion(_) => MessageType::ChainCompletion,
            Body::ChainFailure(_) => MessageType::ChainFailure,
            Body::ExecutionCompletion(_) => MessageType::ExecutionCompletion,
            Body::HealthCheck(_) | Body::TrustTierChange { .. } => MessageType::HealthCheck,
        };
        Self { header: OutgoingHeader::about_event(kind, recorded.head.hash, recorded.event.time), body }
    }
}

impl Reveal for InboxMessage {
    fn reveal(&mut self, texts: &mut Lookup) {
        match self {
            Self::Relayed(relayed) => relayed.reveal(texts),
            // A commitment's agreement keeps its references, because its hash is the commitment.
            Self::Notice(_) => {}
        }
    }
}

impl From<Notice> for InboxMessage {
    fn from(notice: Notice) -> Self {
        Self::Notice(Box::new(notice))
    }
}
