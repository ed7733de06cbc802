//! Enrolling agents, whose secrets are kept beside the log.

use std::sync::Arc;

use sep_engine::Request;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, DelegationLimits, Scope};
use sep_events::crypto::SigningKey;
use sep_events::enrolment::NewAgent;
use sep_events::id::{AgentId, CredentialId, ParticipantId, Rail};
use sep_events::json::Canonical;
use sep_events::payment::Capabilities;
use sep_events::refusal::Code;
use sep_events::time::Timestamp;

use super::{Gateway, Mode};
use crate::identity::ClientSecret;

/// The limits go into each of the agent's tokens, which must fit in a header.
const MAX_LIMITS_BYTES: usize = 16 << 10;

impl Gateway {
    /// The secret is given out this once. A dry run makes none.
    pub(crate) async fn enrol_agent(
        &self,
        authority: Arc<Authority>,
        participant: ParticipantId,
        new: NewAgent,
        mode: Mode,
    ) -> Result<(AgentId, Option<ClientSecret>), Failure> {
        authority.require_any(&[Scope::Operate, Scope::Admin])?;
        if Canonical::of(&new.delegation_limits).as_str().len() > MAX_LIMITS_BYTES {
            return Err(Code::InvalidFormat
                .because(format_args!("delegation_limits: they may take {MAX_LIMITS_BYTES} bytes"))
                .into());
        }
        if mode == Mode::DryRun {
            let agent = new.enrolled(participant, CredentialId::random());
            let id = agent.agent_id.clone();
            return self
                .request(authority, Request::EnrolAgent(Box::new(agent)), mode)
                .await
                .map(|_| (id, None));
        }
        let secret = ClientSecret::generate();
        Ok((self.enrol_with_secret(authority, participant, new, &secret).await?, Some(secret)))
    }

    async fn enrol_with_secret(
        &self,
        authority: Arc<Authority>,
        participant: ParticipantId,
        new: NewAgent,
        secret: &ClientSecret,
    ) -> Result<AgentId, Failure> {
        // The secret opens nothing until an event gives its id to an agent. Storing it first means
        // that no agent is enrolled without one, and that a refused enrolment replaces nobody's.
        let credential = CredentialId::random();
        self.credentials.store(credential, secret).await?;
        let agent = new.enrolled(participant, credential);
        let id = agent.agent_id.clone();

        let outcome = self.request(authority, Request::EnrolAgent(Box::new(agent)), Mode::Live).await;
        if let Err(Failure::Refused(_)) = outcome {
            self.credentials.discard(credential).await;
        }
        outcome.map(|_| id)
    }

    /// Enrols the adapter that the node runs for `rail`, unless it is enrolled, and returns what it
    /// logs in and signs with. Both are derived, so every node has them.
    pub async fn built_in_adapter(
        &self,
        rail: &Rail,
        capabilities: Capabilities,
    ) -> Result<(AgentId, ClientSecret, SigningKey), Failure> {
        let id = AgentId::built_in_adapter(rail);
        let secret =
            ClientSecret::from(hex::encode(self.key.derive_secret(&format!("sep/adapter-secret/1/{rail}"))));
        let key = SigningKey::from_seed(&self.key.derive_secret(&format!("sep/adapter-key/1/{rail}")));
        if let Some(enrolled) = self.agent(&id).await? {
            if enrolled.capabilities != capabilities {
                return Err(Code::Duplicate
                    .because(format_args!("{id} was enrolled with other capabilities"))
                    .into());
            }
            return Ok((id, secret, key));
        }
        let new = NewAgent {
            name: id.name().clone(),
            public_key: key.public_key(),
            scopes: [Scope::Settle].into(),
            delegation_limits: DelegationLimits::default(),
            rails: [rail.clone()].into(),
            capabilities,
        };
        // Whoever starts the node with this adapter is its operator.
        let token = self.built_in_token(&AgentId::operator()).unwrap_or_default();
        self.enrol_with_secret(
            self.tokens.verify(&token, Timestamp::now())?,
            ParticipantId::exchange(),
            new,
            &secret,
        )
        .await?;
        Ok((id, secret, key))
    }
}
