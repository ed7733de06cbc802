//! Enrolling participants and agents.

use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_engine::{Receipt, Request};
use sep_events::authority::{Authority, Scope};
use sep_events::enrolment::{NewAgent, Participant};
use sep_events::id::{AgentId, CredentialId, ParticipantId};
use sep_events::json::Canonical;
use sep_events::refusal::Code;

use super::Gateway;
use crate::identity::ClientSecret;

/// The limits go into each of the agent's tokens, which must fit in a header.
const MAX_LIMITS_BYTES: usize = 16 << 10;

impl Gateway {
    pub(crate) async fn enrol_participant(
        &self,
        authority: Arc<Authority>,
        participant: Participant,
    ) -> Result<Receipt, Failure> {
        self.operate(authority, Request::EnrolParticipant(participant)).await
    }

    /// The secret is given out this once.
    pub(crate) async fn enrol_agent(
        &self,
        authority: Arc<Authority>,
        participant: ParticipantId,
        new: NewAgent,
    ) -> Result<(AgentId, ClientSecret), Failure> {
        authority.require(Scope::Operate)?;
        if Canonical::of(&new.delegation_limits).as_str().len() > MAX_LIMITS_BYTES {
            return Err(Code::InvalidFormat
                .because(format_args!("delegation_limits: they may take {MAX_LIMITS_BYTES} bytes"))
                .into());
        }
        // The secret opens nothing until an event gives its id to an agent. Storing it first means
        // that no agent is enrolled without one, and that a refused enrolment replaces nobody's.
        let (credential, secret) = (CredentialId::random(), ClientSecret::generate());
        self.credentials.store(credential, &secret).await?;
        let agent = new.enrolled(participant, credential);
        let id = agent.agent_id.clone();

        let outcome = self.operate(authority, Request::EnrolAgent(Box::new(agent))).await;
        if let Err(Failure::Refused(_)) = outcome {
            self.credentials.discard(credential).await;
        }
        outcome.map(|_| (id, secret))
    }
}
