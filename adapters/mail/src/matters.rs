//! What waits for each person. These are pure functions of the state.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use sep_engine::State;
use sep_engine::chain::Chain;
use sep_engine::rules::{Awaited, Wait, actions, next_public_deadline, waits};
use sep_events::authority::{Authority, Scope};
use sep_events::crypto::Digest;
use sep_events::id::{AgentId, ParticipantId};
use sep_events::time::{TimeDelta, Timestamp};

pub(crate) const NEAR: TimeDelta = TimeDelta::hours(24);
const MARK_BYTES: usize = 8;

/// One thing that waits for a person.
#[derive(Debug)]
pub(crate) struct Matter {
    /// It changes when the deadline comes near, so that the person is told a second time.
    pub mark: String,
    pub is_near: bool,
}

impl Matter {
    fn new(chain: &Chain, what: &str, deadline: Option<Timestamp>, now: Timestamp) -> Self {
        let is_near = deadline.is_some_and(|deadline| deadline <= now.plus(NEAR));
        let hash = Digest::of(format!("{} {what} {is_near}", chain.id));
        Self { mark: hex::encode(hash.as_bytes().split_at(MARK_BYTES).0), is_near }
    }
}

/// Returns what waits for each agent that a person logs in as. It looks at each chain once.
pub(crate) fn by_person(state: &State, now: Timestamp) -> BTreeMap<AgentId, Vec<Matter>> {
    let people: Vec<_> =
        state.registry().people().map(|agent| state.registry().authority(agent, None)).collect();
    let mut colleagues: HashMap<&ParticipantId, Vec<&Authority>> = HashMap::new();
    for person in &people {
        colleagues.entry(person.participant()).or_default().push(person);
    }
    let officials: Vec<_> =
        people.iter().filter(|person| person.has(Scope::Arbitrate) || person.has(Scope::Operate)).collect();

    let mut matters: BTreeMap<_, _> =
        people.iter().map(|person| (person.agent_id.clone(), Vec::new())).collect();
    for (chain, _) in state.chains() {
        let waiting = waits(chain);
        let awaited = waiting.iter().filter_map(|wait| match &wait.on {
            Awaited::Participant { participant_id } => Some(participant_id),
            _ => None,
        });
        let parties: BTreeSet<_> = awaited
            .chain(chain.approvals.iter().map(|(held, _)| held.agent_id.participant()))
            .chain(chain.countered_by.first().map(|_| &chain.broker_id))
            .collect();
        let concerned =
            parties.into_iter().filter_map(|party| colleagues.get(party)).flatten().chain(&officials);
        for (id, person) in concerned.map(|person| (&person.agent_id, person)).collect::<BTreeMap<_, _>>() {
            matters.entry(id.clone()).or_default().extend(in_chain(state, chain, &waiting, person, now));
        }
    }
    matters
}

fn in_chain(
    state: &State,
    chain: &Chain,
    waiting: &[Wait],
    person: &Authority,
    now: Timestamp,
) -> Vec<Matter> {
    let turns =
        actions(state, chain, person, now).into_iter().filter(|action| action.is_awaited).map(|action| {
            let what = format!("{} {:?} {:?}", action.action, action.edge_id, action.plan_id);
            Matter::new(chain, &what, action.deadline, now)
        });
    let approvals = (chain.approvals.iter())
        .filter(|(held, _)| person.has(Scope::Approve) && held.agent_id.participant() == person.participant())
        .map(|(held, _)| Matter::new(chain, &held.approval_id.to_string(), Some(held.expires_at), now));
    let chores = waiting.iter().filter(|wait| is_chore_of(chain, wait, person)).map(|wait| {
        Matter::new(chain, &format!("{} {:?}", wait.to, wait.edge_id), next_public_deadline(chain), now)
    });
    let is_broker = chain.status.is_negotiating()
        && chain.broker_id == *person.participant()
        && person.has(Scope::Propose);
    let counters = chain
        .countered_by
        .iter()
        .filter(|_| is_broker)
        .map(|party| Matter::new(chain, &format!("counter {party}"), None, now));
    turns.chain(approvals).chain(chores).chain(counters).collect()
}

/// Returns whether the chain waits for something of this person's that no verb does.
fn is_chore_of(chain: &Chain, wait: &Wait, person: &Authority) -> bool {
    match &wait.on {
        Awaited::Participant { participant_id } if participant_id == person.participant() => match wait.to {
            "register_account" => person.has(Scope::Admin),
            "authorize_payment" | "authorize_refund" | "mend_payment" => {
                person.has(Scope::Admin) || person.has(Scope::Confirm)
            }
            "revise" => person.has(Scope::Propose),
            _ => false,
        },
        Awaited::Arbiter => person.has(Scope::Arbitrate) && !chain.has_member(person.participant()),
        Awaited::Operator => person.has(Scope::Operate),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use sep_engine::Request;
    use sep_engine::testing::{Given, Patch as _, approver_of, authority, confirm, dispute, escalate};
    use sep_events::enrolment::Rotation;
    use sep_events::id::CredentialId;
    use serde_json::json;

    use super::*;

    /// A rotation would end the tokens that the scenario uses, so the logins come last.
    fn matters_of(given: Given, who: &str, days_later: i64) -> Vec<Matter> {
        let id = authority(who, Scope::Discover).agent_id.clone();
        let login = Rotation {
            login_id: Some(CredentialId::random()),
            ..Rotation::of_tokens(id.clone(), Timestamp::EPOCH)
        };
        let given = given.and_operator(Request::Rotate(Box::new(login)));
        let mut all = by_person(given.state(), given.now().plus(TimeDelta::days(days_later)));
        assert_eq!(all.len(), 1);
        all.remove(&id).unwrap()
    }

    #[test]
    fn only_those_who_can_act_are_told() {
        let held = Given::a_proposed_ring().when_unapproved("a", confirm("a")).accepted();
        let escalated =
            Given::an_executing_ring().and_delivered("ab").and("b", dispute("ab")).and("a", escalate("ab"));
        let change = json!({"edge_modifications": [{"edge_id": "ab", "modification": "Later"}]});
        let countered = Given::a_proposed_ring()
            .and("a", confirm("a").with("/decision", "counter").with("/counter_proposal", change));
        for (given, who, count) in [
            (&countered, "broker", 1),
            (&held, "b", 1),
            (&held, "a", 0),
            (&held, &*approver_of("a"), 1),
            (&held, &*approver_of("b"), 0),
            (&held, "broker", 0),
            (&held, "arbiter", 0),
            (&escalated, "arbiter", 1),
        ] {
            assert_eq!(matters_of(given.clone(), who, 0).len(), count, "{who}");
        }
    }

    #[test]
    fn a_matter_is_new_again_on_the_last_day_before_its_deadline() {
        let given = Given::an_executing_ring().and_satisfied("bc").and_delivered("ab");
        let [first, later, last] = [0, 12, 13].map(|days| matters_of(given.clone(), "b", days).remove(0));
        assert_eq!([first.is_near, later.is_near, last.is_near], [false, false, true]);
        assert!(first.mark == later.mark && later.mark != last.mark);
    }
}
