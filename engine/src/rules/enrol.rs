//! Enrolling participants and their agents.

use sep_events::authority::{Authority, Scope};
use sep_events::enrolment::{Agent, Participant};
use sep_events::event::ExchangeFact;
use sep_events::refusal::{Code, Refusal};

use super::limits::Limits;
use crate::state::State;
use crate::state::registry::Registry;

pub(super) fn participant(registry: &Registry, participant: &Participant) -> Result<ExchangeFact, Refusal> {
    if registry.participant(&participant.id).is_some() {
        return Err(Code::Duplicate.because(format_args!("id: {} is already enrolled", participant.id)));
    }
    Ok(ExchangeFact::ParticipantEnrolled(participant.clone().into()))
}

/// Enrols an agent. `admin` holds the caller's token and grant, or is `None` if the operator is calling.
pub(super) fn agent(
    state: &State,
    agent: &Agent,
    admin: Option<(&Authority, &Agent)>,
) -> Result<ExchangeFact, Refusal> {
    super::check_limits(state, &agent.delegation_limits)?;
    let (registry, id) = (state.registry(), &agent.agent_id);
    if registry.participant(id.participant()).is_none() {
        return Err(Code::NotFound.because(format_args!("no participant {} is enrolled", id.participant())));
    }
    check_scopes(agent)?;
    if registry.agent(id).is_some() {
        return Err(Code::Duplicate.because(format_args!("name: {id} is already enrolled")));
    }
    let agent = admin.map_or_else(|| Ok(agent.clone()), |(token, admin)| delegated(agent, token, admin))?;
    Ok(ExchangeFact::AgentEnrolled(agent.into()))
}

pub(super) fn check_scopes(agent: &Agent) -> Result<(), Refusal> {
    let has = |scope| agent.scopes.contains(&scope);
    if agent.scopes.is_empty() {
        return Err(Code::InvalidFormat.because("scopes: an agent needs at least one"));
    }
    if has(Scope::Confirm) && has(Scope::Approve) {
        return Err(Code::InvalidFormat.because("scopes: no agent may have both sep:confirm and sep:approve"));
    }
    if !agent.rails.is_empty() && !has(Scope::Settle) {
        return Err(Code::InvalidFormat.because("rails: an agent needs sep:settle to serve a rail"));
    }
    Ok(())
}

/// Returns `agent` as an admin may enrol it. The agent inherits the admin's limits where it sets none.
pub(super) fn delegated(agent: &Agent, token: &Authority, admin: &Agent) -> Result<Agent, Refusal> {
    check_grant(agent, token, admin)?;
    let delegation_limits =
        Limits::of(token, admin).for_new_agent(&agent.delegation_limits).map_err(|limit| {
            Code::DelegationExceeded
                .because(format_args!("delegation_limits.{limit}: it is looser than your own"))
        })?;
    Ok(Agent { delegation_limits, capabilities: admin.capabilities, ..agent.clone() })
}

/// Refuses an enrolled `agent` that can do anything that the admin cannot.
pub(super) fn check_within(agent: &Agent, token: &Authority, admin: &Agent) -> Result<(), Refusal> {
    check_grant(agent, token, admin)?;
    if Limits::of(token, admin).cover(&agent.delegation_limits) {
        return Ok(());
    }
    Err(Code::DelegationExceeded.because(format_args!("{} has looser limits than your own", agent.agent_id)))
}

