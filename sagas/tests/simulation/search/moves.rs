//! The moves that anyone can make in a state. The rules refuse most of them.
//!
//! The search leaves out messages that only add words, such as a statement or a counter-proposal, and
//! messages from someone who is no party to the edge.

use std::collections::HashMap;
use std::rc::Rc;

use sep_engine::chain::{Chain, Edge, Payment, Phase};
use sep_engine::rules::Involvement as _;
use sep_engine::testing::{
    CHAIN, CHECKER, Patch as _, adapter_of, admit, approver_of, bare, complete, confirm, deliver, dispute,
    escalate, impose, judge, offer, respond, rule, signal, start, suspend, verdict,
};
use sep_engine::{Command, Request};
use sep_events::event::Approval;
use sep_events::id::{EdgeId, ParticipantId};
use sep_events::payment::Operation;
use sep_events::time::{TimeDelta, Timestamp};
use serde_json::{Value, json};

use super::node::{Node, by_operator};
use super::worlds::{STAND_IN, World};

/// Dates for a redelivery or a replacement: soon after the window, and as late as a message may name.
const DATES: [&str; 2] = ["2026-04-01", "2027-02-01"];
/// Later than any world's latest end.
const DOOMSDAY: &str = "2030-01-01T00:00:00Z";

const FAIR: bool = false;
const MISCHIEF: bool = true;

#[derive(Clone)]
pub(super) struct Move {
    pub label: Rc<str>,
    pub command: Rc<Command>,
    pub is_mischief: bool,
}

/// Generates moves. It caches each signed message, because signing costs far more than deciding.
pub(super) struct Moves<'a> {
    pub world: &'a World,
    signed: HashMap<(String, String), Move>,
    on_edge: HashMap<(EdgeId, ParticipantId), Vec<Move>>,
}

impl<'a> Moves<'a> {
    pub(super) fn of(world: &'a World) -> Self {
        Self { world, signed: HashMap::new(), on_edge: HashMap::new() }
    }

    pub(super) fn open_to(&mut self, node: &Node) -> Vec<Move> {
        let chain = node.chain();
        if chain.is_closed() {
            return Vec::new();
        }
        let mut moves =
            vec![unsigned("the saga runs", Command::AdvancePayments(CHAIN.parse().unwrap()), FAIR)];
        for (held, _) in &chain.approvals {
            moves.extend(["approve", "reject"].map(|decision| self.verdict(held, decision)));
        }
        if chain.status.is_negotiating() {
            moves.extend(self.negotiate(chain));
        } else if self.world.ends_at_commitment {
            return Vec::new();
        } else {
            for edge in &chain.edges {
                moves.extend(self.work_on(edge));
                moves.extend(self.accept_redelivery(edge));
                moves.extend(edge.payment.iter().flat_map(|payment| self.settle(payment)));
            }
            moves.extend(self.compensate(chain));
        }
        if !node.is_paying() {
            moves.extend(wait(node));
        }
        moves
    }

    pub(super) fn verdict(&mut self, held: &Approval, decision: &str) -> Move {
        let approver = approver_of(held.agent_id.participant().as_str());
        self.say(&approver, verdict(held.approval_id, decision), decision == "reject")
    }

    fn negotiate(&mut self, chain: &Chain) -> Vec<Move> {
        let mut moves = vec![self.say("broker", bare("ProposalWithdrawal"), MISCHIEF)];
        for (number, revision) in self.world.revisions.iter().enumerate() {
            let label = format!("broker: revision {number}").into();
            moves.push(Move { label, ..self.say("broker", revision.clone(), MISCHIEF) });
        }
        for party in chain.terms.participants().into_iter().map(ParticipantId::as_str) {
            let confirmation = confirm(party).with("/reply_to", chain.terms_message_id);
            moves.extend([
                self.say(party, confirmation.clone(), FAIR),
                self.say(party, confirm(party), MISCHIEF),
                self.say(party, confirmation.clone().with("/decision", "decline"), MISCHIEF),
                self.say(party, confirmation.with("/conditions", ["Weekdays only"]), MISCHIEF),
                unsigned(
                    &format!("the agent of {party} is suspended"),
                    by_operator(suspend(&format!("agent:bot@{party}"))),
                    MISCHIEF,
                ),
            ]);
        }
        moves
    }

