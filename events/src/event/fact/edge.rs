//! Facts about one edge, and its disputes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::crypto::Digest;
use crate::id::ParticipantId;
use crate::message::{DisputeType, Satisfaction};
use crate::named_enum;
use crate::time::{Date, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum EdgeFact {
    #[serde(rename = "edge.started")]
    Started {},
    /// Most of the time allowed for the edge has passed. If the edge is still late at `deadline`, the chain
    /// halts.
    #[serde(rename = "edge.warned")]
    Warned { warning: Delay, deadline: Timestamp },
    #[serde(rename = "edge.delivered")]
    Delivered {
        /// The hash of the deliverable. Present if the edge has acceptance checks.
        #[serde(skip_serializing_if = "Option::is_none")]
        deliverable_hash: Option<Digest>,
    },
    #[serde(rename = "edge.checked")]
    Checked {
        passed: bool,
        #[serde(skip_serializing_if = "Option::is_none")]
        output_hash: Option<Digest>,
    },
    #[serde(rename = "edge.satisfied")]
    Satisfied {
        /// The recipient's signal. Absent if the edge was satisfied by its checks, or by the recipient's
        /// silence.
        #[serde(skip_serializing_if = "Option::is_none")]
        signal: Option<Satisfaction>,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        by_check: bool,
    },
    #[serde(rename = "edge.disputed")]
    Disputed {
        raised_by: ParticipantId,
        dispute_type: DisputeType,
        /// True if a `not_satisfied` signal opened the dispute. The details may follow in a `DisputeRaised`.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        by_signal: bool,
    },
    /// A party has added a statement or evidence, perhaps with an offer of redelivery.
    #[serde(rename = "dispute.answered")]
    DisputeAnswered {
        participant_id: ParticipantId,
        #[serde(skip_serializing_if = "Option::is_none")]
        redeliver_by: Option<Date>,
    },
    #[serde(rename = "dispute.escalated")]
    DisputeEscalated { participant_id: ParticipantId },
    /// Unless it is escalated or ruled on, the dispute ends at `deadline`.
    #[serde(rename = "dispute.warned")]
    DisputeWarned { deadline: Timestamp },
    #[serde(rename = "dispute.closed")]
    DisputeClosed {
        resolution: Resolution,
        #[serde(skip_serializing_if = "Option::is_none")]
        redeliver_by: Option<Date>,
    },
}

named_enum! {
    pub enum Delay {
        NotStarted = "not_started",
        NotDelivered = "not_delivered",
    }
}

named_enum! {
    pub enum Resolution {
        /// Both parties agreed that the edge is to be delivered again.
        Redelivery = "redelivery",
        /// The dispute was dropped or dismissed, and the edge continues from where it was.
        Withdrawn = "withdrawn",
        /// The edge counts as satisfied.
        DeliveryStands = "delivery_stands",
        /// The provider lost.
        DeliveryFails = "delivery_fails",
        /// The dispute stayed open too long. Nobody is found at fault.
        Lapsed = "lapsed",
    }
}
