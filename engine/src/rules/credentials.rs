//! Rotating and revoking credentials. Both are events in the log's single order, so a token that has ended
//! cannot slip a message in after them.

use sep_events::authority::{Authority, Via};
use sep_events::crypto::PublicKey;
use sep_events::enrolment::Rotation;
use sep_events::event::{ExchangeFact, RevocationReason};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

use super::enrol;
use crate::state::State;
use crate::state::registry::Registry;

/// Refuses a token that a suspension, a rotation, a revocation or the removal of its application has ended.
pub fn require_current(registry: &Registry, token: &Authority) -> Result<(), Refusal> {
    let id = &token.agent_id;
    let ended = |why: &str| Err(Code::InvalidToken.because(format_args!("{id} {why}")));
    match &token.via {
        _ if registry.is_suspended(id) => ended("is suspended: stop, and discard its tokens"),
        _ if registry.rotations(id).count != token.rotations => {
            ended("has had its credentials rotated; log in again")
        }
        _ if registry.is_revoked(token.token_id) => ended("has had this token revoked"),
        Some(Via::Consent { client_id }) if !registry.admits_application(client_id) => {
            ended("gave this token to an application that has been removed")
        }
        _ => Ok(()),
    }
}

/// Refuses a token that an application or an outside identity provider holds for the agent. Temporary access
/// must not be traded for a lasting credential.
pub(super) fn require_own_login(token: &Authority) -> Result<(), Refusal> {
    if token.borrower().is_none() {
        return Ok(());
    }
    Err(Code::InsufficientScope.because(
        "an application's or an outside provider's token cannot give out credentials or lasting access",
    ))
}

/// Rotates an agent's credentials. Whoever sets them can act as the agent, so an admin may set them only for
/// an agent that it could have enrolled.
pub(super) fn rotate(state: &State, token: &Authority, rotation: &Rotation) -> Result<ExchangeFact, Refusal> {
    let (registry, id) = (state.registry(), &rotation.agent_id);
    let admin = super::manager(state, token, id.participant())?;
    let agent =
        registry.agent(id).ok_or_else(|| Code::NotFound.because(format_args!("{id} is not enrolled")))?;
    if registry.is_suspended(id) {
        return Err(
            Code::InvalidStateTransition.because(format_args!("{id} is suspended; enrol another agent"))
        );
    }
    let only_ends_tokens = *rotation == Rotation::of_tokens(id.clone(), rotation.at);
    if !only_ends_tokens {
        require_own_login(token)?;
        admin.map_or(Ok(()), |admin| enrol::check_within(agent, token, admin))?;
    }
    Ok(ExchangeFact::AgentRotated(rotation.clone().into()))
}

pub(super) fn revoke(token: &Authority, reason: RevocationReason, at: Timestamp) -> ExchangeFact {
    ExchangeFact::TokenRevoked { agent_id: token.agent_id.clone(), token_id: token.token_id, reason, at }
}

