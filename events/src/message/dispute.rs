//! Raising a dispute, and bringing it to an end.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::id::EdgeId;
use crate::money::Money;
use crate::named_enum;
use crate::text::{Text, Uri};
use crate::time::Date;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct DisputeRaised {
    pub edge_id: EdgeId,
    pub dispute_type: DisputeType,
    pub description: Text<2000>,
    pub evidence: Option<Vec<DisputeEvidence>>,
    pub requested_resolution: Option<Text<1000>>,
    pub willing_to_mediate: Option<bool>,
}

named_enum! {
    pub enum DisputeType {
        NonDelivery = "non_delivery",
        PartialDelivery = "partial_delivery",
        QualityMismatch = "quality_mismatch",
        TimingViolation = "timing_violation",
        ScopeDispute = "scope_dispute",
        Other = "other",
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct DisputeEvidence {
    pub evidence_type: String,
    pub description: String,
    pub url: Option<Uri>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct DisputeResponse {
    pub edge_id: EdgeId,
    pub response: Stance,
    pub description: Option<Text<2000>>,
    pub evidence: Option<Vec<DisputeEvidence>>,
    pub redeliver_by: Option<Date>,
}

named_enum! {
    pub enum Stance {
        /// Only adds a description or evidence.
        Statement = "statement",
        /// Offers, or agrees to, a new delivery by a date.
        Redeliver = "redeliver",
        Concede = "concede",
        Withdraw = "withdraw",
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct DisputeEscalation {
    pub edge_id: EdgeId,
    pub description: Option<Text<2000>>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct DisputeRuling {
    pub edge_id: EdgeId,
    pub ruling: Ruling,
    pub description: Text<2000>,
    pub refund: Option<Refund>,
}

named_enum! {
    pub enum Ruling {
        DeliveryStands = "delivery_stands",
        DeliveryFails = "delivery_fails",
        Dismissed = "dismissed",
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Refund {
    /// The monetary edge whose payment is refunded. The default is the disputed edge.
    pub edge_id: Option<EdgeId>,
    pub amount: Money,
}
