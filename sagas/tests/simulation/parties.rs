//! Simulated participants, brokers and arbiters. Mostly they do what the chain is waiting for. Sometimes they
//! object, and sometimes they send a random message.

use fastrand::Rng;
use sep_engine::chain::{Chain, Edge};
use sep_engine::rules::{Awaited, Wait};
use sep_engine::testing::{
    Patch as _, approver_of, bare, complete, confirm, dispute, escalate, impose, offer, pounds, respond,
    rule, signal, start, verdict,
};
use sep_events::event::Approval;
use sep_events::id::ParticipantId;
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::{Value, json};

use crate::proposals;

/// A sender and its message.
pub(crate) type Said = (String, Value);

pub(crate) fn pick<'a, T>(rng: &mut Rng, options: &'a [T]) -> &'a T {
    &options[rng.usize(..options.len())]
}

/// Returns the awaited party's answer to `wait`, or `None` if no message would end the wait.
pub(crate) fn answer(rng: &mut Rng, chain: &Chain, wait: &Wait, now: Timestamp) -> Option<Said> {
    let who = match &wait.on {
        Awaited::Participant { participant_id } => participant_id.as_str(),
        Awaited::Arbiter => "arbiter",
        _ => return None,
    };
    let edge = wait.edge_id.as_ref().map_or("", |id| id.as_str());
    // Paid edges are disputed more often, so that some payments get several refunds.
    let is_paid = chain.payments().any(|(paid, _)| paid.id().as_str() == edge);
    let message = match (wait.to, rng.u8(..100)) {
        ("confirm", 0) => confirm(who).with("/decision", "decline"),
        ("confirm", 1..4) => {
            confirm(who).with("/conditions", ["Weekdays only"]).with("/reply_to", chain.terms_message_id)
        }
        ("confirm", _) => confirm(who).with("/reply_to", chain.terms_message_id),
        ("start", _) => start(edge),
        ("deliver", _) => complete(edge),
        ("signal", 0..20) => signal(edge, "not_satisfied"),
        ("signal", 20..60) if is_paid => dispute(edge),
        ("signal", _) => signal(edge, "satisfied"),
        ("resolve_dispute", 0..50) => escalate(edge),
        ("resolve_dispute", _) => {
            let stance = pick(rng, &["statement", "redeliver", "redeliver", "concede", "withdraw"]);
            respond(edge, stance)
                .with("/redeliver_by", chain.updated_at.max(now).plus(TimeDelta::days(5)).date())
        }
        ("rule", 0..70) if is_paid => {
            rule(edge, "dismissed").with("/refund", json!({"amount": pounds(&rng.u32(1..300).to_string())}))
        }
        ("rule", 0..50) => rule(edge, pick::<&str>(rng, &["delivery_stands", "delivery_fails", "dismissed"])),
        ("rule", _) => {
            let refund = json!({"edge_id": pick(rng, &chain.edges).id(), "amount": pounds(&rng.u32(1..300).to_string())});
            rule(edge, pick::<&str>(rng, &["delivery_stands", "dismissed"])).with("/refund", refund)
        }
        ("offer_replacement", _) => replacements(rng, chain, now)?,
        ("answer_plan", 0..15) => {
            offer(pick::<&str>(rng, &["full_unwind", "full_unwind", "settle_externally"]))
        }
        ("answer_plan", chance) => {
            let goes_on = |edge: &&Edge| {
                edge.terms.provider_id.as_str() == who
                    && edge.is_unfinished()
                    && edge.payment.is_none()
                    && chance > 70
            };
            let edges: Vec<_> = chain.edges.iter().filter(goes_on).map(Edge::id).collect();
            let response = json!({"message_type": "CompensationResponse", "reply_to": chain.vote()?.plan.plan_id, "continue_edges": edges});
            response.with("/decision", if chance < 25 { "reject" } else { "accept" })
        }
        ("choose_plan", _) => {
            impose(pick::<&str>(rng, &["partial_complete", "full_unwind", "settle_externally", "no_action"]))
        }
        _ => return None,
    };
    Some((who.to_owned(), message))
}

/// Returns a broker's offer to replace the failed edges. Usually the payments move to the new provider with
/// the work, and sometimes the new date is far off.
fn replacements(rng: &mut Rng, chain: &Chain, now: Timestamp) -> Option<Value> {
    let failed = &chain.compensation.as_ref()?.failure.failed_edges;
    let (provider, moves_payments) = (pick(rng, &["d", "e", "e"]), rng.u8(..5) > 0);
    let has_failed =
        |party: &ParticipantId| failed.iter().any(|id| chain.edge(id).unwrap().terms.provider_id == *party);
    let is_replaced = |edge: &&Edge| {
        failed.contains(edge.id())
            || moves_payments && edge.payment.is_some() && has_failed(&edge.terms.provider_id)
    };
    let date =
        pick(rng, &[None, None, Some(20), Some(170)]).map(|days| now.plus(TimeDelta::days(days)).date());
    let replace = |edge: &Edge| {
        let replacement = json!({"edge_id": edge.id(), "provider_id": provider});
        date.into_iter().fold(replacement, |replacement, date| replacement.with("/latest_completion", date))
    };
    Some(
        offer("restructure")
            .with("/replacements", chain.edges.iter().filter(is_replaced).map(replace).collect::<Value>()),
    )
}

/// Returns the approver's decision, or `None` if the approver never answers.
pub(crate) fn decide(rng: &mut Rng, approval: &Approval) -> Option<Said> {
    let decision = match rng.u8(..100) {
        0..2 => return None,
        2..5 => "reject",
        _ => "approve",
    };
    Some((approver_of(approval.agent_id.participant().as_str()), verdict(approval.approval_id, decision)))
}

/// Returns random messages that no chain is waiting for. The rules refuse most of them.
pub(crate) fn mischief(rng: &mut Rng, chain: &Chain, now: Timestamp) -> Vec<Said> {
    let (who, edge) = (*pick(rng, &["a", "b", "c", "d"]), pick(rng, &chain.edges).id().as_str());
    let (who, message) = match rng.u8(..10) {
        0 => {
            return chain
                .terms
                .participants()
                .iter()
                .map(|party| (party.to_string(), bare("CancellationRequest")))
                .collect();
        }
        1 => ("broker", bare("ProposalWithdrawal")),
        2 => ("broker", proposals::random(rng, now)),
        3 | 4 => (who, bare("ParticipantWithdrawal")),
        5 | 6 => (who, dispute(edge)),
        7 => (who, start(edge)),
        8 => (who, complete(edge)),
        _ => (who, signal(edge, "satisfied")),
    };
    vec![(who.to_owned(), message)]
}
