//! What a caller can do in a chain now. Each verb is tried against the rules themselves, so the list cannot
//! differ from what they accept.

use sep_events::action::{Action, Arguments, Field, FieldKind, Target, Verb};
use sep_events::authority::Authority;
use sep_events::crypto::Digest;
use sep_events::event::{ApprovalType, ChainFact, EdgeFact};
use sep_events::id::{ChainId, MessageId};
use sep_events::message::{Message, PROTOCOL_VERSION};
use sep_events::refusal::Refusal;
use sep_events::time::Timestamp;
use serde_json::{Map, Value, json};

use super::compensation::{may_change, to_mend};
use super::progress::schedule::{confirm_by, countdown};
use super::rulebook::ChainRules;
use super::turn::Sent;
use super::{Awaited, Wait, granted, next_public_deadline, respond_by, waits};
use crate::chain::{Chain, Edge, Stage};
use crate::state::State;

struct Asker<'a> {
    state: &'a State,
    chain: &'a Chain,
    caller: &'a Authority,
    now: Timestamp,
}

/// Lists the actions that are open to `caller`, with the awaited ones first. The caller's limits are left out of
/// account, so that it learns of one by the refusal that names it.
pub fn actions(state: &State, chain: &Chain, caller: &Authority, now: Timestamp) -> Vec<Action> {
    let (asker, waiting, own) =
        (Asker { state, chain, caller, now }, own_waits(chain, caller), caller.participant());
    let mut open = Vec::new();
    for &verb in Verb::ALL {
        if verb.target() == Target::Edge {
            let edges = chain.edges.iter().filter(|edge| edge.has_party(own));
            open.extend(edges.filter_map(|edge| asker.action(verb, Some(edge), &waiting)));
        } else {
            open.extend(asker.action(verb, None, &waiting));
        }
    }
    open.sort_by_key(|action| !action.is_awaited);
    open
}

/// Lists the actions that any chain waits for from `caller`, soonest first.
pub fn awaited_actions(state: &State, caller: &Authority, now: Timestamp) -> Vec<Action> {
    let own = state.chains().map(|(chain, _)| chain).filter(|chain| chain.has_member(caller.participant()));
    let mut awaited: Vec<_> = own
        .filter(|chain| !own_waits(chain, caller).is_empty())
        .flat_map(|chain| actions(state, chain, caller, now))
        .filter(|action| action.is_awaited)
        .collect();
    awaited
        .sort_by_cached_key(|action| (action.deadline.is_none(), action.deadline, action.chain_id.clone()));
    awaited
}

/// Returns the chain that a proposal would make, for its broker to look at before sending it.
pub fn preview(
    state: &State,
    broker: &Authority,
    proposal: Map<String, Value>,
    now: Timestamp,
) -> Result<Option<Chain>, Refusal> {
    let (id, facts) = try_out(state, broker, proposal, now)?;
    let evolve = |chain, fact| Chain::evolve(chain, &id, fact, now).map(Some);
    Ok(facts.iter().try_fold(state.chain(&id).cloned(), evolve)?)
}

/// Decides a message that has no header yet, and returns its chain's id and its facts.
fn try_out(
    state: &State,
    caller: &Authority,
    mut fields: Map<String, Value>,
    now: Timestamp,
) -> Result<(ChainId, Vec<ChainFact>), Refusal> {
    let header = [
        ("message_id", json!(MessageId::NIL)),
        ("timestamp", json!(now)),
        ("sender_id", json!(caller.agent_id)),
        ("protocol_version", json!(PROTOCOL_VERSION)),
    ];
    fields.extend(header.map(|(name, value)| (name.to_owned(), value)));
    let message = Message::read(&fields)?;
    let sent = Sent { state, message: &message, agent: granted(state, caller, message.scope())?, now };
    let facts = (ChainRules::for_terms(state, state.chain(&message.chain_id)).decide)(&sent)?;
    Ok((message.chain_id, facts))
}

fn own_waits(chain: &Chain, caller: &Authority) -> Vec<Wait> {
    let is_own = |wait: &Wait| matches!(&wait.on, Awaited::Participant { participant_id } if participant_id == caller.participant());
    waits(chain).into_iter().filter(is_own).collect()
}

/// Returns the word by which a chain's `waiting_on` asks for `verb`.
fn awaited_as(verb: Verb) -> &'static str {
    match verb {
        Verb::AnswerDispute => "resolve_dispute",
        Verb::AcceptPlan => "answer_plan",
        Verb::Restructure => "offer_replacement",
        other => other.as_str(),
    }
}

