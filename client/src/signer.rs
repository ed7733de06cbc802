//! What an agent signs besides messages: the assertion that it logs in with, and proofs of its key.

use reqwest::{Method, Url};
use sep_events::crypto::{PublicKey, SigningKey};
use sep_events::id::{AgentId, TokenId};
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use crate::Error;
use crate::sidecar::Sidecar;

const ASSERTION_SECONDS: i64 = 60;

#[derive(Clone, Debug)]
pub(crate) enum Signer {
    Key(Box<SigningKey>),
    Sidecar(Box<Sidecar>),
}

impl Signer {
    pub(crate) fn public_key(&self) -> PublicKey {
        match self {
            Self::Key(key) => key.public_key(),
            Self::Sidecar(sidecar) => sidecar.public_key,
        }
    }

    pub(crate) async fn jws(&self, typ: &str, claims: Value) -> Result<String, Error> {
        match self {
            Self::Key(key) => Ok(sep_jose::signed_with_jwk(typ, &claims, key)),
            Self::Sidecar(sidecar) => sidecar.jws(typ, &claims).await,
        }
    }

    /// Signs the client assertion for a `private_key_jwt` login.
    pub(crate) async fn assertion(&self, agent: &AgentId, endpoint: &Url) -> Result<String, Error> {
        let now = Timestamp::now().unix_seconds();
        let claims = json!({
            "iss": agent, "sub": agent, "aud": endpoint.as_str(), "iat": now, "exp": now + ASSERTION_SECONDS, "jti": TokenId::random(),
        });
        self.jws("JWT", claims).await
    }

    /// Signs a DPoP proof (RFC 9449) for one request.
    pub(crate) async fn proof(
        &self,
        method: &Method,
        url: &str,
        token: Option<&str>,
    ) -> Result<String, Error> {
        self.jws(sep_jose::PROOF_TYPE, sep_jose::proof_claims(method.as_str(), url, token)).await
    }
}
