//! A party that wants the work without paying, or the money without working.

use fastrand::Rng;
use sep_engine::chain::{Chain, Edge, Stage};
use sep_engine::testing::{Patch as _, bare, confirm, dispute, escalate, offer, respond, signal, start};
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::{Value, json};

use crate::parties::{Said, pick};

/// Picks a move that `who` might gain by in the chain's current state. Returns `None` if there is none.
pub(crate) fn act(rng: &mut Rng, chain: &Chain, who: &str, now: Timestamp) -> Option<Said> {
    let own =
        chain.edges.iter().filter(|edge| edge.terms.parties().iter().any(|party| party.as_str() == who));
    let mut moves: Vec<_> = own.flat_map(|edge| on_edge(rng, edge, who, now)).collect();
    if chain.status.is_negotiating() && rng.u8(..8) == 0 {
        moves.push(confirm(who).with("/decision", "decline"));
    }
    if chain.is_on_course() && chain.edges.iter().any(|edge| edge.stage != Stage::NotStarted) {
        moves.push(bare("ParticipantWithdrawal"));
    }
    if let Some(vote) = chain.vote() {
        moves.push(json!({"message_type": "CompensationResponse", "reply_to": vote.plan.plan_id, "decision": "reject"}));
        moves.push(offer(pick::<&str>(rng, &["full_unwind", "settle_externally"])));
    }
    Some((who.to_owned(), rng.choice(moves)?))
}

fn on_edge(rng: &mut Rng, edge: &Edge, who: &str, now: Timestamp) -> Vec<Value> {
    let (id, is_provider) = (edge.id().as_str(), edge.terms.provider_id.as_str() == who);
    match edge.stage {
        Stage::NotStarted if is_provider => vec![start(id)],
        Stage::InProgress => vec![dispute(id)],
        Stage::Delivered => vec![dispute(id), signal(id, "not_satisfied")],
        Stage::Disputed => {
            let far_off = now.plus(TimeDelta::days(*pick(rng, &[30, 300]))).date();
            let offered = edge.dispute.as_ref().and_then(|dispute| dispute.redelivery_offer.as_ref());
            let redeliver =
                respond(id, "redeliver").with("/redeliver_by", offered.map_or(far_off, |(_, date)| *date));
            vec![respond(id, "withdraw"), redeliver, escalate(id)]
        }
        _ => Vec::new(),
    }
}