    fn work_on(&mut self, edge: &Edge) -> Vec<Move> {
        let key = (edge.id().clone(), edge.terms.provider_id.clone());
        if !self.on_edge.contains_key(&key) {
            let moves = self.sign_for(edge);
            self.on_edge.insert(key.clone(), moves);
        }
        self.on_edge[&key].clone()
    }

    fn sign_for(&mut self, edge: &Edge) -> Vec<Move> {
        let (id, [provider, recipient]) =
            (edge.id().as_str(), edge.terms.parties().map(ParticipantId::as_str));
        let has_checks = edge.terms.acceptance.is_some();
        let mut said = vec![
            (provider, start(id), FAIR),
            (provider, if has_checks { deliver("work") } else { complete(id) }, FAIR),
            (recipient, signal(id, "satisfied"), FAIR),
            (recipient, signal(id, "not_satisfied"), MISCHIEF),
        ];
        if has_checks {
            said.extend([(CHECKER, judge("work", true), FAIR), (CHECKER, judge("work", false), MISCHIEF)]);
        }
        for party in [provider, recipient] {
            said.extend([(party, dispute(id), MISCHIEF), (party, escalate(id), FAIR)]);
            said.extend(["concede", "withdraw"].map(|stance| (party, respond(id, stance), MISCHIEF)));
            said.extend(
                DATES.map(|date| (party, respond(id, "redeliver").with("/redeliver_by", date), MISCHIEF)),
            );
            said.extend(
                ["ParticipantWithdrawal", "CancellationRequest"].map(|kind| (party, bare(kind), MISCHIEF)),
            );
        }
        said.extend(
            ["delivery_stands", "delivery_fails", "dismissed"]
                .map(|ruling| ("arbiter", rule(id, ruling), FAIR)),
        );
        if let Some(settlement) = &edge.terms.settlement {
            said.push((
                "arbiter",
                rule(id, "delivery_fails").with("/refund", json!({"amount": settlement.amount})),
                FAIR,
            ));
        }
        said.into_iter().map(|(who, message, is_mischief)| self.say(who, message, is_mischief)).collect()
    }

    /// Returns the move that accepts an offer of redelivery. The offer cost mischief, so
    /// accepting it is free.
    fn accept_redelivery(&mut self, edge: &Edge) -> Option<Move> {
        let (offerer, date) = edge.open_dispute()?.redelivery_offer.as_ref()?;
        let other = edge.terms.parties().into_iter().find(|party| *party != offerer)?;
        Some(self.say(
            other.as_str(),
            respond(edge.id().as_str(), "redeliver").with("/redeliver_by", date),
            FAIR,
        ))
    }

    fn settle(&mut self, payment: &Payment) -> Vec<Move> {
        let Some(request) = payment.in_flight.as_ref().map(|flight| &flight.request) else {
            return Vec::new();
        };
        let is_taking = matches!(request.operation, Operation::Authorize | Operation::Capture);
        let outcomes = match request.abandon {
            true => &[("declined", FAIR), ("succeeded", MISCHIEF)][..],
            false if is_taking => {
                &[("succeeded", FAIR), ("declined", MISCHIEF), ("requires_action", MISCHIEF)]
            }
            false => &[("succeeded", FAIR)],
        };
        let result = json!({"message_type": "PaymentResult", "payment_id": request.payment_id, "operation_id": request.operation_id});
        let answer = |&(outcome, is_mischief): &(&str, bool)| Move {
            label: format!("the adapter: {} on {} {outcome}", request.operation, request.edge_id).into(),
            ..self.say(
                &adapter_of(request.protocol.rail.as_str()),
                result.clone().with("/outcome", outcome),
                is_mischief,
            )
        };
        outcomes.iter().map(answer).collect()
    }

