//! Turns any proof of identity into a principal.

use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Via};
use sep_events::refusal::Code;
use sep_events::sadar::ContextToken;
use sep_events::time::Timestamp;
use sep_gateway::storage::Secrets;
use sep_gateway::{Authenticate, Call, Gateway, MCP_PATH, MESSAGES_PATH, Meter, Principal};
use sep_jose::Flaw;

use crate::agent_sig::SignedRequest;
use crate::dpop;
use crate::issuers::Issuers;
use crate::tokens::Tokens;

fn invalid(reason: impl std::fmt::Display) -> Failure {
    Code::InvalidToken.because(reason).into()
}

/// Reads the SADAR context token that a call may carry.
pub trait ContextReader: std::fmt::Debug + Send + Sync {
    /// Reads `header`, the `SADAR-SCT` header of a caller that has been authenticated as `principal`.
    fn read_context(&self, header: &str, principal: &Principal) -> Result<ContextToken, Flaw>;
}

#[derive(Debug)]
pub struct Authenticator {
    pub(crate) gateway: Arc<Gateway>,
    pub(crate) tokens: Tokens,
    pub(crate) issuers: Issuers,
    pub(crate) contexts: Option<Arc<dyn ContextReader>>,
    pub(crate) proofs: Secrets,
}

impl Authenticate for Authenticator {
    async fn authenticate(&self, call: &Call, body: &[u8]) -> Result<Principal, Failure> {
        let mut principal = self.prove(call, body).await?;
        if let Some(header) = &call.context {
            let context = match &self.contexts {
                Some(reader) => reader.read_context(header, &principal),
                None => Err("this exchange is not set up for federation".to_owned()),
            };
            let context =
                context.map_err(|flaw| Code::InvalidFormat.because(format_args!("SADAR-SCT: {flaw}")))?;
            // For a message, the rules check the token against the message's type instead.
            if call.path() != MESSAGES_PATH && !context.allows(&call.operation()) {
                return Err(Code::InsufficientScope
                    .because(format_args!("SADAR-SCT: its authorized_operations lack {}", call.operation()))
                    .into());
            }
            if call.path() != MESSAGES_PATH {
                context.check_authority(&call.operation())?;
            }
            Arc::make_mut(&mut principal.authority).context = Some(Arc::new(context));
        }
        Ok(principal)
    }
}

impl Authenticator {
    async fn prove(&self, call: &Call, body: &[u8]) -> Result<Principal, Failure> {
        let now = Timestamp::now();
        if let Some(credentials) = call.credentials("AgentSig") {
            return self.by_signature(call, credentials, body, now).await;
        }
        let Some(token) = call.credentials("Bearer").or_else(|| call.credentials("DPoP")) else {
            return Err(invalid(
                "send the header `Authorization: Bearer TOKEN`, with a token from /oauth/token",
            ));
        };
        let principal = self.by_token(token, now).await?;
        if principal.authority.via == Some(Via::Login) {
            return Err(invalid("a browser's session is not an access token"));
        }
        if principal.is_for_mcp && call.path() != MCP_PATH {
            return Err(invalid("the token's audience is the MCP server alone"));
        }
        self.check_binding(call, token, &principal, now).await?;
        Ok(principal)
    }

    /// Returns the principal that `token` was issued to. It does not check the key or certificate that the
    /// token is bound to.
    pub(crate) async fn by_token(&self, token: &str, now: Timestamp) -> Result<Principal, Failure> {
        let principal = match self.tokens.read(token) {
            Some(principal) => principal,
            None => self.by_outside_token(token, now).await?,
        };
        principal.require_unexpired(now)?;
        let Authority { agent_id, rotations, .. } = &*principal.authority;
        // Another node may have just rotated the agent and issued this token, so catch up with the log.
        if *rotations > self.gateway.exchange.registry(|registry| registry.rotations(agent_id).count) {
            self.gateway.exchange.catch_up().await?;
        }
        self.gateway.exchange.require_current(&principal.authority)?;
        Ok(principal)
    }