impl Asker<'_> {
    fn action(&self, verb: Verb, edge: Option<&Edge>, waiting: &[Wait]) -> Option<Action> {
        if !self.caller.has(verb.sends().1) || self.is_held(verb) {
            return None;
        }
        let (chain, edge_id, is_on_terms) =
            (self.chain, edge.map(|edge| edge.id().clone()), verb.target() == Target::Terms);
        let mut action = Action {
            action: verb,
            chain_id: chain.id.clone(),
            is_awaited: waiting.iter().any(|wait| wait.to == awaited_as(verb) && wait.edge_id == edge_id),
            edge_id,
            deadline: self.deadline(verb, edge),
            terms_hash: (is_on_terms && chain.status.is_negotiating()).then(|| chain.terms_hash()),
            terms_message_id: is_on_terms.then_some(chain.terms_message_id),
            plan_id: chain.vote().filter(|_| verb.target() == Target::Plan).map(|vote| vote.plan.plan_id),
            fields: verb.fields().into_iter().filter_map(|field| self.fitted(field, edge)).collect(),
        };
        if verb == Verb::Restructure {
            return self.restructure(action);
        } else if !self.accepts(&action, None) {
            return None;
        }
        let narrowed = |field: &Field| {
            let is_open = |choice: &&String| match field.kind {
                FieldKind::Edges => self.accepts(&action, Some((field, json!([choice])))),
                FieldKind::Choice => self.accepts(&action, Some((field, json!(choice)))),
                _ => true,
            };
            let choices: Vec<_> = field.choices.iter().filter(is_open).cloned().collect();
            (field.choices.is_empty() || !choices.is_empty()).then(|| Field { choices, ..field.clone() })
        };
        action.fields = action.fields.iter().filter_map(narrowed).collect();
        Some(action)
    }

    /// No offer can be tried out without a business to step in, so this asks the rules only which edges may change.
    fn restructure(&self, mut action: Action) -> Option<Action> {
        let chain = self.chain;
        let failure = to_mend(chain).ok().filter(|_| chain.broker_id == *self.caller.participant())?;
        action.fields.retain_mut(|field| {
            let fits = |edge: &&Edge| match &*field.name {
                "gives" => edge.terms.is_work(),
                "is_paid" => !edge.terms.is_work(),
                _ => edge.terms.settlement.is_none(),
            };
            let edges = chain.edges.iter().filter(fits).filter(|edge| may_change(edge, failure));
            let open: Vec<_> = edges.map(|edge| edge.id().to_string()).collect();
            field.choices.retain(|choice| open.contains(choice));
            field.kind != FieldKind::Edges || !field.choices.is_empty()
        });
        Some(Action { deadline: next_public_deadline(chain), ..action })
    }

    /// Returns whether the caller has sent this already, and it waits for an approver.
    fn is_held(&self, verb: Verb) -> bool {
        let held_as = match verb {
            Verb::Confirm => ApprovalType::ChainConfirmation,
            Verb::AcceptPlan => ApprovalType::Restructure,
            _ => return false,
        };
        self.chain
            .approvals
            .iter()
            .any(|(held, _)| held.agent_id == self.caller.agent_id && held.approval_type == held_as)
    }

    fn fitted(&self, field: Field, edge: Option<&Edge>) -> Option<Field> {
        let edges = self.chain.edges.iter().map(|edge| edge.id().to_string());
        match field.kind {
            FieldKind::Hash => edge?.terms.acceptance.as_ref().map(|_| Field { required: true, ..field }),
            FieldKind::Edge | FieldKind::Edges => Some(Field { choices: edges.collect(), ..field }),
            _ => Some(field),
        }
    }

    /// Returns whether the rules take the action with any value in each required field, and with `chosen`.
    fn accepts(&self, action: &Action, chosen: Option<(&Field, Value)>) -> bool {
        let any_value = |field: &Field| match field.kind {
            FieldKind::Date => json!(self.now.date()),
            FieldKind::Hash => json!(Digest::ZERO),
            _ => json!(field.choices.first().map_or("any", String::as_str)),
        };
        let required =
            action.fields.iter().filter(|field| field.required).map(|field| (field, any_value(field)));
        let arguments = Arguments {
            edge_id: action.edge_id.clone(),
            terms_hash: action.terms_hash,
            terms_message_id: action.terms_message_id,
            plan_id: action.plan_id,
            fields: required.chain(chosen).map(|(field, value)| (field.name.clone(), value)).collect(),
        };
        let Self { state, chain, caller, now } = *self;
        let fields = action.action.message(&chain.id, caller.participant(), arguments, now);
        fields.and_then(|fields| try_out(state, caller, fields, now)).is_ok()
    }

    fn deadline(&self, verb: Verb, edge: Option<&Edge>) -> Option<Timestamp> {
        let (chain, rules) = (self.chain, ChainRules::of(self.chain));
        let Some(edge) = edge else {
            return match chain.vote() {
                Some(vote) => Some(respond_by(chain, vote)),
                None => chain.status.is_negotiating().then(|| confirm_by(chain)),
            };
        };
        match (verb, edge.open_dispute()) {
            (Verb::Start | Verb::Deliver, _) => countdown(chain, edge).map(|clock| clock.deadline),
            (_, Some(dispute)) => Some(match (rules.dispute_step)(chain, edge, dispute) {
                (_, EdgeFact::DisputeWarned { deadline }) | (deadline, _) => deadline,
            }),
            (_, None) => (rules.silence_ends)(chain, edge).filter(|_| edge.stage == Stage::Delivered),
        }
    }
}

#[cfg(test)]
mod tests {
    use sep_events::action::Binding;
    use sep_events::authority::Scope;
    use sep_events::refusal::Code;