    fn compensate(&mut self, chain: &Chain) -> Vec<Move> {
        let mut said = Vec::new();
        match chain.phase() {
            Some(Phase::Replacing) => {
                let is_again =
                    chain.suggestions.contains_key(&chain.broker_id) || !chain.defaulters.is_empty();
                said.extend(replacements(chain).into_iter().map(|offer| ("broker", offer, is_again)));
            }
            Some(Phase::Voting(vote)) => {
                let answer = json!({"message_type": "CompensationResponse", "reply_to": vote.plan.plan_id, "decision": "accept"});
                for party in vote.awaited() {
                    let unfinished = chain
                        .edges
                        .iter()
                        .filter(|edge| edge.terms.provider_id == *party && edge.is_unfinished());
                    let (who, going_on) = (
                        party.as_str(),
                        unfinished.map(|edge| answer.clone().with("/continue_edges", [edge.id()])),
                    );
                    said.extend(going_on.map(|answer| (who, answer, MISCHIEF)));
                    said.extend([
                        (who, answer.clone(), FAIR),
                        (who, answer.clone().with("/decision", "reject"), MISCHIEF),
                    ]);
                    said.extend(
                        ["full_unwind", "settle_externally"].map(|strategy| (who, offer(strategy), MISCHIEF)),
                    );
                }
            }
            Some(Phase::Arbitration) => {
                let plans = ["partial_complete", "full_unwind", "settle_externally", "no_action"];
                said.extend(plans.map(|strategy| ("arbiter", impose(strategy), FAIR)));
            }
            _ => {}
        }
        said.into_iter().map(|(who, message, is_mischief)| self.say(who, message, is_mischief)).collect()
    }

    fn say(&mut self, who: &str, message: Value, is_mischief: bool) -> Move {
        let number = 1_000_000 + self.signed.len() as u64;
        let known = self.signed.entry((who.to_owned(), message.to_string())).or_insert_with(|| Move {
            label: format!("{who}: {}", describe(&message)).into(),
            command: Rc::new(admit(who, number, message).unwrap()),
            is_mischief,
        });
        Move { is_mischief, ..known.clone() }
    }
}

/// Returns the broker's possible offers. The stand-in takes the failed edges, with or without the payments to
/// the providers that it replaces, and by each of `DATES`.
fn replacements(chain: &Chain) -> Vec<Value> {
    let failed = &chain.compensation.as_ref().unwrap().failure.failed_edges;
    let is_replaced =
        |party: &ParticipantId| failed.iter().any(|id| chain.edge(id).unwrap().terms.provider_id == *party);
    let payments = chain.payments().map(|(edge, _)| edge).filter(|edge| is_replaced(&edge.terms.provider_id));
    let with_payments: Vec<_> =
        failed.iter().chain(payments.map(Edge::id).filter(|id| !failed.contains(id))).collect();
    let offer_of = |edges: &[&EdgeId], date: &str| {
        let replace = |id| json!({"edge_id": id, "provider_id": STAND_IN, "latest_completion": date});
        offer("restructure").with("/replacements", edges.iter().map(replace).collect::<Value>())
    };
    let choices = [failed.iter().collect(), with_payments];
    choices.iter().flat_map(|edges| DATES.map(|date| offer_of(edges, date))).collect()
}

/// Returns the moves in which nobody acts until the next deadline, or until a second before it.
fn wait(node: &Node) -> Vec<Move> {
    let next = node.next_deadline();
    let until = |time: Timestamp, is_mischief| {
        (time > node.now).then(|| {
            unsigned(&format!("the clock reaches {time}"), by_operator(Request::MoveClock(time)), is_mischief)
        })
    };
    let last_second = next.and_then(|deadline| until(deadline.plus(TimeDelta::seconds(-1)), MISCHIEF));
    until(next.unwrap_or_else(|| DOOMSDAY.parse().unwrap()), FAIR).into_iter().chain(last_second).collect()
}

fn unsigned(label: &str, command: Command, is_mischief: bool) -> Move {
    Move { label: label.into(), command: Rc::new(command), is_mischief }
}

fn describe(message: &Value) -> String {
    let fields = [
        "message_type",
        "edge_id",
        "decision",
        "signal",
        "response",
        "redeliver_by",
        "ruling",
        "strategy",
        "passed",
        "conditions",
        "continue_edges",
        "replacements",
        "refund",
    ];
    let parts = fields.iter().filter_map(|name| message.get(name));
    parts
        .map(|part| part.as_str().map_or_else(|| part.to_string(), str::to_owned))
        .collect::<Vec<_>>()
        .join(" ")
}
