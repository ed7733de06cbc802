//! The node's own agents. Their keys and secrets are derived from the exchange's key, so every node
//! has them.

use std::sync::Arc;

use sep_engine::Request;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, DelegationLimits, Scope};
use sep_events::crypto::SigningKey;
use sep_events::enrolment::{NewAgent, Rotation};
use sep_events::id::{AgentId, ParticipantId, Rail};
use sep_events::payment::Capabilities;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;

use super::{Gateway, Mode};
use crate::identity::ClientSecret;
use crate::identity::tokens::Principal;
use crate::payments::{RailKind, sandbox};

impl Gateway {
    /// Enrols the adapter that the node runs for `rail`, unless it is enrolled, and returns what it
    /// logs in and signs with.
    pub async fn built_in_adapter(
        &self,
        rail: &Rail,
        capabilities: Capabilities,
    ) -> Result<(AgentId, ClientSecret, SigningKey), Failure> {
        let (id, (secret, key)) = (AgentId::built_in_adapter(rail), self.adapter_credentials(rail));
        match self.agent(&id).await? {
            Some(enrolled) if enrolled.capabilities != capabilities => {
                return Err(Code::Duplicate
                    .because(format_args!("{id} was enrolled with other capabilities"))
                    .into());
            }
            Some(_) => self.restore(&id, Some(&secret), Some(&key)).await?,
            None => {
                let new = NewAgent {
                    name: id.name().clone(),
                    public_key: key.public_key(),
                    scopes: [Scope::Settle].into(),
                    delegation_limits: DelegationLimits::default(),
                    rails: [rail.clone()].into(),
                    capabilities,
                };
                self.enrol_with_secret(self.operator()?, ParticipantId::exchange(), new, &secret).await?;
            }
        }
        Ok((id, secret, key))
    }

    /// After the exchange's key has changed, replaces all that the old one gave away, and gives the
    /// operator a new secret.
    pub async fn renew_built_in_agents(&self, operator_secret: &ClientSecret) -> Result<(), Failure> {
        self.restore(&AgentId::sandbox_adapter(), None, Some(&sandbox::signing_key(&self.key))).await?;
        for rail in RailKind::ALL.iter().filter_map(|kind| kind.as_str().parse().ok()) {
            let (secret, key) = self.adapter_credentials(&rail);
            self.restore(&AgentId::built_in_adapter(&rail), Some(&secret), Some(&key)).await?;
        }
        self.restore(&AgentId::operator(), Some(operator_secret), None).await
    }

    /// A token for one of the node's own agents, which then acts as any other would.
    pub(crate) fn built_in_token(&self, id: &AgentId) -> Result<String, Refusal> {
        let (now, tier) = (Timestamp::now(), self.registry(|registry| registry.tier(id.participant())));
        Ok(self.tokens.issue(&Principal::new(self.built_in(id)?, now), tier, now))
    }

    fn adapter_credentials(&self, rail: &Rail) -> (ClientSecret, SigningKey) {
        let derived = |what| self.key.derive_secret(&format!("sep/adapter-{what}/1/{rail}"));
        (hex::encode(derived("secret")).into(), SigningKey::from_seed(&derived("key")))
    }

    /// Rotates an agent to these credentials alone, if it is enrolled and has others.
    async fn restore(
        &self,
        id: &AgentId,
        secret: Option<&ClientSecret>,
        key: Option<&SigningKey>,
    ) -> Result<(), Failure> {
        let Some(agent) = self.agent(id).await? else { return Ok(()) };
        let public_key = key.map(SigningKey::public_key);
        let mut rotation =
            Rotation { public_key, drops_others: true, ..Rotation::of_tokens(id.clone(), Timestamp::now()) };
        let has_secret = match secret.zip(agent.credential_id) {
            Some((secret, current)) => self.credentials.matches(current, secret).await?,
            None => secret.is_none(),
        };
        if !has_secret || rotation.public_key != agent.public_key {
            if let Some(secret) = secret {
                rotation.credential_id = Some(self.store_secret(secret).await?);
            }
            self.request(self.operator()?, Request::Rotate(Box::new(rotation)), Mode::Live).await?;
        }
        Ok(())
    }

    /// Whoever starts the node is its operator.
    pub(crate) fn operator(&self) -> Result<Arc<Authority>, Refusal> {
        self.built_in(&AgentId::operator()).map(Arc::new)
    }

    fn built_in(&self, id: &AgentId) -> Result<Authority, Refusal> {
        self.registry(|registry| Some(registry.authority(registry.agent(id)?, None)))
            .ok_or_else(|| Code::NotFound.because(format_args!("{id} is not enrolled")))
    }
}
