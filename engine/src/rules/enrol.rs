//! Enrolling participants and their agents.

use sep_events::authority::Scope;
use sep_events::enrolment::{Agent, Participant};
use sep_events::event::ExchangeFact;
use sep_events::refusal::{Code, Refusal};

use crate::registry::Registry;

pub(super) fn participant(registry: &Registry, participant: &Participant) -> Result<ExchangeFact, Refusal> {
    if registry.participant(&participant.id).is_some() {
        return Err(Code::Duplicate.because(format_args!("id: {} is already enrolled", participant.id)));
    }
    Ok(ExchangeFact::ParticipantEnrolled(participant.clone().into()))
}

pub(super) fn agent(registry: &Registry, agent: &Agent) -> Result<ExchangeFact, Refusal> {
    let (id, has) = (&agent.agent_id, |scope| agent.scopes.contains(&scope));
    if registry.participant(id.participant()).is_none() {
        return Err(Code::NotFound.because(format_args!("no participant {} is enrolled", id.participant())));
    }
    if agent.scopes.is_empty() {
        return Err(Code::InvalidFormat.because("scopes: an agent needs at least one"));
    }
    if has(Scope::Confirm) && has(Scope::Approve) {
        return Err(Code::InvalidFormat.because("scopes: no agent may have both sep:confirm and sep:approve"));
    }
    if !agent.rails.is_empty() && !has(Scope::Settle) {
        return Err(Code::InvalidFormat.because("rails: an agent needs sep:settle to serve a rail"));
    }
    if registry.agent(id).is_some() {
        return Err(Code::Duplicate.because(format_args!("name: {id} is already enrolled")));
    }
    Ok(ExchangeFact::AgentEnrolled(agent.clone().into()))
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope::{Approve, Confirm, Execute};
    use sep_events::refusal::Code;

    use crate::testing::{Given, enrol_agent, enrol_participant};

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
