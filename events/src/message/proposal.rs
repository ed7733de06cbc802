//! `ChainProposal`, as a broker writes it. The rules turn it into [`Terms`](crate::terms::Terms).

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Unchecked;
use crate::acceptance::Acceptance;
use crate::id::{EdgeId, NeedId, OfferingId, ParticipantId};
use crate::money::Money;
use crate::named_enum;
use crate::payment::Reference;
use crate::terms::{EdgeType, Timing};
use crate::text::Text;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Proposal {
    pub edges: Vec<ProposedEdge>,
    pub timing: Timing,
    pub match_rationale: MatchRationale,
    #[serde(default)]
    pub metadata: Metadata,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ProposedEdge {
    pub edge_id: EdgeId,
    #[serde(default)]
    pub edge_type: EdgeType,
    pub provider_id: ParticipantId,
    pub recipient_id: ParticipantId,
    pub offering_id: OfferingId,
    pub offering_summary: Option<Text<500>>,
    pub dependencies: Option<Vec<EdgeId>>,
    pub settlement: Option<ProposedSettlement>,
    /// How much of a registered offering the edge books. The default is all that is left.
    #[serde(rename = "sep:quantity")]
    #[schemars(with = "Option<crate::listing::Quantity>")]
    pub quantity: Option<Unchecked>,
    #[serde(rename = "sep:need_id")]
    pub need_id: Option<NeedId>,
    #[serde(rename = "sep:acceptance")]
    pub acceptance: Option<Arc<Acceptance>>,
    /// When a monetary edge's payment is captured.
    #[serde(rename = "sep:capture")]
    #[schemars(with = "Option<crate::terms::Capture>")]
    pub capture: Option<Unchecked>,
    /// What an edge that is not monetary is worth, for the parties' accounts. No money moves.
    #[serde(rename = "sep:value")]
    #[schemars(with = "Option<Money>")]
    pub value: Option<Unchecked>,
}

/// How an edge is paid for. Only a monetary edge needs these fields; any other edge may name any protocol, or
/// none.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct ProposedSettlement {
    pub protocol: Option<String>,
    pub amount: Option<Money>,
    pub payment_reference: Option<Reference>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct MatchRationale {
    pub algorithm_version: Option<String>,
    pub match_score: Option<Score>,
    pub key_matches: Option<Vec<String>>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(try_from = "f64")]
pub struct Score(pub f64);

impl TryFrom<f64> for Score {
    type Error = &'static str;

    fn try_from(score: f64) -> Result<Self, Self::Error> {
        if (0.0..=1.0).contains(&score) { Ok(Self(score)) } else { Err("expected a number from 0 to 1") }
    }
}

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct Metadata {
    pub proposed_by: Option<ProposedBy>,
    pub includes_physical_goods: Option<bool>,
    pub geographic_span: Option<Vec<String>>,
}

named_enum! {
    pub enum ProposedBy {
        Algorithm = "algorithm",
        Participant = "participant",
        Broker = "broker",
    }
}
