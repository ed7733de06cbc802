//! Changing a participant, and what an agent may do. What was signed before a change stands.

use std::sync::Arc;

use sep_events::authority::Authority;
use sep_events::enrolment::{GrantChange, ParticipantChange, Rotation};
use sep_events::event::ExchangeFact;
use sep_events::id::{AgentId, ParticipantId};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

use super::enrol;
use super::rulebook::ExchangeRules;
use super::turn::invalid_transition;
use crate::state::State;

fn require_changeable(state: &State, id: &ParticipantId) -> Result<(), Refusal> {
    if !ExchangeRules::of(state).changes_enrolments {
        return Err(invalid_transition(
            "version 1 of the rules cannot record this; the operator must run `sep rules adopt` first",
        ));
    } else if *id == ParticipantId::exchange() {
        return Err(invalid_transition("the exchange and its own agents cannot be changed"));
    }
    Ok(())
}

/// Only the operator may ask for this, because other parties' limits rely on a participant's tier, sectors and regions.
pub(super) fn participant(
    state: &State,
    id: &ParticipantId,
    change: &Arc<ParticipantChange>,
) -> Result<Option<ExchangeFact>, Refusal> {
    require_changeable(state, id)?;
    let old = state
        .registry()
        .participant(id)
        .ok_or_else(|| Code::NotFound.because(format_args!("no participant {id} is enrolled")))?;
    Ok((change.made_to(old) != **old)
        .then(|| ExchangeFact::ParticipantChanged { participant_id: id.clone(), change: Arc::clone(change) }))
}

/// An admin may change only an agent that it could have enrolled, into one that it could enrol.
pub(super) fn agent(
    state: &State,
    token: &Authority,
    id: &AgentId,
    change: &GrantChange,
    at: Timestamp,
) -> Result<Vec<ExchangeFact>, Refusal> {
    super::credentials::require_own_login(token)?;
    let (registry, admin) = (state.registry(), super::manager(state, token, id.participant())?);
    require_changeable(state, id.participant())?;
    let old =
        registry.agent(id).ok_or_else(|| Code::NotFound.because(format_args!("{id} is not enrolled")))?;
    if registry.is_suspended(id) {
        return Err(invalid_transition(format_args!("{id} is suspended; enrol another agent")));
    }
    let mut new = change.made_to(old);
    enrol::check_scopes(&new)?;
    if let Some(admin) = admin {
        enrol::check_within(old, token, admin)?;
        new.delegation_limits = enrol::delegated(&new, token, admin)?.delegation_limits;
    }
    if new == **old {
        return Ok(Vec::new());
    }
    // A read is allowed by its token alone, so a token must not outlast one of its scopes.
    let ending = (!old.scopes.is_subset(&new.scopes)).then(|| Rotation::of_tokens(id.clone(), at));
    let change =
        Arc::new(GrantChange { scopes: Some(new.scopes), delegation_limits: Some(new.delegation_limits) });
    let regranted = ExchangeFact::AgentRegranted { agent_id: id.clone(), change, at };
    Ok([regranted]
        .into_iter()
        .chain(ending.map(|rotation| ExchangeFact::AgentRotated(rotation.into())))
        .collect())
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope::{self, Admin, Confirm, Execute};
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::{
        Given, When, authority, change_participant, confirm, enrol_agent, enrol_probationer, regrant, start,
    };
    use crate::{Command, Request};

    fn by_admin(given: &Given, scopes: &[Scope], request: Request) -> When {
        let admin = Authority {
            scopes: scopes.iter().copied().collect(),
            ..(*authority("agent:admin@a", Admin)).clone()
        };
        given.clone().when_commanded(&Command::request(admin.into(), request))
    }

    #[test]
    fn only_the_operator_changes_a_participant_and_only_under_version_2() {
        let anchor = || change_participant("p", &json!({"trust_tier": "anchor"}));
        let given = Given::an_exchange().and_operator(enrol_probationer("p"));
        given.clone().when_requested_by("a", anchor()).then_refused(Code::InsufficientScope, "sep:operate");
        let given =
            given.when_operator(anchor()).then(&["participant.changed"]).when_operator(anchor()).then(&[]);
        assert_eq!(given.state().registry().tier(&"p".parse().unwrap()).as_str(), "anchor");
        Given::an_exchange_on_version_1()
            .when_operator(anchor())
            .then_refused(Code::InvalidStateTransition, "sep rules adopt");
    }

    #[test]
    fn a_new_limit_holds_at_once_and_a_lost_scope_ends_the_tokens() {
        let tighter = regrant("agent:bot@a", &json!({"delegation_limits": {"max_concurrent_chains": 0}}));
        let given = Given::a_proposed_ring().when_operator(tighter).then(&["agent.regranted"]);
        given.when("a", confirm("a")).then_refused(Code::DelegationExceeded, "max_concurrent_chains");

        let narrower = regrant("agent:bot@a", &json!({"scopes": ["sep:execute"]}));
        let given =
            Given::an_executing_ring().when_operator(narrower).then(&["agent.regranted", "agent.rotated"]);
        given.when("a", start("ab")).then_refused(Code::InvalidToken, "rotated");
    }

    #[test]
    fn an_admin_gives_nothing_that_it_lacks_not_even_to_itself() {
        let scopes = [Admin, Confirm, Execute];
        let given = Given::an_exchange()
            .and_operator(enrol_agent("agent:admin@a", &scopes, &[]))
            .and_operator(enrol_agent("agent:clerk@a", &[Execute], &[]));
        let to = |agent: &str, wanted: Value| {
            by_admin(&given, &scopes, regrant(agent, &json!({"scopes": wanted})))
        };
        to("agent:clerk@a", json!(["sep:execute", "sep:confirm"])).then(&["agent.regranted"]);
        for (agent, wanted, cause) in [
            ("agent:admin@a", "sep:dispute", "you lack"),
            ("agent:clerk@a", "sep:approve", "only the operator"),
            ("agent:approver@a", "sep:execute", "only the operator"),
            ("agent:bot@b", "sep:execute", "its own participant"),
        ] {
            to(agent, json!([wanted])).then_refused(Code::InsufficientScope, cause);
        }
        let looser =
            regrant("agent:clerk@a", &json!({"delegation_limits": {"max_concurrent_chains": 1_000_000_000}}));
        by_admin(&given, &scopes, looser).then_refused(Code::DelegationExceeded, "looser");
    }
}
