//! An agent's login: the client-credentials grant.

use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scopes, Via};
use sep_events::id::AgentId;
use sep_events::refusal::Allowance;
use sep_events::time::Timestamp;
use sep_jose::Jwt;
use serde_json::json;

use super::throttle::Stranger;
use super::{Call, Gateway, Meter};
use crate::identity::dpop::Proof;
use crate::identity::tokens::{Binding, Principal};
use crate::identity::{ClientSecret, assertion};
use crate::security::{Entry, Kind};

/// An unknown client, a suspended one and a wrong secret are not told apart.
const WRONG: &str = "the client_id or its credential is wrong";

pub(crate) enum ClientProof {
    Secret(ClientSecret),
    Assertion(String),
    /// The connection's.
    Certificate,
}

/// Why no token was given.
#[derive(Debug)]
pub(crate) enum Denial {
    /// One of OAuth's own error codes, and a description.
    OAuth(&'static str, String),
    Failed(Failure),
}

impl Denial {
    pub(crate) fn new(code: &'static str, description: impl std::fmt::Display) -> Self {
        Self::OAuth(code, description.to_string())
    }
}

impl<T: Into<Failure>> From<T> for Denial {
    fn from(failure: T) -> Self {
        Self::Failed(failure.into())
    }
}

pub(crate) struct Issued {
    pub principal: Principal,
    pub access_token: String,
    pub refresh_token: Option<String>,
    pub allowance: Allowance,
}

impl Gateway {
    /// With no scopes `wanted`, the token has all that the agent was granted. The right credential
    /// always passes, however many wrong ones came before: none of them can be guessed.
    pub(crate) async fn log_in(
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
        // An MCP client asks for every scope that is listed, so it gets those of them that it holds.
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

    /// The inner error is why `proof` is not the agent's.
    async fn identify(
        &self,
        call: &Call,
        id: &AgentId,
        proof: &ClientProof,
        now: Timestamp,
    ) -> Result<Result<Authority, String>, Failure> {
        self.catch_up().await?;
        // One snapshot, so that old credentials cannot earn a token of the next rotation.
        let registry = self.registry(Clone::clone);
        let agent = registry.agent(id).filter(|_| !registry.is_suspended(id));
        let (is_proved, via) = match (proof, agent.and_then(|agent| agent.credential_id)) {
            (ClientProof::Secret(secret), Some(credential)) => {
                (self.credentials.matches(credential, secret).await?, None)
            }
            (ClientProof::Assertion(text), _) => {
                // Our own key signs no JWT, so an unknown client fails just as a wrong key does.
                let key = agent.and_then(|agent| agent.public_key).unwrap_or(self.key.public_key());
                let checked =
                    Jwt::parse(text).and_then(|jwt| assertion::verify(&jwt, id, key, &self.url, now));
                let via = Some(Via::PrivateKeyJwt);
                match (checked, agent.map(|agent| registry.authority(agent, via.clone()))) {
                    (Ok(once), Some(caller)) if self.is_first_use(&caller, &once).await? => (true, via),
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

    pub(super) fn proof_for_token(&self, call: &Call, now: Timestamp) -> Result<Option<Proof>, Denial> {
        self.dpop_proof(call, None, now).map_err(|flaw| self.deny(call, None, "invalid_dpop_proof", &flaw))
    }

    /// The thumbprint of the key to bind a token to.
    pub(super) async fn bind(
        &self,
        caller: &Authority,
        proof: Option<Proof>,
    ) -> Result<Option<String>, Denial> {
        match proof {
            Some(proof) if !self.is_first_use(caller, &proof.id).await? => {
                Err(Denial::new("invalid_dpop_proof", "it has been used"))
            }
            proof => Ok(proof.map(|proof| proof.thumbprint)),
        }
    }

    pub(super) fn spend_login(&self, call: &Call, authority: &Authority) -> Result<Allowance, Denial> {
        let spent = self.spend(Meter::Logins, authority);
        Ok(spent.inspect_err(|refusal| {
            self.record_refusal(call, Some(authority), refusal, serde_json::Map::new());
        })?)
    }

    pub(super) fn issue(&self, call: &Call, principal: &Principal, now: Timestamp) -> String {
        let authority: &Arc<Authority> = &principal.authority;
        let details = json!({"expires_at": principal.expires, "cnf": principal.binding});
        self.security.record(Entry::new(Kind::TokenIssued, call.peer.address, details).by(authority));
        let principal = Principal { is_for_mcp: call.wants_mcp_token, ..principal.clone() };
        self.tokens.issue(&principal, self.registry(|registry| registry.tier(authority.participant())), now)
    }

    /// Records and counts a failure. Past the limit, the caller is told only that.
    pub(super) fn deny(
        &self,
        call: &Call,
        claimed: Option<AgentId>,
        code: &'static str,
        reason: &str,
    ) -> Denial {
        let counted = Stranger::failed_logins(call.peer, claimed.as_ref())
            .into_iter()
            .try_for_each(|meter| self.spend_as_stranger(meter));
        self.record_failed_login(call, claimed, reason);
        counted.map_or_else(Denial::from, |()| Denial::new(code, reason))
    }

    pub(super) fn record_failed_login(&self, call: &Call, claimed: Option<AgentId>, reason: &str) {
        let details = json!({"operation": call.operation(), "client_id": claimed, "reason": reason});
        // Anyone can invent names, and each would have an alert of its own.
        let enrolled = claimed.filter(|id| self.registry(|registry| registry.agent(id).is_some()));
        self.security.record(Entry::new(Kind::LoginFailed, call.peer.address, details).about(enrolled));
    }
}
