//! What a party does in a chain, and the exchange's answer.

use sep_events::action::{Arguments, Verb};
use sep_events::json::to_value;
pub use sep_events::message::{DisputeType, Satisfaction};
use serde::{Deserialize, Serialize};

use super::{Date, Digest, MessageId};
use crate::{ChainId, EdgeId, Error, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "action", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Act {
    /// Agrees to the terms that have this hash, and to no others.
    Confirm {
        terms_hash: Digest,
        condition: Option<String>,
    },
    Counter {
        about_edge: EdgeId,
        modification: String,
    },
    Decline {
        reason: Option<String>,
    },
    WithdrawProposal {
        reason: Option<String>,
    },
    Start {
        edge_id: EdgeId,
        notes: Option<String>,
    },
    Deliver {
        edge_id: EdgeId,
        deliverable_hash: Option<Digest>,
        notes: Option<String>,
    },
    Signal {
        edge_id: EdgeId,
        signal: Satisfaction,
        feedback: Option<String>,
    },
    Dispute {
        edge_id: EdgeId,
        dispute_type: DisputeType,
        description: String,
        requested_resolution: Option<String>,
    },
    AnswerDispute {
        edge_id: EdgeId,
        description: String,
    },
    AgreeRedelivery {
        edge_id: EdgeId,
        redeliver_by: Date,
        description: Option<String>,
    },
    Escalate {
        edge_id: EdgeId,
        description: Option<String>,
    },
    Concede {
        edge_id: EdgeId,
        description: Option<String>,
    },
    WithdrawDispute {
        edge_id: EdgeId,
        description: Option<String>,
    },
    AcceptPlan {
        plan_id: MessageId,
        continue_edges: Vec<EdgeId>,
    },
    RejectPlan {
        plan_id: MessageId,
        description: Option<String>,
    },
    CounterPlan {
        plan_id: MessageId,
        strategy: CounterStrategy,
        description: Option<String>,
    },
    Cancel {
        reason: Option<String>,
    },
    Withdraw {
        reason: Option<String>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CounterStrategy {
    FullUnwind,
    SettleExternally,
}

impl Act {
    pub(super) fn split(&self) -> Result<(Verb, Arguments), Error> {
        #[derive(Deserialize)]
        struct Parts {
            action: Verb,
            #[serde(flatten)]
            arguments: Arguments,
        }
        Parts::deserialize(to_value(self))
            .map(|parts| (parts.action, parts.arguments))
            .map_err(Error::invalid)
    }
}

/// Something that the exchange would accept from this agent now.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct OpenAction {
    /// The name of an [`Act`], such as `accept_plan`, or `restructure`.
    pub action: String,
    pub chain_id: ChainId,
    pub edge_id: Option<EdgeId>,
    pub is_awaited: bool,
    pub deadline: Option<Timestamp>,
    pub terms_hash: Option<Digest>,
    pub plan_id: Option<MessageId>,
}

/// The answer to a message that was not refused.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Acknowledgment {
    pub original_message_id: MessageId,
    /// A dry run has none.
    pub receipt: Option<Receipt>,
    /// It is there if the message waits for an approver.
    pub approval_id: Option<MessageId>,
    #[serde(default)]
    pub warnings: Vec<Warning>,
}

/// Where a message is in the log.
#[derive(Clone, Copy, Debug, Deserialize)]
#[non_exhaustive]
pub struct Receipt {
    pub sequence: u64,
    pub hash: Digest,
}

/// Something that was accepted, but is probably not what was meant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    pub code: String,
    pub message: String,
}