    async fn by_outside_token(&self, token: &str, now: Timestamp) -> Result<Principal, Failure> {
        let assertion = self.issuers.verify(token, &self.gateway.url, now).await?;
        let mut principal = assertion.principal;
        let authority = Arc::make_mut(&mut principal.authority);
        authority.delegation_limits.check_size().map_err(invalid)?;
        let agent = self
            .gateway
            .exchange
            .agent(&authority.agent_id)
            .await?
            .ok_or_else(|| invalid("the token's agent is not enrolled"))?;
        let rotations = self.gateway.exchange.registry(|registry| registry.rotations(&agent.agent_id));
        if rotations.last_at.is_some_and(|at| assertion.issued_at <= at.unix_seconds()) {
            return Err(invalid("the token is older than the agent's last rotation"));
        }
        authority.rotations = rotations.count;
        authority.scopes.retain(|scope| agent.scopes.contains(scope));
        Ok(principal)
    }

    async fn by_signature(
        &self,
        call: &Call,
        credentials: &str,
        body: &[u8],
        now: Timestamp,
    ) -> Result<Principal, Failure> {
        let request = SignedRequest::read(credentials, call.timestamp.as_deref(), call.nonce.as_deref(), now)
            .map_err(invalid)?;
        self.gateway.exchange.catch_up().await?;
        let enrolled = self.gateway.exchange.registry(|registry| {
            let agent = registry.agent(&request.agent)?;
            Some((agent.public_key?, registry.authority(agent, Some(Via::AgentSig))))
        });
        let (_, authority) = enrolled
            .filter(|(key, _)| request.is_signed_by(key, &call.method, [&call.target, call.path()], body))
            .ok_or_else(|| {
                invalid("AgentSig: the signature does not match the request under the agent's key")
            })?;
        self.gateway.exchange.require_current(&authority)?;
        for id in request.ids() {
            if !self.is_first_use(&authority, &id).await? {
                return Err(invalid(
                    "AgentSig: this signature or nonce has been used; sign again with a new X-Timestamp",
                ));
            }
        }
        Ok(Principal::new(authority, now))
    }

    async fn check_binding(
        &self,
        call: &Call,
        token: &str,
        principal: &Principal,
        now: Timestamp,
    ) -> Result<(), Failure> {
        let binding = &principal.binding;
        let certificate = call.peer.certificate.map(|hash| sep_jose::base64(hash.as_bytes()));
        if binding.certificate.is_some() && binding.certificate != certificate {
            return Err(invalid("the token is bound to a TLS client certificate, which was not presented"));
        }
        let key = match (&binding.key, call.credentials("DPoP")) {
            (None, None) => return Ok(()),
            (None, Some(_)) => return Err(invalid("the token is bound to no DPoP key; send it as Bearer")),
            (Some(_), None) => {
                return Err(invalid("the token is bound to a key; send it as DPoP, with a proof"));
            }
            (Some(key), Some(_)) => key,
        };
        let flawed = |flaw: &str| invalid(format_args!("the DPoP proof is refused: {flaw}"));
        let proof = dpop::of_call(call, &self.gateway.url, Some(token), now).map_err(|flaw| flawed(&flaw))?;
        match proof.filter(|proof| proof.thumbprint == *key) {
            Some(proof) if self.is_first_use(&principal.authority, &proof.id).await? => Ok(()),
            Some(_) => Err(flawed("it has been used")),
            None => Err(flawed("none was made with the token's key")),
        }
    }

    /// Claims a single-use id, and returns whether this is its first use. Only authenticated agents get here,
    /// so a stranger cannot fill the bucket. A replay does not count against the agent's rate limit.
    pub(crate) async fn is_first_use(&self, caller: &Authority, id: &str) -> Result<bool, Failure> {
        self.gateway.throttle.check(Meter::Proofs, caller)?;
        Ok(self.proofs.claim(&sep_jose::hash(id)).await?
            && self.gateway.throttle.spend(Meter::Proofs, caller).map(|_| true)?)
    }
}