    use super::*;
    use crate::testing::{
        Given, Patch as _, authority, bare, complete, confirm, dispute, purchase, replaceable, start,
    };

    fn open_to(given: &Given, who: &str) -> Vec<Action> {
        let (state, agent) = (given.state(), &authority(who, Scope::Discover).agent_id);
        let caller = state.registry().authority(state.registry().agent(agent).unwrap(), None);
        actions(state, given.chain(), &caller, state.last_event())
    }

    /// Names each action with its edge, and marks those that are awaited.
    fn listed(given: &Given, who: &str) -> String {
        let name = |action: &Action| {
            let edge = action.edge_id.as_ref().map(|edge| format!(":{edge}")).unwrap_or_default();
            format!("{}{edge}{}", action.action, if action.is_awaited { "!" } else { "" })
        };
        open_to(given, who).iter().map(name).collect::<Vec<_>>().join(" ")
    }

    fn delivered() -> Given {
        Given::an_executing_ring().and("a", start("ab")).and("a", complete("ab"))
    }

    #[test]
    fn each_stage_offers_each_party_what_the_rules_would_take() {
        let (proposed, disputed) = (Given::a_proposed_ring(), delivered().and("b", dispute("ab")));
        let halted = Given::an_executing_ring().and_satisfied("ab").and("c", bare("ParticipantWithdrawal"));
        for (given, who, expected) in [
            (&proposed, "a", "confirm! counter decline"),
            (&proposed, "broker", "withdraw_proposal"),
            (&proposed, "d", ""),
            (&proposed.clone().and("a", confirm("a")), "a", "decline"),
            (&Given::an_executing_ring(), "a", "start:ab! cancel withdraw"),
            (&delivered(), "b", "start:bc! signal:ab! dispute:ab withdraw"),
            (&disputed, "a", "answer_dispute:ab! agree_redelivery:ab escalate:ab concede:ab withdraw"),
            (&halted, "a", "accept_plan! reject_plan counter_plan"),
        ] {
            assert_eq!(listed(given, who), expected, "{who}");
        }
        assert!(listed(&disputed, "b").contains("withdraw_dispute:ab"));
    }

    #[test]
    fn a_broker_moves_the_work_and_its_payment_to_another_business_with_one_verb() {
        let given = Given::paid_for(replaceable(purchase())).and("a", bare("ParticipantWithdrawal"));
        assert_eq!([listed(&given, "broker"), listed(&given, "b")], ["restructure!", ""]);
        let offer = |fields: Value| {
            let (arguments, broker) = (serde_json::from_value(fields).unwrap(), "broker".parse().unwrap());
            let message = Verb::Restructure.message(&given.chain().id, &broker, arguments, given.now());
            given.clone().when("broker", message.unwrap().into())
        };
        let work = json!({"participant_id": "d", "gives": ["ab"], "offering_summary": "The same"});
        offer(work.clone()).then_refused(Code::InvalidFormat, "pay");
        let offered = offer(work.with("/is_paid", ["pay"])).then(&["compensation.proposed"]);
        assert!(listed(&offered, "d").starts_with("accept_plan!") && listed(&offered, "broker").is_empty());
    }

    #[test]
    fn a_deadline_is_the_moment_at_which_the_exchange_acts() {
        let signal = open_to(&delivered(), "b").into_iter().find(|open| open.action == Verb::Signal).unwrap();
        assert_eq!(signal.deadline.unwrap().to_string(), "2026-02-19T14:30:00Z");
        let start = open_to(&Given::an_executing_ring(), "a").remove(0).deadline.unwrap();
        let just_before = start.plus(-sep_events::time::TimeDelta::seconds(1));
        for (time, is_on_course) in [(just_before, true), (start, false)] {
            let later = Given::an_executing_ring().when_the_clock_reaches(&time.to_string()).accepted();
            assert_eq!(later.chain().is_on_course(), is_on_course);
        }
    }

    #[test]
    fn a_confirmation_is_bound_to_the_terms_that_its_caller_has_read() {
        let given = Given::a_proposed_ring();
        let (open, own) = (open_to(&given, "a"), "a".parse().unwrap());
        let message = |arguments: Value, binding| {
            let arguments = serde_json::from_value::<Arguments>(arguments).unwrap().complete(
                Verb::Confirm,
                &open,
                binding,
            )?;
            Verb::Confirm.message(&given.chain().id, &own, arguments, Timestamp::EPOCH).map(Value::from)
        };
        for (arguments, cause) in
            [(json!({}), "terms_hash"), (json!({"terms_hash": Digest::ZERO, "unless": "x"}), "unless")]
        {
            assert!(message(arguments, Binding::Named).unwrap_err().reason.starts_with(cause));
        }
        let current = message(json!({}), Binding::Current).unwrap();
        assert_eq!(current["sep:terms_hash"], json!(given.chain().terms_hash()));
        let stale = current.with("/sep:terms_hash", Digest::ZERO);
        given.when("a", stale).then_refused(Code::InvalidStateTransition, "read them again");
    }
}
