//! Issuing and ending tokens, and an agent's own login: the client-credentials grant.

use std::sync::Arc;

use sep_engine::Request;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scopes, Via};
use sep_events::crypto::PublicKey;
use sep_events::event::RevocationReason;
use sep_events::id::AgentId;
use sep_events::refusal::Allowance;
use sep_events::time::Timestamp;
use sep_gateway::security::{Entry, Kind};
use sep_gateway::{AnonymousMeter, Binding, Call, ClientSecret, Gateway, Meter, Mode, Principal};
use sep_jose::Jwt;
use serde_json::json;

use crate::assertion;
use crate::authenticator::Authenticator;
use crate::denial::Denial;
use crate::dpop::{self, Proof};

/// An unknown client, a suspended one and a wrong secret all get this message, so they look the same.
const WRONG: &str = "the client_id or its credential is wrong";

pub enum ClientProof {
    Secret(ClientSecret),
    Assertion(String),
    /// The TLS client certificate of the connection.
    Certificate,
}

impl std::fmt::Debug for ClientProof {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("ClientProof(..)")
    }
}

pub struct Issued {
    pub principal: Principal,
    pub access_token: String,
    pub refresh_token: Option<String>,
    pub allowance: Allowance,
}

impl std::fmt::Debug for Issued {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Issued").field("principal", &self.principal).finish_non_exhaustive()
    }
}

#[derive(Debug)]
pub struct TokenService {
    pub(crate) gateway: Arc<Gateway>,
    pub(crate) authenticator: Arc<Authenticator>,
}

impl TokenService {
    /// Returns the public key that tokens are checked with.
    pub fn public_key(&self) -> PublicKey {
        self.authenticator.tokens.public_key()
    }

    /// Logs an agent in. If `wanted` is empty, the token has every scope that the agent was granted. There is
    /// no lockout for a correct credential, however many wrong ones came before, because none can be guessed.
    pub async fn log_in(
        &self,
        call: &Call,
        client_id: &str,
        proof: ClientProof,
        mut wanted: Scopes,
    ) -> Result<Issued, Denial> {
        let (id, now) = (client_id.parse::<AgentId>().ok(), Timestamp::now());
        let dpop = self.proof_for_token(call, now)?;
        let identified = match &id {
            Some(id) => self.identify(call, id, &proof, now).await?,
            None => Err(WRONG.to_owned()),
        };
        let mut authority = match identified {
            Ok(authority) => authority,
            Err(reason) => return Err(self.deny(call, id, "invalid_client", &reason)),
        };
        // An MCP client requests every advertised scope, so narrow its request to the scopes that it holds.
        if call.wants_mcp_token && !wanted.is_disjoint(&authority.scopes) {
            wanted.retain(|scope| authority.scopes.contains(scope));
        }
        if let Some(scope) = wanted.difference(&authority.scopes).next() {
            return Err(Denial::new(
                "invalid_scope",
                format_args!("scope: {scope} was not granted to this client"),
            ));
        }
        if !wanted.is_empty() {
            authority.scopes = wanted;
        }
        let allowance = self.spend_login(call, &authority)?;
        let certificate = call.peer.certificate.filter(|_| matches!(proof, ClientProof::Certificate));
        let binding = Binding {
            key: self.bind(&authority, dpop).await?,
            certificate: certificate.map(|hash| sep_jose::base64(hash.as_bytes())),
        };
        let principal = Principal { binding, ..Principal::new(authority, now) };
        Ok(Issued {
            access_token: self.issue(call, &principal, now),
            principal,
            refresh_token: None,
            allowance,
        })
    }

    /// Returns the agent's authority if `proof` is valid. The inner error says why the proof was rejected.
    async fn identify(
        &self,
        call: &Call,
        id: &AgentId,
        proof: &ClientProof,
        now: Timestamp,
    ) -> Result<Result<Authority, String>, Failure> {
        self.gateway.exchange.catch_up().await?;
        // Use one snapshot throughout, so that old credentials cannot earn a token that is valid after a
        // rotation.
        let registry = self.gateway.exchange.registry(Clone::clone);
        let agent = registry.agent(id).filter(|_| !registry.is_suspended(id));
        let (is_proved, via) = match (proof, agent.and_then(|agent| agent.credential_id)) {
            (ClientProof::Secret(secret), Some(credential)) => {
                (self.gateway.enrolment.credentials.matches(credential, secret).await?, None)
            }
            (ClientProof::Assertion(text), _) => {
                // An unknown client is checked against the exchange's own key, which signs no JWT, so it
                // fails exactly as a wrong key does.
                let key = agent
                    .and_then(|agent| agent.public_key)
                    .unwrap_or(self.gateway.exchange.key().public_key());
                let checked =
                    Jwt::parse(text).and_then(|jwt| assertion::verify(&jwt, id, key, &self.gateway.url, now));
                let via = Some(Via::PrivateKeyJwt);
                match (checked, agent.map(|agent| registry.authority(agent, via.clone()))) {
                    (Ok(once), Some(caller)) if self.authenticator.is_first_use(&caller, &once).await? => {
                        (true, via)
                    }
                    (Ok(_), _) => return Ok(Err("client_assertion: it has been used".to_owned())),
                    (Err(flaw), _) => return Ok(Err(format!("client_assertion: {flaw}"))),
                }
            }
            (ClientProof::Certificate, ..) => {
                let enrolled = registry.rotations(id).certificate;
                (enrolled.is_some() && enrolled == call.peer.certificate, Some(Via::TlsClientAuth))
            }
            _ => (false, None),
        };
        Ok(agent
            .filter(|_| is_proved)
            .map(|agent| registry.authority(agent, via))
            .ok_or_else(|| WRONG.to_owned()))
    }

