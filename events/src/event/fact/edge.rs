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
    /// Most of the edge's time has gone. At `deadline` the chain will fail.
    #[serde(rename = "edge.warned")]
    Warned { warning: Delay, deadline: Timestamp },
    #[serde(rename = "edge.delivered")]
    Delivered {
        /// Present if the edge has acceptance checks.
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
        /// Absent when silence or its checks satisfied the edge.
        #[serde(skip_serializing_if = "Option::is_none")]
        signal: Option<Satisfaction>,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        by_check: bool,
    },
    #[serde(rename = "edge.disputed")]
    Disputed {
        raised_by: ParticipantId,
        dispute_type: DisputeType,
        /// Opened by `not_satisfied`, with the details perhaps to follow.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        by_signal: bool,
    },
    /// A party's statement or evidence, perhaps with an offer of redelivery.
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
        /// The dispute was dropped or dismissed, and the edge goes on where it was.
        Withdrawn = "withdrawn",
        /// The edge counts as satisfied.
        DeliveryStands = "delivery_stands",
        /// The provider lost.
        DeliveryFails = "delivery_fails",
        /// It stayed open too long. Nobody is found at fault.
        Lapsed = "lapsed",
    }
}
