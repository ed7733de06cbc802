//! Makes the message for a verb and what its caller has filled in.

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{Action, Target, Verb};
use crate::crypto::Digest;
use crate::id::{ChainId, EdgeId, MessageId, ParticipantId};
use crate::refusal::{Code, Refusal};
use crate::text::shorten;
use crate::time::Timestamp;

/// What a caller gives with a verb.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Arguments {
    /// It may be left out if the verb is open on one edge alone.
    pub edge_id: Option<EdgeId>,
    pub terms_hash: Option<Digest>,
    #[serde(skip)]
    pub terms_message_id: Option<MessageId>,
    pub plan_id: Option<MessageId>,
    #[serde(flatten)]
    pub fields: Map<String, Value>,
}

/// Which terms or plan an answer is bound to, if its caller does not name them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Current,
    /// The caller must name those that it has read, because someone else signs for it.
    Named,
}

fn invalid(problem: impl std::fmt::Display) -> Refusal {
    Code::InvalidFormat.because(problem)
}

impl Arguments {
    /// Completes these from the actions that are `open`. A verb that is not open still makes a message where it can,
    /// so that the rules say why it is refused.
    pub fn complete(self, verb: Verb, open: &[Action], binding: Binding) -> Result<Self, Refusal> {
        let matching: Vec<_> = open.iter().filter(|action| action.action == verb).collect();
        let (first, is_named) = (matching.first(), binding == Binding::Named);
        let mut all = self;
        match (verb.target(), &matching[..]) {
            (Target::Edge, [only]) => all.edge_id = all.edge_id.or(only.edge_id.clone()),
            (Target::Edge, []) if all.edge_id.is_none() => {
                let problem = format!("you cannot {} on any edge now", verb.as_str().replace('_', " "));
                return Err(Code::InvalidStateTransition.because(problem));
            }
            (Target::Edge, several) if all.edge_id.is_none() => {
                let edges: Vec<_> =
                    several.iter().filter_map(|action| Some(action.edge_id.as_ref()?.as_str())).collect();
                return Err(invalid(format_args!("edge_id: say which of {}", edges.join(", "))));
            }
            (Target::Terms, _) if is_named && all.terms_hash.is_none() => {
                return Err(invalid("terms_hash: a confirmation needs that of the terms it agrees to"));
            }
            (Target::Plan, _) if is_named && all.plan_id.is_none() => {
                return Err(invalid("plan_id: an answer needs that of the plan it answers"));
            }
            // No terms have the hash zero, so nobody is bound to terms that open in the meantime.
            (Target::Terms, _) => {
                all.terms_hash =
                    all.terms_hash.or(first.and_then(|open| open.terms_hash)).or(Some(Digest::ZERO));
            }
            (Target::Plan, _) => {
                all.plan_id = all.plan_id.or(first.and_then(|open| open.plan_id)).or(Some(MessageId::NIL));
            }
            (Target::Edge | Target::Chain, _) => {}
        }
        // The hash covers this id, so a caller cannot agree to terms that it has not named.
        all.terms_message_id = first.and_then(|open| open.terms_message_id);
        Ok(all)
    }
}

/// Makes a replacement for each edge on which one business steps in.
fn replacements(mut take: impl FnMut(&str) -> Option<Value>) -> Result<Vec<Map<String, Value>>, Refusal> {
    let newcomer = take("participant_id").unwrap_or_default();
    let of_work =
        ["offering_id", "offering_summary", "latest_completion"].map(|name| Some((name, take(name)?)));
    let mut all = Vec::new();
    for (list, role) in [("gives", "provider_id"), ("is_paid", "provider_id"), ("receives", "recipient_id")] {
        let edges = Vec::<EdgeId>::deserialize(take(list).unwrap_or(json!([])));
        for edge in edges.map_err(|problem| invalid(format_args!("{list}: {problem}")))? {
            // Otherwise the edge would go on naming the offering of the business that has left.
            if list == "gives" && matches!(of_work, [None, None, _]) {
                return Err(invalid("offering_id: name one, or say in a few words what it will give"));
            }
            let changes = of_work.iter().flatten().filter(|_| list == "gives").cloned();
            let fields = changes.chain([("edge_id", json!(edge)), (role, newcomer.clone())]);
            all.push(fields.map(|(name, value)| (name.to_owned(), value)).collect());
        }
    }
    Ok(all)
}

impl Verb {
    /// Returns the fields of the message, with no header but `message_type` and `reply_to`.
    pub fn message(
        self,
        chain: &ChainId,
        own: &ParticipantId,
        given: Arguments,
        now: Timestamp,
    ) -> Result<Map<String, Value>, Refusal> {
        let mut fields = self.checked(given.fields)?;
        let mut take = |name: &str| fields.remove(name);
        let particular = match self {
            Self::Confirm => json!({
                "participant_id": own,
                "decision": "confirm",
                "sep:terms_hash": given.terms_hash,
                "conditions": take("condition").map(|text| [text]),
            }),
            Self::Counter => {
                let change = json!({"edge_id": take("about_edge"), "modification": take("modification")});
                json!({"participant_id": own, "decision": "counter", "counter_proposal": {"edge_modifications": [change]}})
            }
            Self::Decline => {
                json!({"participant_id": own, "decision": "decline", "decline_reason": take("reason")})
            }
            Self::Start => json!({"started_at": now}),
            Self::Deliver => json!({"completed_at": now, "sep:deliverable_hash": take("deliverable_hash")}),
            Self::AnswerDispute => json!({"response": "statement"}),
            Self::AgreeRedelivery => json!({"response": "redeliver"}),
            Self::Concede => json!({"response": "concede"}),
            Self::WithdrawDispute => json!({"response": "withdraw"}),
            Self::AcceptPlan => json!({"decision": "accept"}),
            Self::RejectPlan => json!({"decision": "reject"}),
            Self::Restructure => json!({"strategy": "restructure", "replacements": replacements(take)?}),
            Self::Signal
            | Self::Dispute
            | Self::Escalate
            | Self::CounterPlan
            | Self::WithdrawProposal
            | Self::Cancel
            | Self::Withdraw => json!({}),
        };
        let edge_id = given.edge_id.filter(|_| self.target() == Target::Edge);
        let reply_to = if self.target() == Target::Plan { given.plan_id } else { given.terms_message_id };
        let common = json!({"message_type": self.sends().0, "chain_id": chain, "edge_id": edge_id, "reply_to": reply_to});
        for part in [particular, common] {
            if let Value::Object(part) = part {
                fields.extend(part.into_iter().filter(|(_, value)| !value.is_null()));
            }
        }
        Ok(fields)
    }

    /// Drops the fields that were left empty. An unknown one is refused, since dropping a condition that the caller
    /// has added would bind it without that.
    fn checked(self, mut given: Map<String, Value>) -> Result<Map<String, Value>, Refusal> {
        let known = self.fields();
        if let Some(name) = given.keys().find(|name| !known.iter().any(|field| field.name == **name)) {
            let names: Vec<_> = known.iter().map(|field| field.name.as_str()).collect();
            return Err(invalid(format_args!(
                "{}: {self} has no such field, but only {}",
                shorten(name, 60),
                names.join(", ")
            )));
        }
        given
            .retain(|_, value| !value.is_null() && value.as_str().is_none_or(|text| !text.trim().is_empty()));
        match known.iter().find(|field| field.required && !given.contains_key(&field.name)) {
            Some(field) => Err(invalid(format_args!("{}: {self} needs it", field.name))),
            None => Ok(given),
        }
    }
}
