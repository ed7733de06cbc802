//! The node's own agents. Their keys and secrets are derived from the exchange's key, so every node
//! has them.

use sep_engine::Request;
use sep_engine::writer::Failure;
use sep_events::authority::{DelegationLimits, Scope};
use sep_events::crypto::SigningKey;
use sep_events::enrolment::{NewAgent, Rotation};
use sep_events::id::{AgentId, ParticipantId, Rail};
use sep_events::payment::Capabilities;
use sep_events::refusal::Code;

use super::Enrolment;
use crate::credentials::ClientSecret;
use crate::mode::Mode;

/// Returns the key that a sandbox's simulated payment adapter is enrolled with.
pub fn sandbox_adapter_key(exchange_key: &SigningKey) -> SigningKey {
    SigningKey::from_seed(&exchange_key.derive_secret("sep/sandbox-adapter/1"))
}

impl Enrolment {
    /// Enrols the node's own adapter for `rail` if it is not yet enrolled, and returns the adapter's id,
    /// client secret and signing key.
    pub async fn built_in_adapter(
        &self,
        rail: &Rail,
        capabilities: Capabilities,
    ) -> Result<(AgentId, ClientSecret, SigningKey), Failure> {
        let (id, (secret, key)) = (AgentId::built_in_adapter(rail), self.adapter_credentials(rail));
        match self.exchange.agent(&id).await? {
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
                self.enrol_with_secret(self.exchange.operator()?, ParticipantId::exchange(), new, &secret)
                    .await?;
            }
        }
        Ok((id, secret, key))
    }

    /// Replaces every credential that was derived from the exchange's old key, and gives the operator a new
    /// secret. Call it after the key changes, with all the rails for which a node can run an adapter.
    pub async fn renew_built_in_agents(
        &self,
        rails: &[Rail],
        operator_secret: &ClientSecret,
    ) -> Result<(), Failure> {
        self.restore(&AgentId::sandbox_adapter(), None, Some(&sandbox_adapter_key(&self.exchange.key)))
            .await?;
        for rail in rails {
            let (secret, key) = self.adapter_credentials(rail);
            self.restore(&AgentId::built_in_adapter(rail), Some(&secret), Some(&key)).await?;
        }
        self.restore(&AgentId::operator(), Some(operator_secret), None).await
    }

    fn adapter_credentials(&self, rail: &Rail) -> (ClientSecret, SigningKey) {
        let derived = |what| self.exchange.key.derive_secret(&format!("sep/adapter-{what}/1/{rail}"));
        (hex::encode(derived("secret")).into(), SigningKey::from_seed(&derived("key")))
    }

    /// Rotates an agent to these credentials and drops any others. Does nothing if the agent is not enrolled,
    /// or already has these.
    async fn restore(
        &self,
        id: &AgentId,
        secret: Option<&ClientSecret>,
        key: Option<&SigningKey>,
    ) -> Result<(), Failure> {
        let Some(agent) = self.exchange.agent(id).await? else { return Ok(()) };
        let public_key = key.map(SigningKey::public_key);
        let mut rotation = Rotation {
            public_key,
            drops_others: true,
            ..Rotation::of_tokens(id.clone(), self.exchange.engine.real_time())
        };
        let has_secret = match secret.zip(agent.credential_id) {
            Some((secret, current)) => self.credentials.matches(current, secret).await?,
            None => secret.is_none(),
        };
        if !has_secret || rotation.public_key != agent.public_key {
            if let Some(secret) = secret {
                rotation.credential_id = Some(self.store_secret(secret).await?);
            }
            self.exchange
                .request(self.exchange.operator()?, Request::Rotate(Box::new(rotation)), Mode::Live)
                .await?;
        }
        Ok(())
    }
}
