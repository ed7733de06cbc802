//! Serving the registry's own participants: their manifests, their identities and their context tokens.

use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::Request;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::id::{ParticipantId, TokenId};
use sep_events::refusal::{Code, Refusal};
use sep_events::sadar::{ContextToken, CredentialScope, SignedManifest, Urn};
use sep_events::text::Uri;
use sep_events::time::Timestamp;
use sep_gateway::{Mode, Principal};
use sep_identity::ContextReader;
use sep_jose::{Flaw, JwkSet};
use serde::Serialize;
use serde_json::json;

use super::{Federation, unsigned};

const IDENTITY_TYPE: &str = "JWT";
const LIFETIME_SECONDS: i64 = 300;

/// What a service needs in order to check the identities that this registry issues.
#[derive(Debug, Serialize, JsonSchema)]
pub struct RegistryMetadata {
    issuer: String,
    jwks_uri: String,
    registry: Urn,
    jwks: JwkSet,
    id_token_signing_alg_values_supported: [&'static str; 1],
}

impl Federation {
    pub(super) fn issuer(&self) -> String {
        self.gateway.url.join("/federation")
    }

    pub fn key_set(&self) -> JwkSet {
        self.key.key_set()
    }

    pub fn metadata(&self) -> RegistryMetadata {
        RegistryMetadata {
            issuer: self.issuer(),
            jwks_uri: format!("{}/jwks.json", self.issuer()),
            registry: self.urn().clone(),
            jwks: self.key_set(),
            id_token_signing_alg_values_supported: ["ES256"],
        }
    }

    pub async fn publish_manifest(
        &self,
        admin: Arc<Authority>,
        manifest: Arc<SignedManifest>,
        mode: Mode,
    ) -> Result<(), Failure> {
        admin.require(Scope::Admin)?;
        let urn = self.urn().entity(admin.participant());
        if manifest.urn != urn {
            return Err(Code::InvalidParticipant
                .because(format_args!("manifest.urn: yours is {urn}"))
                .into());
        }
        self.gateway.exchange.request(admin, Request::PublishManifest(manifest), mode).await.map(drop)
    }

    pub(super) fn active_manifest(
        &self,
        participant: &ParticipantId,
    ) -> Result<Arc<SignedManifest>, Refusal> {
        let manifest =
            self.gateway.exchange.inspect(|state| state.catalogue().manifest(participant).cloned());
        let manifest = manifest.filter(|manifest| manifest.urn.registry() == *self.urn());
        let manifest = manifest.ok_or_else(|| {
            Code::ScopeViolation.because(format_args!("{participant} has published no manifest"))
        })?;
        manifest.require_active(Timestamp::now()).map(|()| manifest)
    }

    /// Issues the identity that an agent shows a service on first use. The manifest, never the caller,
    /// decides its subject. The identity is bound to the agent's own key.
    pub fn identity(&self, caller: &Authority, service: &Uri) -> Result<String, Failure> {
        caller.require(Scope::Discover)?;
        let (manifest, name) = (self.active_manifest(caller.participant())?, caller.agent_id.name());
        let key = self
            .gateway
            .exchange
            .registry(|registry| registry.key_of(caller))
            .filter(|_| caller.borrower().is_none());
        let key = key.ok_or_else(|| {
            Code::InsufficientScope.because("an identity is for an agent itself, and needs its key")
        })?;
        let subject = match manifest.agents.get(name).unwrap_or(&CredentialScope::Agent) {
            CredentialScope::Agent => self.urn().agent(&caller.agent_id),
            CredentialScope::Entity => manifest.urn.clone(),
            CredentialScope::Project { name } => manifest.urn.below("project", name.as_str()),
            CredentialScope::Division { name } => manifest.urn.below("division", name.as_str()),
        };
        let now = Timestamp::now().unix_seconds();
        let claims = json!({
            "iss": self.issuer(), "sub": subject, "aud": service, "iat": now, "exp": now + LIFETIME_SECONDS, "jti": TokenId::random(),
            "entity": manifest.urn, "cnf": {"jkt": sep_jose::thumbprint(&sep_jose::jwk(&key))},
        });
        Ok(self.key.sign(IDENTITY_TYPE, &claims).map_err(unsigned)?)
    }
}

impl ContextReader for Federation {
    /// Decrypts and checks a context token. The caller must have proved that it holds the key or the
    /// certificate that the token is bound to.
    fn read_context(&self, header: &str, principal: &Principal) -> Result<ContextToken, Flaw> {
        let (agent, now) = (&principal.authority.agent_id, Timestamp::now().unix_seconds());
        let key = self
            .gateway
            .exchange
            .registry(|registry| registry.agent(agent)?.public_key)
            .ok_or("the agent has no key")?;
        let token = ContextToken::read(&self.key.decrypt(header)?, agent, key)?;
        let claims = &token.claims;
        if claims.aud != *self.urn() {
            return Err(format!("its audience is not {}", self.urn()));
        }
        if claims.exp <= now
            || claims.iat > now + sep_jose::SKEW_SECONDS
            || claims.exp.saturating_sub(claims.iat) > LIFETIME_SECONDS
        {
            return Err(format!("it has expired, or lasts more than {LIFETIME_SECONDS} seconds"));
        }
        let proved = json!(principal.binding);
        if claims.cnf.is_empty() || claims.cnf.iter().any(|(kind, value)| proved.get(kind) != Some(value)) {
            return Err("its cnf is not the DPoP key or the certificate of this call".to_owned());
        }
        Ok(token)
    }
}