/// Rotates the exchange's signing key. A heartbeat follows, so that the new key signs an event and, through
/// its hash link, vouches for all the earlier ones.
pub(super) fn hand_over(state: &State, key: &PublicKey) -> Result<Vec<ExchangeFact>, Refusal> {
    match state.keys() {
        keys if keys.current() == Some(key) => Ok(Vec::new()),
        keys if keys.keys().any(|used| used == key) => {
            Err(Code::Duplicate.because(format_args!("the key {key} has been retired")))
        }
        _ => Ok(vec![ExchangeFact::KeyRotated { public_key: Box::new(*key) }, ExchangeFact::Heartbeat {}]),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use sep_events::authority::Scope::{Admin, Confirm, Execute, Operate};
    use sep_events::authority::Via;
    use sep_events::event::{ExchangeFact, RevocationReason};
    use sep_events::id::TokenId;
    use sep_events::refusal::Code;
    use sep_events::time::{TimeDelta, Timestamp};
    use serde_json::json;

    use crate::state::registry::Registry;
    use crate::testing::{
        Given, approver_of, authority, confirm, end_tokens, enrol_agent, enrol_limited, exchange_key,
        rotate_key, start, successor_key, verdict,
    };
    use crate::{Command, Request};

    fn revoke(id: TokenId, hours: i64) -> Command {
        let mut token = authority("a", Execute);
        Arc::make_mut(&mut token).token_id = id;
        let at = Timestamp::EPOCH.plus(TimeDelta::hours(hours));
        Command::request(token, Request::Revoke { reason: RevocationReason::Requested, at })
    }

    #[test]
    fn a_message_that_was_admitted_before_a_rotation_or_a_revocation_is_refused_after_it() {
        let given = Given::an_executing_ring();
        given
            .clone()
            .and_operator(rotate_key("a"))
            .when("a", start("ab"))
            .then_refused(Code::InvalidToken, "rotated");

        let revoked =
            given.when_commanded(&revoke(authority("a", Execute).token_id, 0)).then(&["token.revoked"]);
        revoked.when("a", start("ab")).then_refused(Code::InvalidToken, "revoked");
    }

    #[test]
    fn a_revocation_is_forgotten_only_once_its_token_has_expired_and_many_others_have_followed() {
        let (id, mut registry) = (TokenId::random(), Registry::default());
        let mut revoke = |token_id, hours| {
            let (agent_id, at) =
                ("agent:bot@a".parse().unwrap(), Timestamp::EPOCH.plus(TimeDelta::hours(hours)));
            registry.apply(&ExchangeFact::TokenRevoked {
                agent_id,
                token_id,
                reason: RevocationReason::Requested,
                at,
            });
            registry.is_revoked(id)
        };
        assert!(revoke(id, 0) && revoke(TokenId::random(), 9000));
        assert!((0..10_000).all(|_| revoke(TokenId::random(), 25)));
        assert!(!revoke(TokenId::random(), 27));
    }
    #[test]
    fn what_was_held_under_an_old_key_cannot_be_approved() {
        let given = Given::a_proposed_ring().when_unapproved("a", confirm("a")).accepted();
        let id = given.chain().approvals[0].0.approval_id;
        given
            .and_operator(rotate_key("a"))
            .when(&approver_of("a"), verdict(id, "approve"))
            .then_refused(Code::InvalidStateTransition, "rotated");
    }

    #[test]
    fn an_admin_takes_over_no_agent_that_it_could_not_have_enrolled() {
        let limits = json!({"max_chain_size": 3, "excluded_sectors": ["arms"]});
        let given = Given::an_exchange()
            .and_operator(enrol_limited("agent:admin@a", &[Admin, Execute], limits.clone()))
            .and_operator(enrol_limited("agent:alike@a", &[Execute], limits))
            .and_operator(enrol_limited("agent:looser@a", &[Execute], json!({"max_chain_size": 3})))
            .and_operator(enrol_agent("agent:free@a", &[Execute], &[]));
        let mut token = authority("agent:admin@a", Admin);
        Arc::make_mut(&mut token).scopes.insert(Execute);
        let when = |request| given.clone().when_commanded(&Command::request(Arc::clone(&token), request));

        when(rotate_key("agent:alike@a")).then(&["agent.rotated"]);
        when(rotate_key("agent:admin@a")).then(&["agent.rotated"]);
        when(end_tokens(&approver_of("a"))).then(&["agent.rotated"]);
        for (whom, code, cause) in [
            ("agent:looser@a", Code::DelegationExceeded, "looser"),
            ("agent:free@a", Code::DelegationExceeded, "looser"),
            ("agent:approver@a", Code::InsufficientScope, "sep:approve"),
            ("agent:bot@a", Code::InsufficientScope, "sep:confirm"),
            ("agent:bot@b", Code::InsufficientScope, "its own"),
        ] {
            when(rotate_key(whom)).then_refused(code, cause);
        }
        given
            .when_commanded(&Command::request(authority("a", Confirm), rotate_key("a")))
            .then_refused(Code::InsufficientScope, "sep:operate");
    }

    #[test]
    fn a_borrowed_token_gives_out_no_credential() {
        let mut token = authority("agent:operator@sep-exchange", Operate);
        Arc::make_mut(&mut token).via = Some(Via::Issuer { issuer: "https://idp.example".to_owned() });
        let when =
            |request| Given::an_exchange().when_commanded(&Command::request(Arc::clone(&token), request));
        for request in [rotate_key("a"), enrol_agent("agent:x@a", &[Execute], &[])] {
            when(request).then_refused(Code::InsufficientScope, "credentials");
        }
        when(end_tokens("a")).then(&["agent.rotated"]);
    }

    #[test]
    fn what_was_held_under_a_revoked_token_can_never_be_approved() {
        let given = Given::a_proposed_ring().when_unapproved("a", confirm("a")).accepted();
        let id = given.chain().approvals[0].0.approval_id;
        let revoked = given.when_commanded(&revoke(authority("a", Confirm).token_id, 0)).accepted();
        let forgotten = revoked.when_commanded(&revoke(TokenId::random(), 48)).accepted();
        forgotten
            .when(&approver_of("a"), verdict(id, "approve"))
            .then_refused(Code::InvalidStateTransition, "revoked");
    }

    #[test]
    fn the_old_key_signs_the_handover_and_the_new_one_what_follows() {
        let [old, new] = [exchange_key(), successor_key()].map(|key| key.public_key());
        let given = Given::an_exchange()
            .when_operator(Request::HandOver(Box::new(new)))
            .then(&["exchange.key_rotated", "exchange.heartbeat"]);
        let [.., handover, next] = given.log() else { unreachable!() };
        assert!(handover.is_signed_by(&old) && next.is_signed_by(&new));
        given.when_operator(Request::HandOver(Box::new(old))).then_refused(Code::Duplicate, "retired");
    }
}
