//! The facts that events state. A variant's name on the wire is the event's `type`, and its
//! fields are the event's `data`, beside the ids of the chain, edge and payment it is about.

mod approval;
mod compensation;
mod edge;
mod exchange;
mod lifecycle;
mod payment;

use serde::{Deserialize, Serialize};

pub use self::approval::{Approval, ApprovalFact, ApprovalReason, ApprovalType};
pub use self::compensation::{AdoptedBy, CompensationFact, Plan};
pub use self::edge::{Delay, EdgeFact, Resolution};
pub use self::exchange::{ExchangeFact, Genesis, Outage, RevocationReason};
pub use self::lifecycle::{CancelReason, DeclineReason, Failure, FailureReason, LifecycleFact, Obstacle};
pub use self::payment::{AttentionReason, PaymentFact, PaymentReport, Reversal};
use crate::id::{ChainId, EdgeId, PaymentId};
pub use crate::message::Strategy;
use crate::version::RulesVersion;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fact {
    Exchange(ExchangeFact),
    Chain(ChainId, ChainFact),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ChainFact {
    Lifecycle(LifecycleFact),
    Edge(EdgeId, EdgeFact),
    Payment(PaymentKey, Box<PaymentFact>),
    Compensation(CompensationFact),
    Approval(ApprovalFact),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PaymentKey {
    pub edge_id: EdgeId,
    pub payment_id: PaymentId,
}

impl Fact {
    pub fn chain_id(&self) -> Option<&ChainId> {
        match self {
            Self::Exchange(_) => None,
            Self::Chain(id, _) => Some(id),
        }
    }

    /// Returns the version of the rules that this fact adopts, or that it proposes a chain under.
    pub fn rules(&self) -> Option<RulesVersion> {
        match self {
            Self::Exchange(ExchangeFact::RulesAdopted { version }) => Some(*version),
            Self::Chain(_, ChainFact::Lifecycle(LifecycleFact::Proposed { rules, .. })) => Some(*rules),
            _ => None,
        }
    }

    pub fn genesis(&self) -> Option<&Genesis> {
        match self {
            Self::Exchange(ExchangeFact::Created(genesis)) => Some(genesis),
            _ => None,
        }
    }

    pub fn approval(&self) -> Option<&ApprovalFact> {
        match self {
            Self::Chain(_, ChainFact::Approval(fact)) => Some(fact),
            _ => None,
        }
    }

    pub fn payment(&self) -> Option<&PaymentFact> {
        match self {
            Self::Chain(_, ChainFact::Payment(_, fact)) => Some(fact),
            _ => None,
        }
    }
}

impl ChainFact {
    pub fn opens_chain(&self) -> bool {
        matches!(self, Self::Lifecycle(LifecycleFact::Proposed { .. }))
    }

    /// Returns the edge that this fact is about, or `None` if it is about the whole chain.
    pub fn edge_id(&self) -> Option<&EdgeId> {
        match self {
            Self::Edge(edge_id, _) | Self::Payment(PaymentKey { edge_id, .. }, _) => Some(edge_id),
            Self::Lifecycle(_) | Self::Compensation(_) | Self::Approval(_) => None,
        }
    }
}

impl From<ExchangeFact> for Fact {
    fn from(fact: ExchangeFact) -> Self {
        Self::Exchange(fact)
    }
}

impl From<LifecycleFact> for ChainFact {
    fn from(fact: LifecycleFact) -> Self {
        Self::Lifecycle(fact)
    }
}

impl From<CompensationFact> for ChainFact {
    fn from(fact: CompensationFact) -> Self {
        Self::Compensation(fact)
    }
}

impl From<ApprovalFact> for ChainFact {
    fn from(fact: ApprovalFact) -> Self {
        Self::Approval(fact)
    }
}
