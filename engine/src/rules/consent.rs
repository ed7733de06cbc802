//! A person's consent to an application, and taking it back.

use std::sync::Arc;

use sep_events::authority::{Authority, Scope, Via};
use sep_events::enrolment::Consent;
use sep_events::event::{ExchangeFact, RevocationReason};
use sep_events::id::{AgentId, TokenId};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

use super::rulebook::ExchangeRules;
use super::turn::invalid_transition;
use crate::state::State;
use crate::state::consents::MAX_CONSENTS;

/// Returns whether consents are events. Until they are, only the applications that the operator has registered can be
/// allowed, and none is listed.
pub fn records_consents(state: &State) -> bool {
    ExchangeRules::of(state).records_consents
}

/// Returns whether the person may let the exchange sign for an application. They may if they could delegate signing
/// for their whole agent.
pub fn may_delegate_signing(state: &State, person: &Authority) -> bool {
    records_consents(state) && super::manager(state, person, person.participant()).is_ok()
}

/// Returns `None` if the consent is recorded already, so that a second click does nothing.
pub(super) fn give(
    state: &State,
    person: &Authority,
    consent: &Arc<Consent>,
) -> Result<Option<ExchangeFact>, Refusal> {
    let (registry, agent_id) = (state.registry(), person.agent_id.clone());
    if !records_consents(state) {
        return Err(invalid_transition(
            "version 1 of the rules cannot record this; the operator must run `sep rules adopt` first",
        ));
    } else if person.via != Some(Via::Login) {
        return Err(Code::InsufficientScope.because("only a person who has logged in can consent"));
    } else if !registry.admits_application(&consent.client_id) {
        return Err(Code::NotFound.because("the operator has removed this application"));
    } else if consent.may_sign && !may_delegate_signing(state, person) {
        return Err(
            Code::InsufficientScope.because("only an admin can let the exchange sign for an application")
        );
    } else if registry.is_revoked(consent.token_id) {
        return Err(invalid_transition("this consent has been taken back; connect the application again"));
    }
    for scope in &consent.scopes {
        super::granted(state, person, *scope)?;
    }
    if registry.consents().get(&agent_id, consent.token_id).is_some() {
        return Ok(None);
    }
    // The oldest is about to be forgotten, after which nobody could withdraw it.
    let own = registry.consents().of(&agent_id);
    if own.len() >= MAX_CONSENTS && own.first().is_some_and(|oldest| consent.at < oldest.expires_at) {
        return Err(invalid_transition(format_args!(
            "an agent may have {MAX_CONSENTS} consents at once; revoke one on the console's Settings page"
        )));
    }
    Ok(Some(ExchangeFact::ConsentGiven { agent_id, consent: Arc::clone(consent) }))
}