/// Refuses scopes and rails that the admin lacks. An admin cannot create an approver either, since it could
/// then approve its own messages.
fn check_grant(agent: &Agent, token: &Authority, admin: &Agent) -> Result<(), Refusal> {
    let beyond = |what: std::fmt::Arguments<'_>| Code::InsufficientScope.because(what);
    if agent.scopes.contains(&Scope::Approve) {
        return Err(beyond(format_args!("scopes: only the operator grants sep:approve")));
    }
    if let Some(scope) =
        agent.scopes.iter().find(|scope| !token.has(**scope) || !admin.scopes.contains(scope))
    {
        return Err(beyond(format_args!("scopes: you lack {scope} yourself")));
    }
    if let Some(rail) = agent.rails.difference(&admin.rails).next() {
        return Err(beyond(format_args!("rails: you do not serve {rail} yourself")));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope::{Admin, Approve, Confirm, Execute, Settle};
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::testing::{Given, When, authority, enrol_agent, enrol_limited, enrol_participant};
    use crate::{Command, Request};

    fn when_an_admin_asks(request: Request) -> When {
        let (name, scopes) = ("agent:admin@a", [Admin, Approve, Execute, Settle]);
        let limits =
            json!({"max_chain_size": 3, "excluded_sectors": ["arms"], "counterparty_whitelist": ["b", "c"]});
        let mut token = authority(name, Admin);
        std::sync::Arc::make_mut(&mut token).scopes.extend(scopes);
        Given::an_exchange()
            .and_operator(enrol_limited(name, &scopes, limits))
            .when_commanded(&Command::request(token, request))
    }

    #[test]
    fn an_admins_agent_inherits_its_limits() {
        let asked = json!({"excluded_sectors": ["tobacco"], "counterparty_whitelist": ["b"]});
        let given =
            when_an_admin_asks(enrol_limited("agent:x@a", &[Execute], asked)).then(&["agent.enrolled"]);
        assert_eq!(
            given.last()["delegation_limits"],
            json!({"max_chain_size": 3, "max_concurrent_chains": 5, "require_human_approval": 4, "excluded_sectors": ["arms", "tobacco"], "counterparty_whitelist": ["b"]})
        );
    }

    #[test]
    fn inherited_limits_count_towards_their_size() {
        let filling = json!({"counterparty_blacklist": vec!["x"; 4085]});
        when_an_admin_asks(enrol_limited("agent:x@a", &[Execute], filling))
            .then_refused(Code::InvalidFormat, "inherited");
    }

    #[test]
    fn an_admin_grants_nothing_that_it_lacks_and_makes_no_approver() {
        for (request, cause) in [
            (enrol_agent("agent:x@b", &[Execute], &[]), "its own participant"),
            (enrol_agent("agent:x@a", &[Confirm], &[]), "sep:confirm"),
            (enrol_agent("agent:x@a", &[Approve], &[]), "sep:approve"),
            (enrol_agent("agent:x@a", &[Settle], &["acme"]), "rails"),
            (enrol_participant("new"), "sep:operate"),
        ] {
            when_an_admin_asks(request).then_refused(Code::InsufficientScope, cause);
        }
        for (limit, value) in [
            ("max_chain_size", json!(4)),
            ("max_concurrent_chains", json!(6)),
            ("counterparty_whitelist", json!(["d"])),
        ] {
            when_an_admin_asks(enrol_limited("agent:x@a", &[Execute], json!({limit: value})))
                .then_refused(Code::DelegationExceeded, limit);
        }
    }

    #[test]
    fn a_participant_is_enrolled_once() {
        let given =
            Given::an_exchange().when_operator(enrol_participant("new")).then(&["participant.enrolled"]);
        given.when_operator(enrol_participant("new")).then_refused(Code::Duplicate, "id");
    }

    #[test]
    fn the_exchanges_own_name_is_taken() {
        Given::an_exchange()
            .when_operator(enrol_participant("sep-exchange"))
            .then_refused(Code::Duplicate, "id");
    }

    #[test]
    fn an_enrolled_agent_cannot_be_replaced() {
        Given::an_exchange()
            .when_operator(enrol_agent("agent:bot@a", &[Execute], &[]))
            .then_refused(Code::Duplicate, "name");
    }

    #[test]
    fn an_agent_needs_a_participant() {
        Given::an_exchange()
            .when_operator(enrol_agent("agent:x@nobody", &[Execute], &[]))
            .then_refused(Code::NotFound, "nobody");
    }

    #[test]
    fn unsound_grants_are_refused() {
        for (scopes, rails, field) in [
            (&[][..], &[][..], "scopes"),
            (&[Confirm, Approve], &[], "scopes"),
            (&[Execute], &["x"], "rails"),
        ] {
            Given::an_exchange()
                .when_operator(enrol_agent("agent:x@a", scopes, rails))
                .then_refused(Code::InvalidFormat, field);
        }
    }

    #[test]
    fn only_an_operator_enrols() {
        Given::an_exchange()
            .when_requested_by("a", enrol_participant("new"))
            .then_refused(Code::InsufficientScope, "sep:operate");
    }
}
