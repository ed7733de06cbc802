//! The mails that a person's own action sends.

use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_events::crypto::SigningKey;
use sep_events::id::AgentId;
use sep_events::refusal::{Code, Refusal};
use sep_gateway::storage::Secrets;
use sep_gateway::{FaultKind, Gateway, Meter};
use sep_identity::People;

use crate::letters::Letter;
use crate::smtp::{Address, Smtp, Unsent};

#[derive(Debug)]
pub struct Mail {
    pub(crate) gateway: Arc<Gateway>,
    pub(crate) people: Arc<People>,
    pub(crate) secrets: Secrets,
    smtp: Smtp,
}

/// Returns the proof that its holder reads `address`. It is enough to stop the reminders, so that someone whose address
/// was given by mistake needs no login.
pub fn stop_ticket(key: &SigningKey, agent: &AgentId, address: &str) -> String {
    hex::encode(key.derive_secret(&format!("sep/stop-mail/1/{agent} {address}")))
}

impl Mail {
    pub fn new(smtp: Smtp, gateway: Arc<Gateway>, people: Arc<People>, secrets: Secrets) -> Self {
        Self { gateway, people, secrets, smtp }
    }

    /// Sends `agent`'s invitation, and keeps the address for reminders. None is sent until the login is set up.
    pub async fn invite(
        &self,
        inviter: &Authority,
        agent: &AgentId,
        to: &Address,
        link: &str,
    ) -> Result<(), Failure> {
        let address = Some(to.reveal().to_owned());
        // An address that is known already is from the first click on the same form.
        if self.people.preferences(agent).await?.address != address {
            self.send_for(inviter, to, Letter::invitation(&self.gateway.url, link)).await?;
        }
        self.people.prefer(agent, |chosen| chosen.address = address).await
    }

    /// Writes to an address that a person has just given, so that they see at once whether it works.
    pub async fn welcome(&self, person: &Authority, to: &Address) -> Result<(), Refusal> {
        self.send_for(person, to, Letter::welcome(&self.gateway.url, self.stop_link(&person.agent_id, to)))
            .await
    }

    async fn send_for(&self, asker: &Authority, to: &Address, letter: Letter) -> Result<(), Refusal> {
        self.gateway.throttle.spend(Meter::Mails, asker)?;
        self.send(to, letter).await.map_err(|unsent| Code::InvalidFormat.because(unsent))
    }

    pub(crate) async fn send(&self, to: &Address, letter: Letter) -> Result<(), Unsent> {
        let outcome = self.smtp.send(to, letter).await;
        let fault = match &outcome {
            Err(Unsent::Server(cause)) => {
                Some(format!("people get no reminders, because {cause}; check --smtp"))
            }
            Ok(()) | Err(Unsent::Refused(_)) => None,
        };
        self.gateway.operations.faults.set(FaultKind::MailFailing, fault);
        outcome
    }

    pub(crate) fn stop_link(&self, agent: &AgentId, address: &Address) -> String {
        let ticket = stop_ticket(self.gateway.exchange.key(), agent, address.reveal());
        self.gateway.url.join(&format!("/reminders/stop?agent={agent}&ticket={ticket}"))
    }
}