/// Returns `None` if the agent has no such consent, so that asking twice is safe.
pub(super) fn withdraw(
    state: &State,
    caller: &Authority,
    agent_id: &AgentId,
    token_id: TokenId,
    at: Timestamp,
) -> Result<Option<ExchangeFact>, Refusal> {
    if caller.agent_id != *agent_id || caller.borrower().is_some() {
        caller.require_any(&[Scope::Admin, Scope::Operate])?;
        super::manager(state, caller, agent_id.participant())?;
    }
    let reason = RevocationReason::Withdrawn;
    let known = state.registry().consents().get(agent_id, token_id);
    Ok(known.map(|_| ExchangeFact::TokenRevoked { agent_id: agent_id.clone(), token_id, reason, at }))
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Bridge;
    use sep_events::authority::Scope::{Admin, Confirm, Execute};
    use sep_events::enrolment::Rotation;
    use sep_events::time::TimeDelta;

    use super::*;
    use crate::rules::require_current;
    use crate::testing::{Given, When, authority, consent, enrol_agent, key_of, logged_in};
    use crate::{Command, Request};

    const OWNER: &str = "agent:owner@a";

    fn with_people() -> Given {
        Given::an_exchange()
            .and_operator(enrol_agent(OWNER, &[Admin, Confirm], &[]))
            .and_operator(enrol_agent("agent:owner@b", &[Admin], &[]))
    }

    fn asking(given: &Given, who: &str, request: Request) -> When {
        given.clone().when_commanded(&Command::request(logged_in(given.state(), who), request))
    }

    fn giving(given: &Given, who: &str, consent: &Consent) -> When {
        asking(given, who, Request::GiveConsent(consent.clone().into()))
    }

    fn token_of(given: &Given, who: &str, consent: &Consent) -> Authority {
        let via = Some(Via::Consent { client_id: consent.client_id.clone() });
        Authority { token_id: consent.token_id, via, ..(*logged_in(given.state(), who)).clone() }
    }

    #[test]
    fn a_person_consents_once_and_to_no_more_than_they_may_do() {
        let given = giving(&with_people(), "a", &consent(1)).then(&["consent.given"]);
        giving(&given, "a", &consent(1)).then(&[]);
        for (wanted, cause) in [
            (Consent { scopes: [Admin].into(), ..consent(2) }, "sep:admin"),
            (Consent { may_sign: true, ..consent(2) }, "only an admin"),
        ] {
            giving(&given, "a", &wanted).then_refused(Code::InsufficientScope, cause);
        }
        let by_program = Command::request(authority("a", Confirm), Request::GiveConsent(consent(2).into()));
        given.when_commanded(&by_program).then_refused(Code::InsufficientScope, "logged in");
        giving(&Given::an_exchange_on_version_1(), "a", &consent(1))
            .then_refused(Code::InvalidStateTransition, "sep rules adopt");
    }

    #[test]
    fn the_person_or_their_own_admin_withdraws_it_and_it_cannot_be_given_again() {
        let given = giving(&with_people(), "a", &consent(1)).accepted();
        let token = token_of(&given, "a", &consent(1));
        let withdrawal =
            || Request::WithdrawConsent(token.agent_id.clone(), token.token_id, Timestamp::EPOCH);
        assert_eq!(require_current(given.state().registry(), &token), Ok(()));
        asking(&given, "b", withdrawal()).then_refused(Code::InsufficientScope, "sep:admin");
        asking(&given, "agent:owner@b", withdrawal()).then_refused(Code::InsufficientScope, "its own");

        // Naming another's token under one's own agent ends nothing.
        let own = "agent:owner@b".parse().unwrap();
        asking(&given, "agent:owner@b", Request::WithdrawConsent(own, token.token_id, Timestamp::EPOCH))
            .then(&[]);

        for who in ["a", OWNER] {
            let given = asking(&given, who, withdrawal()).then(&["token.revoked"]);
            assert!(
                require_current(given.state().registry(), &token).unwrap_err().reason.contains("revoked")
            );
            asking(&given, who, withdrawal()).then(&[]);
            giving(&given, "a", &consent(1)).then_refused(Code::InvalidStateTransition, "taken back");
        }
    }

    #[test]
    fn the_exchange_signs_only_under_the_consent_that_allows_it_and_only_over_mcp() {
        let delegated_key = Some(key_of("delegated").public_key());
        let login =
            Rotation { delegated_key, ..Rotation::of_tokens(OWNER.parse().unwrap(), Timestamp::EPOCH) };
        let given = with_people().and_operator(Request::Rotate(Box::new(login)));
        let [signing, looking] = [Consent { may_sign: true, ..consent(1) }, consent(2)];
        let given = giving(&giving(&given, OWNER, &signing).accepted(), OWNER, &looking).accepted();
        let key = |consent, bridge| {
            given
                .state()
                .registry()
                .key_of(&Authority { signed_by: Some(bridge), ..token_of(&given, OWNER, consent) })
        };
        assert_eq!(
            [key(&signing, Bridge::Mcp), key(&signing, Bridge::A2a), key(&looking, Bridge::Mcp)],
            [delegated_key, None, None]
        );
    }

    #[test]
    fn the_operator_can_remove_an_application_that_described_itself() {
        let given = giving(&with_people(), "a", &consent(1)).accepted();
        let given = given
            .when_operator(Request::RemoveApplication(consent(1).client_id))
            .then(&["application.removed"]);
        assert!(require_current(given.state().registry(), &token_of(&given, "a", &consent(1))).is_err());
        giving(&given, "a", &consent(2)).then_refused(Code::NotFound, "removed");
    }

    #[test]
    fn no_consent_is_forgotten_while_it_lasts() {
        let full = (0..MAX_CONSENTS)
            .fold(with_people(), |given, number| giving(&given, "a", &consent(number)).accepted());
        let next = Consent { scopes: [Execute].into(), ..consent(MAX_CONSENTS) };
        giving(&full, "a", &next).then_refused(Code::InvalidStateTransition, "100 consents");
        let given = giving(&full, "a", &Consent { at: next.at.plus(TimeDelta::days(1)), ..next }).accepted();
        assert_eq!(
            given.state().registry().consents().of(&"agent:bot@a".parse().unwrap()).len(),
            MAX_CONSENTS
        );
    }
}
