//! The registered webhooks, which deliver inboxes. Their URLs are secret, and are not in the log.

use std::sync::Arc;

use sep_events::authority::{Authority, Scope};
use sep_events::event::{Cause, Event, ExchangeFact, Fact};
use sep_events::id::WebhookId;
use sep_events::refusal::{Code, Refusal};
use serde::{Deserialize, Serialize};

/// The most webhooks that one participant may have. Each A2A task with push notifications
/// uses one until it ends.
const MAX_WEBHOOKS: usize = 100;

/// Every webhook, with the authority that it was registered under. That authority limits what it may read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Webhooks(imbl::OrdMap<WebhookId, Arc<Authority>>);

impl Webhooks {
    pub fn get(&self, id: WebhookId) -> Option<&Arc<Authority>> {
        self.0.get(&id)
    }

    pub fn all(&self) -> impl Iterator<Item = (WebhookId, &Arc<Authority>)> {
        self.0.iter().map(|(id, authority)| (*id, authority))
    }

    /// Returns the webhook's authority if `caller` may manage it. An agent manages its own webhooks, and an
    /// admin manages all of its participant's.
    pub fn managed_by(&self, caller: &Authority, id: WebhookId) -> Result<&Arc<Authority>, Refusal> {
        let is_theirs = |owner: &&Arc<Authority>| {
            owner.agent_id == caller.agent_id && caller.borrower().is_none()
                || caller.has(Scope::Admin) && owner.participant() == caller.participant()
        };
        self.get(id)
            .filter(is_theirs)
            .ok_or_else(|| Code::NotFound.because(format_args!("you have no webhook {id}")))
    }

    pub(crate) fn check_room(&self, caller: &Authority, id: WebhookId) -> Result<(), Refusal> {
        if self.get(id).is_some() {
            return Err(Code::Duplicate.because(format_args!("the webhook {id} exists")));
        }
        if self.all().filter(|(_, owner)| owner.participant() == caller.participant()).count() < MAX_WEBHOOKS
        {
            return Ok(());
        }
        Err(Code::InvalidStateTransition
            .because(format_args!("a participant may have {MAX_WEBHOOKS} webhooks")))
    }

    /// Registers and removes webhooks. A rotation or a suspension also removes an agent's webhooks, since
    /// they may have been registered with stolen credentials.
    pub(crate) fn apply(&mut self, event: &Event) {
        let Fact::Exchange(fact) = &event.fact else { return };
        match (fact, &event.cause) {
            (ExchangeFact::WebhookRegistered { webhook_id }, Cause::Request { authority }) => {
                self.0.insert(*webhook_id, Arc::clone(authority));
            }
            (ExchangeFact::WebhookRemoved { webhook_id }, _) => drop(self.0.remove(webhook_id)),
            (ExchangeFact::AgentRotated(rotation), _) => {
                self.end(|owner| owner.agent_id == rotation.agent_id);
            }
            (ExchangeFact::AgentSuspended { agent_id, .. }, _) => {
                self.end(|owner| owner.agent_id == *agent_id);
            }
            (ExchangeFact::ParticipantSuspended { participant_id, .. }, _) => {
                self.end(|owner| owner.participant() == participant_id);
            }
            _ => {}
        }
    }

    fn end(&mut self, has_ended: impl Fn(&Authority) -> bool) {
        self.0 = self
            .all()
            .filter(|(_, owner)| !has_ended(owner))
            .map(|(id, owner)| (id, Arc::clone(owner)))
            .collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Given, authority, end_tokens, suspend};
    use crate::{Command, Request};

    #[test]
    fn a_webhook_is_its_agents_and_ends_with_its_credentials() {
        let id = WebhookId::random();
        let by = |who, request| Command::request(authority(who, Scope::Confirm), request);
        let given = Given::an_exchange()
            .when_commanded(&by("a", Request::RegisterWebhook(id)))
            .then(&["webhook.registered"]);

        given
            .clone()
            .when_commanded(&by("b", Request::RegisterWebhook(id)))
            .then_refused(Code::Duplicate, "exists");
        given
            .clone()
            .when_commanded(&by("b", Request::RemoveWebhook(id)))
            .then_refused(Code::NotFound, "webhook");
        for ended in [
            given.clone().when_commanded(&by("a", Request::RemoveWebhook(id))).then(&["webhook.removed"]),
            given.clone().and_operator(end_tokens("a")),
            given.clone().and_operator(suspend("a")),
        ] {
            assert_eq!(ended.state().webhooks().get(id), None);
        }
        assert!(given.and_operator(end_tokens("b")).state().webhooks().get(id).is_some());
    }
}
