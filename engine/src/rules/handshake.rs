//! The handshake: an agent presents a manifest that its owner's admin has signed, and asks for
//! scopes.

use sep_events::authority::{Authority, Scope, Scopes};
use sep_events::enrolment::Agent;
use sep_events::event::ExchangeFact;
use sep_events::json;
use sep_events::manifest::Manifest;
use sep_events::refusal::{Code, Refusal};
use serde_json::{Map, Value};

use super::{enrol, granted};
use crate::state::State;

/// Scopes that only read, so a manifest need not list them as trusted.
const HARMLESS: [Scope; 2] = [Scope::Discover, Scope::ReceiveProposals];
/// Scopes that can be granted provisionally, since their actions are messages that can wait for an approver.
const HOLDABLE: [Scope; 3] = [Scope::Confirm, Scope::Execute, Scope::Dispute];

/// Enrols the manifest's agent. Returns `None` if the same manifest has enrolled it already, so
/// that asking twice is safe.
pub(super) fn decide(
    state: &State,
    token: &Authority,
    fields: &Map<String, Value>,
    asked: &Scopes,
) -> Result<Option<ExchangeFact>, Refusal> {
    let (manifest, admin) = (Manifest::read(fields)?, granted(state, token, Scope::Admin)?);
    if manifest.signed_by != admin.agent_id
        || !admin.public_key.is_some_and(|key| json::is_signed_by(fields, &key))
    {
        return Err(Code::SignatureInvalid.because("manifest.signature: it is not that of signed_by"));
    }
    if manifest.owner != *token.participant() {
        return Err(Code::InsufficientScope.because("manifest.signed_by: it must be an admin of the owner"));
    }
    let (registry, id) = (state.registry(), manifest.agent_id());
    let is_repeat = registry.agent(&id).is_some_and(|agent| {
        agent.manifest.as_ref() == Some(fields) && agent.public_key == Some(manifest.public_key)
    });
    if is_repeat && !registry.is_suspended(&id) {
        return Ok(None);
    }
    let agent = Agent { manifest: Some(fields.clone()), ..negotiate(&manifest, admin, asked) };
    if agent.scopes.is_empty() {
        return Err(Code::InsufficientScope.because("scopes: this manifest earns none of them"));
    }
    enrol::agent(state, &agent, Some((token, admin))).map(Some)
}

/// Builds the agent that `manifest` describes, with as many of the `asked` scopes as it may have.
pub fn negotiate(manifest: &Manifest, admin: &Agent, asked: &Scopes) -> Agent {
    let is_trusted = |scope: &Scope| match scope {
        Scope::Propose => manifest.trusted_scopes.contains(scope),
        _ => HARMLESS.contains(scope) || HOLDABLE.contains(scope) && manifest.trusted_scopes.contains(scope),
    };
    let scopes: Scopes = asked
        .intersection(&admin.scopes)
        .filter(|scope| is_trusted(scope) || HOLDABLE.contains(scope))
        .copied()
        .collect();
    Agent {
        public_key: Some(manifest.public_key),
        provisional_scopes: scopes.iter().filter(|scope| !is_trusted(scope)).copied().collect(),
        delegation_limits: manifest.delegation_limits.clone(),
        ..Agent::new(manifest.agent_id(), scopes)
    }
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope::{self, Admin, Approve, Confirm, Discover, Dispute, Execute, Propose};
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::testing::{
        Given, Patch as _, approver_of, bare, confirm, enrol_agent, handshake, manifest, start, suspend,
        verdict,
    };

    const ADMINS: &[Scope] = &[Admin, Discover, Propose, Confirm, Execute];
    const NEWCOMER: &str = "agent:new@a";

    fn with_an_admin(given: Given) -> Given {
        given.and_operator(enrol_agent("agent:admin@a", ADMINS, &[]))
    }

    #[test]
    fn each_scope_is_granted_in_full_provisionally_or_not_at_all() {
        let trusting = manifest().with("/trusted_scopes", [Execute, Dispute, Admin]);
        let asked = [Discover, Propose, Confirm, Execute, Dispute, Admin, Approve];
        let command = handshake(&trusting, ADMINS, &asked);
        let given = with_an_admin(Given::an_exchange()).when_commanded(&command).then(&["agent.enrolled"]);
        assert_eq!(
            [&given.last()["scopes"], &given.last()["provisional_scopes"]],
            [&json!([Discover, Confirm, Execute]), &json!([Confirm])]
        );

        let given = given.when_commanded(&command).then(&[]);
        given.and_operator(suspend(NEWCOMER)).when_commanded(&command).then_refused(Code::Duplicate, "name");
    }

    #[test]
    fn a_manifest_needs_an_admin_of_its_owner_and_must_earn_something() {
        let given = with_an_admin(Given::an_exchange());
        for (manifest, asked, code, cause) in [
            (manifest().with("/owner", "b"), Execute, Code::InsufficientScope, "the owner"),
            (manifest().with("/signed_by", "agent:bot@a"), Execute, Code::SignatureInvalid, "signed_by"),
            (manifest().with("/name", "bot"), Execute, Code::Duplicate, "name"),
            (manifest(), Propose, Code::InsufficientScope, "none"),
        ] {
            given.clone().when_commanded(&handshake(&manifest, ADMINS, &[asked])).then_refused(code, cause);
        }
    }

    #[test]
    fn every_use_of_a_provisional_scope_waits_for_an_approver() {
        let newcomer = |given| {
            with_an_admin(given)
                .when_commanded(&handshake(&manifest(), ADMINS, &[Confirm, Execute]))
                .accepted()
        };
        let held = newcomer(Given::a_proposed_ring()).when_unapproved(NEWCOMER, confirm("a")).accepted();
        assert_eq!(held.last()["reasons"], json!(["first_chain", "new_counterparties", "provisional_scope"]));

        let given = newcomer(Given::an_executing_ring());
        for (message, effect) in
            [(start("ab"), "edge.started"), (bare("CancellationRequest"), "chain.cancellation_requested")]
        {
            let held = given.clone().when_unapproved(NEWCOMER, message).then(&["approval.requested"]);
            assert_eq!(held.last()["approval_type"], "provisional_action");
            let approval = verdict(&held.last()["approval_id"], "approve");
            held.when_unapproved(&approver_of("a"), approval).then(&["approval.granted", effect]);
        }
    }

    #[test]
    fn a_provisional_action_expires_with_its_chain() {
        let given = with_an_admin(Given::a_proposed_ring());
        let given = given.when_commanded(&handshake(&manifest(), ADMINS, &[Confirm])).accepted();
        let decline = |who| confirm(who).with("/decision", "decline");
        let given = given.when_unapproved(NEWCOMER, decline("a")).then(&["approval.requested"]);
        given.when("b", decline("b")).then(&["chain.declined", "approval.expired"]);
    }
}
