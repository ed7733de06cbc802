//! Enrolling agents, rotating their credentials and suspending them. Secrets are stored outside the log.

mod built_in;
mod handshake;
mod people;

use crate::personal::Personal;
use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use schemars::JsonSchema;
use sep_engine::writer::Failure;
use sep_engine::{Request, Suspect};
use sep_events::authority::{Authority, Bridge, Scope};
use sep_events::crypto::{Digest, PublicKey, SigningKey, random_bytes};
use sep_events::enrolment::{NewAgent, Rotation};
use sep_events::id::{AgentId, CredentialId, ParticipantId};
use sep_events::text::Text;
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};

pub use self::built_in::sandbox_adapter_key;
pub use self::handshake::Handshake;
use crate::credentials::{ClientSecret, Credentials, delegated_key_name};
use crate::exchange::Exchange;
use crate::mode::Mode;
use crate::public_url::PublicUrl;
use crate::security::SecurityLog;
use crate::storage::Secrets;
use crate::throttle::Throttle;

/// Creates and removes people's logins when an agent's credentials are rotated.
#[async_trait]
pub trait Invitations: std::fmt::Debug + Send + Sync {
    /// Makes a login that nobody can use yet, and that whoever has the `invitation` can set up.
    async fn invite(
        &self,
        id: CredentialId,
        invitation: &ClientSecret,
        now: Timestamp,
    ) -> Result<(), Failure>;

    /// Removes a login that no longer grants access. A failure is ignored, because the leftover is harmless.
    async fn discard(&self, id: CredentialId);
}

#[derive(Debug)]
pub struct Enrolment {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) personal: Personal,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) security: Arc<SecurityLog>,
    pub(crate) secrets: Secrets,
    pub(crate) invitations: Arc<dyn Invitations>,
    pub(crate) url: PublicUrl,
    pub credentials: Credentials,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Enrolled {
    pub client_id: AgentId,
    /// The agent's client secret, which is shown only this once. A dry run creates none.
    pub client_secret: Option<ClientSecret>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Suspended {
    /// The id of the agent or participant that was suspended.
    id: String,
    suspended: bool,
}

/// The credentials to replace. An unknown field is refused, because ignoring a misspelt one could leave a
/// stolen key working.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct NewCredentials {
    pub secret: bool,
    pub login: bool,
    pub public_key: Option<PublicKey>,
    pub certificate: Option<Digest>,
    /// The bridges on which the exchange may sign for the agent. This list replaces the previous one.
    pub bridges: Option<BTreeSet<Bridge>>,
    pub drop_others: bool,
}

/// The result of a rotation. Each secret in it is shown only this once.
#[serde_with::skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct Rotated {
    pub client_id: AgentId,
    pub client_secret: Option<ClientSecret>,
    pub invitation_url: Option<String>,
}

impl std::fmt::Debug for Rotated {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Rotated").field("client_id", &self.client_id).finish_non_exhaustive()
    }
}

impl Enrolment {
    /// Suspends an agent or a participant: the kill switch. Returns once every counterparty has been told.
    pub async fn suspend(
        &self,
        manager: Arc<Authority>,
        suspect: Suspect,
        reason: Text<1000>,
        mode: Mode,
    ) -> Result<Suspended, Failure> {
        let id = suspect.to_string();
        self.exchange.request_and_settle(manager, Request::Suspend { suspect, reason }, mode).await?;
        Ok(Suspended { id, suspended: true })
    }

    pub async fn enrol_agent(
        &self,
        authority: Arc<Authority>,
        participant: ParticipantId,
        new: NewAgent,
        mode: Mode,
    ) -> Result<Enrolled, Failure> {
        authority.require_any(&[Scope::Operate, Scope::Admin])?;
        new.delegation_limits.check_size()?;
        // Check the limits here, because a writer of an older release could not parse them to refuse them.
        self.exchange.catch_up().await?;
        self.exchange.inspect(|state| sep_engine::rules::check_limits(state, &new.delegation_limits))?;
        // Do a dry run first, so that a refused request stores no secret.
        let agent = new.clone().enrolled(participant.clone(), CredentialId::random());
        let id = agent.agent_id.clone();
        self.exchange
            .request(Arc::clone(&authority), Request::EnrolAgent(Box::new(agent)), Mode::DryRun)
            .await?;
        if mode == Mode::DryRun {
            return Ok(Enrolled { client_id: id, client_secret: None });
        }
        let secret = ClientSecret::generate();
        self.enrol_with_secret(authority, participant, new, &secret).await?;
        Ok(Enrolled { client_id: id, client_secret: Some(secret) })
    }

    async fn enrol_with_secret(
        &self,
        authority: Arc<Authority>,
        participant: ParticipantId,
        new: NewAgent,
        secret: &ClientSecret,
    ) -> Result<(), Failure> {
        let agent = new.enrolled(participant, self.store_secret(secret).await?);
        self.exchange.request(authority, Request::EnrolAgent(Box::new(agent)), Mode::Live).await.map(drop)
    }

    /// Stores a secret under a new id. The secret grants nothing until an event gives that id to an agent.
    /// Storing it first means that no agent is left without a secret, and a refused request replaces none.
    async fn store_secret(&self, secret: &ClientSecret) -> Result<CredentialId, Failure> {
        let id = CredentialId::random();
        self.credentials.store(id, secret).await?;
        Ok(id)
    }

    /// Invalidates all of the agent's tokens, and replaces the credentials that `new` names.
    pub async fn rotate(
        &self,
        manager: Arc<Authority>,
        id: AgentId,
        new: NewCredentials,
        mode: Mode,
    ) -> Result<Rotated, Failure> {
        let now = self.exchange.engine.real_time();
        let seed =
            (new.login || new.bridges.as_ref().is_some_and(|bridges| !bridges.is_empty())).then(random_bytes);
        let rotation = Rotation {
            delegated_key: seed.map(|seed| SigningKey::from_seed(&seed).public_key()),
            bridges: new.bridges,
            drops_others: new.drop_others,
            public_key: new.public_key,
            certificate: new.certificate,
            credential_id: new.secret.then(CredentialId::random),
            login_id: new.login.then(CredentialId::random),
            ..Rotation::of_tokens(id.clone(), now)
        };
        let request = Request::Rotate(Box::new(rotation.clone()));
        self.exchange.request(Arc::clone(&manager), request.clone(), Mode::DryRun).await?;
        let mut rotated = Rotated { client_id: id.clone(), client_secret: None, invitation_url: None };
        if mode == Mode::DryRun {
            return Ok(rotated);
        }
        if let Some(credential) = rotation.credential_id {
            self.credentials
                .store(credential, rotated.client_secret.insert(ClientSecret::generate()))
                .await?;
        }
        if let Some((seed, key)) = seed.zip(rotation.delegated_key) {
            self.secrets.create(&delegated_key_name(&key), &seed).await?;
        }
        if let Some(login) = rotation.login_id {
            self.invitations.invite(login, &self.invitation(login), now).await?;
            rotated.invitation_url = Some(self.invitation_url(&id, login));
        }
        let (old_secret, old_login) = self.exchange.registry(|registry| {
            (registry.agent(&id).and_then(|agent| agent.credential_id), registry.rotations(&id).login_id)
        });
        self.exchange.request(manager, request, Mode::Live).await?;
        if let Some(old) = old_secret.filter(|_| new.secret) {
            self.credentials.discard(old).await;
        }
        if let Some(old) = old_login.filter(|_| new.login || new.drop_others) {
            self.invitations.discard(old).await;
            self.personal.discard(&id, old).await;
        }
        Ok(rotated)
    }
}
