//! SADAR federation: participants' signed manifests, and the context token that a
//! caller may attach to a call.

use std::sync::Arc;

use sep_events::authority::{Authority, Scope};
use sep_events::event::ExchangeFact;
use sep_events::message::MessageType;
use sep_events::refusal::{Code, Refusal};
use sep_events::sadar::SignedManifest;

use super::turn::{invalid_transition, wrong_party};
use crate::state::State;

pub(super) fn publish(
    state: &State,
    token: &Authority,
    manifest: &Arc<SignedManifest>,
) -> Result<Option<ExchangeFact>, Refusal> {
    super::granted(state, token, Scope::Admin)?;
    super::credentials::require_own_login(token)?;
    let own = token.participant();
    if manifest.urn != manifest.urn.registry().entity(own) {
        return Err(wrong_party(format_args!("manifest.urn: it is not that of {own}")));
    }
    match state.catalogue().manifest(own) {
        Some(current) if current == manifest => Ok(None),
        Some(current) if current.version >= manifest.version => {
            Err(invalid_transition(format_args!("manifest.version: it must be above {}", current.version)))
        }
        _ => Ok(Some(ExchangeFact::ManifestPublished {
            participant_id: own.clone(),
            manifest: Arc::clone(manifest),
        })),
    }
}

/// Refuses a context token that the agent did not sign, or that does not allow the message. Admission has
/// already checked this; it is repeated as a rule so that an auditor checks it too.
pub(super) fn check_context(
    state: &State,
    token: &Authority,
    message: Option<MessageType>,
) -> Result<(), Refusal> {
    let Some(context) = &token.context else { return Ok(()) };
    let key = state.registry().agent(&token.agent_id).and_then(|agent| agent.public_key);
    if !key.is_some_and(|key| context.is_signed_by(&token.agent_id, key)) {
        return Err(Code::SignatureInvalid.because("SADAR-SCT: the agent did not sign it"));
    }
    match message.filter(|kind| !context.allows(kind.as_str())) {
        Some(kind) => {
            Err(Code::InsufficientScope
                .because(format_args!("SADAR-SCT: its authorized_operations lack {kind}")))
        }
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use sep_events::authority::Scope;
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::testing::{
        Given, Patch as _, authority, context, enrol_agent, entity_manifest, in_context, ring,
    };
    use crate::{Command, Request};

    #[test]
    fn an_admin_publishes_its_own_manifest_and_only_ever_a_later_one() {
        let publish = |given: &Given, manifest| {
            given.clone().when_commanded(&Command::request(
                authority("agent:admin@a", Scope::Admin),
                Request::PublishManifest(manifest),
            ))
        };
        let given = Given::an_exchange().and_operator(enrol_agent("agent:admin@a", &[Scope::Admin], &[]));
        let second = entity_manifest("a", 2);
        let given = publish(&given, second.clone()).then(&["manifest.published"]);

        publish(&given, second).then(&[]);
        publish(&given, entity_manifest("a", 1)).then_refused(Code::InvalidStateTransition, "version");
        publish(&given, entity_manifest("b", 3)).then_refused(Code::InvalidParticipant, "urn");
        publish(&given, entity_manifest("a", 3)).then(&["manifest.published"]);
    }

    #[test]
    fn a_context_is_recorded_and_must_be_the_agents_own_and_allow_the_message() {
        let when = |context| Given::an_exchange().when_commanded(&in_context("broker", ring(), context));
        let recorded = when(context("broker", &["ChainProposal"])).then(&["chain.proposed"]).last();
        assert_eq!(recorded["authority"]["context"]["claims"]["originating_user"]["id"], "user-7");

        when(context("broker", &["ProposalWithdrawal"]))
            .then_refused(Code::InsufficientScope, "ChainProposal");
        when(context("a", &["ChainProposal"])).then_refused(Code::SignatureInvalid, "SADAR-SCT");
        let altered =
            json!(context("broker", &["ChainProposal"])).with("/claims/originating_user/id", "another");
        when(serde_json::from_value(altered).unwrap()).then_refused(Code::SignatureInvalid, "SADAR-SCT");
    }
}