    pub(crate) fn proof_for_token(&self, call: &Call, now: Timestamp) -> Result<Option<Proof>, Denial> {
        dpop::of_call(call, &self.gateway.url, None, now)
            .map_err(|flaw| self.deny(call, None, "invalid_dpop_proof", &flaw))
    }

    /// Consumes the DPoP proof, if there is one, and returns the thumbprint of the key to bind the token to.
    pub(crate) async fn bind(
        &self,
        caller: &Authority,
        proof: Option<Proof>,
    ) -> Result<Option<String>, Denial> {
        match proof {
            Some(proof) if !self.authenticator.is_first_use(caller, &proof.id).await? => {
                Err(Denial::new("invalid_dpop_proof", "it has been used"))
            }
            proof => Ok(proof.map(|proof| proof.thumbprint)),
        }
    }

    pub(crate) fn spend_login(&self, call: &Call, authority: &Authority) -> Result<Allowance, Denial> {
        let spent = self.gateway.throttle.spend(Meter::Logins, authority);
        Ok(spent.inspect_err(|refusal| {
            self.gateway.security.record_refusal(call, Some(authority), refusal, serde_json::Map::new());
        })?)
    }

    pub(crate) fn issue(&self, call: &Call, principal: &Principal, now: Timestamp) -> String {
        let authority: &Arc<Authority> = &principal.authority;
        let details = json!({"expires_at": principal.expires, "cnf": principal.binding});
        self.gateway.security.record(Entry::new(Kind::TokenIssued, call.peer.address, details).by(authority));
        let principal =
            Principal { is_for_mcp: principal.is_for_mcp || call.wants_mcp_token, ..principal.clone() };
        self.authenticator.tokens.issue(
            &principal,
            self.gateway.exchange.registry(|registry| registry.tier(authority.participant())),
            now,
        )
    }

    pub async fn end_token(
        &self,
        call: &Call,
        token: Arc<Authority>,
        reason: RevocationReason,
    ) -> Result<(), Failure> {
        let (request, mode) = (Request::Revoke { reason, at: Timestamp::now() }, call.mode.clone()?);
        match self.gateway.exchange.request(Arc::clone(&token), request, mode).await {
            Ok(_) if mode == Mode::Live => {
                self.gateway.security.record(
                    Entry::new(Kind::TokenRevoked, call.peer.address, json!({"reason": reason})).by(&token),
                );
                Ok(())
            }
            Ok(_) | Err(Failure::Refused(_)) => Ok(()),
            Err(unavailable) => Err(unavailable),
        }
    }

    /// Records and counts a failed login. Past the rate limit, the denial reports the limit and not `reason`.
    pub(crate) fn deny(
        &self,
        call: &Call,
        claimed: Option<AgentId>,
        code: &'static str,
        reason: &str,
    ) -> Denial {
        let counted = AnonymousMeter::failed_logins(call.peer, claimed.as_ref())
            .into_iter()
            .try_for_each(|meter| self.gateway.throttle.spend_anonymously(meter));
        self.record_failed_login(call, claimed, reason);
        counted.map_or_else(Denial::from, |()| Denial::new(code, reason))
    }

    pub(crate) fn record_failed_login(&self, call: &Call, claimed: Option<AgentId>, reason: &str) {
        let details = json!({"operation": call.operation(), "client_id": claimed, "reason": reason});
        // Name only an enrolled agent. Anyone can invent names, and each would get an alert of its own.
        let enrolled =
            claimed.filter(|id| self.gateway.exchange.registry(|registry| registry.agent(id).is_some()));
        self.gateway
            .security
            .record(Entry::new(Kind::LoginFailed, call.peer.address, details).about(enrolled));
    }
}
