//! Disputes. A dispute stays open when its chain halts or fails, so that a ruling can still order a refund.

pub(super) mod escalate;
pub(super) mod raise;
pub(super) mod respond;
pub(super) mod ruling;

use sep_events::event::{ChainFact, EdgeFact, Resolution};
use sep_events::id::EdgeId;
use sep_events::refusal::Refusal;

use super::turn::{Role, Turn};
use crate::chain::{Dispute, Edge};

fn disputed<'a>(turn: &Turn<'a>, id: &EdgeId, role: Role) -> Result<(&'a Edge, &'a Dispute), Refusal> {
    let edge = turn.edge(id, role)?;
    Ok((edge, edge.open_dispute().ok_or_else(|| turn.wrong_stage(edge, "disputed"))?))
}

fn close(edge: &Edge, resolution: Resolution) -> ChainFact {
    ChainFact::Edge(edge.id().clone(), EdgeFact::DisputeClosed { resolution, redeliver_by: None })
}
