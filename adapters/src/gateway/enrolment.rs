//! Enrolling agents and rotating their credentials. Their secrets are kept beside the log.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::Request;
use sep_engine::rules::negotiate;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Bridge, Scope, Scopes, Via};
use sep_events::crypto::{Digest, PublicKey, SigningKey, random_bytes};
use sep_events::enrolment::{NewAgent, Rotation};
use sep_events::id::{AgentId, CredentialId, ParticipantId};
use sep_events::json::{self, typed};
use sep_events::manifest::Manifest;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::delegated;
use super::throttle::Stranger;
use super::{Call, Gateway, Mode};
use crate::identity::ClientSecret;
use crate::meters::network;

/// What to replace. An unknown field is refused: a misspelt one would leave a stolen key working.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct NewCredentials {
    pub secret: bool,
    pub login: bool,
    pub public_key: Option<PublicKey>,
    pub certificate: Option<Digest>,
    /// Where the exchange may sign for the agent, in place of where it could.
    pub bridges: Option<BTreeSet<Bridge>>,
    pub drop_others: bool,
}

/// Each secret in it is given out this once.
#[serde_with::skip_serializing_none]
#[derive(Serialize)]
pub(crate) struct Rotated {
    pub client_id: AgentId,
    pub client_secret: Option<ClientSecret>,
    pub invitation_url: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct Handshake {
    client_id: AgentId,
    /// `full`, `provisional` or `denied`, for each scope that was asked for.
    scopes: BTreeMap<Scope, &'static str>,
}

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
        new.delegation_limits.check_size()?;
        // The writer may be of an older release, which could not read such limits to refuse them.
        self.catch_up().await?;
        self.engine.inspect(|state| sep_engine::rules::check_limits(state, &new.delegation_limits))?;
        // Rehearsed first, so that a refusal costs no write.
        let agent = new.clone().enrolled(participant.clone(), CredentialId::random());
        let id = agent.agent_id.clone();
        self.request(Arc::clone(&authority), Request::EnrolAgent(Box::new(agent)), Mode::DryRun).await?;
        if mode == Mode::DryRun {
            return Ok((id, None));
        }
        let secret = ClientSecret::generate();
        self.enrol_with_secret(authority, participant, new, &secret).await?;
        Ok((id, Some(secret)))
    }

    pub(super) async fn enrol_with_secret(
        &self,
        authority: Arc<Authority>,
        participant: ParticipantId,
        new: NewAgent,
        secret: &ClientSecret,
    ) -> Result<(), Failure> {
        let agent = new.enrolled(participant, self.store_secret(secret).await?);
        self.request(authority, Request::EnrolAgent(Box::new(agent)), Mode::Live).await.map(drop)
    }

    /// The secret opens nothing until an event gives its id to an agent. Storing it first means that
    /// no agent is left without one, and that a refused request replaces nobody's.
    pub(super) async fn store_secret(&self, secret: &ClientSecret) -> Result<CredentialId, Failure> {
        let id = CredentialId::random();
        self.credentials.store(id, secret).await?;
        Ok(id)
    }

    /// Ends every token of the agent's, and replaces what `new` names.
    pub(crate) async fn rotate(
        &self,
        manager: Arc<Authority>,
        id: AgentId,
        new: NewCredentials,
        mode: Mode,
    ) -> Result<Rotated, Failure> {
        let now = Timestamp::now();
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
        self.request(Arc::clone(&manager), request.clone(), Mode::DryRun).await?;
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
            self.secrets.create(&delegated::key_name(&key), &seed).await?;
        }
        if let Some(login) = rotation.login_id {
            let invitation = self.logins.invite(login, now).await?;
            rotated.invitation_url =
                Some(self.url.join(&format!("/login/setup?agent={id}&invitation={}", invitation.reveal())));
        }
        let (old_secret, old_login) = self.registry(|registry| {
            (registry.agent(&id).and_then(|agent| agent.credential_id), registry.rotations(&id).login_id)
        });
        self.request(manager, request, Mode::Live).await?;
        if let Some(old) = old_secret.filter(|_| new.secret) {
            self.credentials.discard(old).await;
        }
        if let Some(old) = old_login.filter(|_| new.login) {
            self.logins.discard(old).await;
        }
        Ok(rotated)
    }

    /// `hello` is signed by the agent, and the manifest in it by an admin. The answer holds no
    /// secret, so a replay gains nothing.
    pub(crate) async fn handshake(
        &self,
        call: &Call,
        hello: &Map<String, Value>,
        mode: Mode,
    ) -> Result<Handshake, Failure> {
        #[derive(Deserialize)]
        struct Hello {
            manifest: Map<String, Value>,
            scopes: Scopes,
        }
        self.spend_as_stranger(Stranger::Handshakes(call.peer.address.map(network)))?;
        let Hello { manifest: fields, scopes } = typed(hello).map_err(Refusal::from)?;
        let manifest = Manifest::read(&fields)
            .map_err(|error| Code::InvalidFormat.because(format_args!("manifest: {error}")))?;
        manifest.delegation_limits.check_size()?;
        if !json::is_signed_by(hello, &manifest.public_key) {
            return Err(Code::SignatureInvalid
                .because("signature: it is not that of the manifest's public_key")
                .into());
        }
        self.catch_up().await?;
        let (admin, authority) = self
            .registry(|registry| {
                registry
                    .agent(&manifest.signed_by)
                    .map(|admin| (Arc::clone(admin), registry.authority(admin, Some(Via::Manifest))))
            })
            .filter(|(admin, _)| admin.public_key.is_some_and(|key| json::is_signed_by(&fields, &key)))
            .ok_or_else(|| {
                Code::SignatureInvalid.because("manifest.signature: it is not that of signed_by")
            })?;
        if !self.url.is_named_by(manifest.exchange.as_str(), "/") {
            return Err(Code::InvalidFormat
                .because(format_args!("manifest.exchange: this is {}", self.url))
                .into());
        }
        if manifest.expires_at <= Timestamp::now() {
            return Err(Code::Expired.because("manifest.expires_at: it has passed").into());
        }
        let id = manifest.agent_id();
        let authority = Arc::new(authority);
        self.request(
            Arc::clone(&authority),
            Request::Handshake { manifest: fields, scopes: scopes.clone() },
            mode,
        )
        .await?;
        self.record_allowed(call, &authority);

        let enrolled = self.registry(|registry| registry.agent(&id).cloned());
        let agent = enrolled.unwrap_or_else(|| Arc::new(negotiate(&manifest, &admin, &scopes)));
        let outcome = |scope| match (agent.scopes.contains(&scope), agent.provisional_scopes.contains(&scope))
        {
            (false, _) => (scope, "denied"),
            (true, true) => (scope, "provisional"),
            (true, false) => (scope, "full"),
        };
        Ok(Handshake { client_id: id, scopes: scopes.into_iter().map(outcome).collect() })
    }
}
