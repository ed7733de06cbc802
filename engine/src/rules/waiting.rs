//! Who a chain is waiting for. A chain that is not closed always has someone, or a date.

use schemars::JsonSchema;
use sep_events::id::{EdgeId, ParticipantId, Rail};
use sep_events::payment::{FailedSide, Operation};
use sep_events::time::Timestamp;
use serde::Serialize;

use super::payment::accounts::is_yet_to_start;
use super::progress::next_public_deadline;
use super::progress::schedule::countdown;
use super::{has_payment_due, party_to_escalate};
use crate::chain::{Chain, Edge, Payment, Phase, Stage};
use crate::rules::involvement::Involvement as _;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Wait {
    #[serde(flatten)]
    pub on: Awaited,
    /// The action that is awaited, as a verb such as `confirm` or `deliver`.
    pub to: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edge_id: Option<EdgeId>,
    /// Why the chain cannot go on as it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(tag = "on", rename_all = "snake_case")]
pub enum Awaited {
    Participant {
        participant_id: ParticipantId,
    },
    Adapter {
        rail: Rail,
    },
    Arbiter,
    Checker,
    Operator,
    /// The exchange itself will act next, at the time `at` if that is given.
    Exchange {
        #[serde(skip_serializing_if = "Option::is_none")]
        at: Option<Timestamp>,
    },
}

pub fn waits(chain: &Chain) -> Vec<Wait> {
    if let Some(((on, to), reason)) = blocker(chain) {
        return vec![Wait { on, to, edge_id: None, reason: Some(reason) }];
    }
    let mut waits: Vec<_> = for_the_chain(chain)
        .into_iter()
        .map(|(on, to)| Wait { on, to, edge_id: None, reason: None })
        .collect();
    waits.extend(chain.missing_accounts.iter().filter(|_| is_yet_to_start(chain)).map(|missing| {
        let (on, to) = party(&missing.participant_id, "register_account");
        let reason = format!("it has no usable account for {} on the rail {}", missing.purpose, missing.rail);
        Wait { on, to, edge_id: None, reason: Some(reason) }
    }));
    for edge in &chain.edges {
        let of_payment = edge.payment.as_deref().and_then(|payment| for_payment(edge, payment));
        waits.extend(
            for_edge(chain, edge)
                .into_iter()
                .chain(for_work(chain, edge))
                .chain(of_payment)
                .map(|(on, to)| Wait { on, to, edge_id: Some(edge.id().clone()), reason: None }),
        );
    }
    let at = next_public_deadline(chain);
    if waits.is_empty() && (at.is_some() || has_payment_due(chain)) {
        waits.push(Wait {
            on: Awaited::Exchange { at: at.filter(|_| !has_payment_due(chain)) },
            to: "proceed",
            edge_id: None,
            reason: None,
        });
    }
    waits
}

/// Returns whether the chain is set aside, or has a dispute that will soon lapse for lack of a ruling.
pub fn needs_operator(chain: &Chain) -> bool {
    chain.set_aside.is_some() || chain.edges.iter().any(is_about_to_lapse)
}

fn is_about_to_lapse(edge: &Edge) -> bool {
    edge.open_dispute().is_some_and(|dispute| dispute.warned && party_to_escalate(edge, dispute).is_none())
}

fn blocker(chain: &Chain) -> Option<(Wanted, String)> {
    if let Some(set_aside) = &chain.set_aside {
        return Some(((Awaited::Operator, "resume_chain"), set_aside.reason.clone()));
    }
    let obstacle = chain.obstacle.as_ref().filter(|_| chain.status.is_negotiating())?;
    Some((party(&chain.broker_id, "revise"), obstacle.to_string()))
}

type Wanted = (Awaited, &'static str);

fn party(id: &ParticipantId, to: &'static str) -> Wanted {
    (Awaited::Participant { participant_id: id.clone() }, to)
}

fn for_the_chain(chain: &Chain) -> Vec<Wanted> {
    match chain.phase() {
        None if chain.status.is_negotiating() => {
            let unconfirmed =
                chain.terms.participants().into_iter().filter(|id| !chain.confirmations.contains_key(id));
            unconfirmed.map(|id| party(id, "confirm")).collect()
        }
        Some(Phase::Replacing) => vec![party(&chain.broker_id, "offer_replacement")],
        Some(Phase::Voting(vote)) => vote.awaited().map(|id| party(id, "answer_plan")).collect(),
        Some(Phase::Arbitration) => vec![(Awaited::Arbiter, "choose_plan")],
        _ => Vec::new(),
    }
}

fn for_edge(chain: &Chain, edge: &Edge) -> Vec<Wanted> {
    let [provider, recipient] = edge.terms.parties();
    let mut wanted = match (edge.stage, edge.open_dispute()) {
        (_, Some(dispute)) if dispute.is_escalated() => vec![(Awaited::Arbiter, "rule")],
        (_, Some(_)) => vec![party(provider, "resolve_dispute"), party(recipient, "resolve_dispute")],
        _ if !chain.is_judging() => Vec::new(),
        _ if edge.awaited_check().is_some() => vec![(Awaited::Checker, "check")],
        (Stage::Delivered, _) => vec![party(recipient, "signal")],
        _ => Vec::new(),
    };
    wanted.extend(is_about_to_lapse(edge).then_some((Awaited::Operator, "get_a_ruling")));
    wanted
}

fn for_work(chain: &Chain, edge: &Edge) -> Option<Wanted> {
    let is_running =
        edge.owes_work() && countdown(chain, edge).is_some_and(|clock| chain.changed_at < clock.deadline);
    is_running.then(|| {
        party(&edge.terms.provider_id, if edge.stage == Stage::NotStarted { "start" } else { "deliver" })
    })
}

fn for_payment(edge: &Edge, payment: &Payment) -> Option<Wanted> {
    let payer = &edge.terms.recipient_id;
    match &payment.in_flight {
        _ if !payment.attention.is_empty() => Some((Awaited::Operator, "attend_to_payment")),
        _ if payment.awaits_payer() => Some(party(payer, "authorize_payment")),
        _ if payment.awaits_payee() => Some(party(&edge.terms.provider_id, "authorize_refund")),
        Some(flight) => Some((
            Awaited::Adapter { rail: payment.settlement.protocol.rail.clone() },
            flight.request.operation.as_str(),
        )),
        None if payment.has_open_reversal() && payment.refund_owed().is_some() && !payment.dismissed => {
            Some((Awaited::Adapter { rail: payment.settlement.protocol.rail.clone() }, "report_chargeback"))
        }
        None => {
            let mut declined = [Operation::Authorize, Operation::Capture]
                .into_iter()
                .filter_map(|operation| payment.declines.get(&operation));
            Some(match declined.next().filter(|_| !payment.is_at_rest())?.side {
                FailedSide::Payer => party(payer, "mend_payment"),
                FailedSide::Payee => party(&edge.terms.provider_id, "mend_payment"),
                FailedSide::Rail => (Awaited::Operator, "attend_to_payment"),
            })
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{Given, Patch as _, confirm, dispute, escalate, hybrid, ring};

    #[test]
    fn each_stage_names_who_is_awaited() {
        let on = |id: &str, to: &str| json!({"on": "participant", "participant_id": id, "to": to});
        let one_left = || Given::an_executing_ring().and_satisfied("bc").and_satisfied("ca");
        let cases = vec![
            (Given::a_proposed_ring().and("a", confirm("a")).and("c", confirm("c")), on("b", "confirm")),
            (
                Given::committed(hybrid()).and_the_saga_ran(),
                json!({"on": "adapter", "rail": "acme", "to": "authorize", "edge_id": "pay"}),
            ),
            (
                Given::committed(ring().with("/timing/execution_window/start", "2026-02-12")),
                json!({"on": "exchange", "at": "2026-02-12T00:00:00Z", "to": "proceed"}),
            ),
            (one_left(), on("a", "start").with("/edge_id", "ab")),
            (
                one_left().and_delivered("ab").and("b", dispute("ab")).and("a", escalate("ab")),
                json!({"on": "arbiter", "to": "rule", "edge_id": "ab"}),
            ),
        ];
        for (given, expected) in cases {
            assert_eq!(json!(waits(given.chain())), json!([expected]));
        }
        assert_eq!(waits(one_left().and_satisfied("ab").chain()), []);
    }
}
