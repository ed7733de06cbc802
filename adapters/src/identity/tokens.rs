//! Access tokens: JWTs signed with EdDSA. They run on real time, even in a sandbox.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, PoisonError, RwLock};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use sep_events::authority::{Authority, DelegationLimits, Scopes, TrustTier};
use sep_events::crypto::{Digest, SigningKey};
use sep_events::enrolment::Agent;
use sep_events::id::{AgentId, ExchangeId, ParticipantId, TokenId};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(crate) const TOKEN_LIFETIME: TimeDelta = TimeDelta::hours(1);
const MAX_CACHED_TOKENS: usize = 10_000;

#[derive(Serialize, Deserialize)]
struct Claims {
    iss: String,
    sub: AgentId,
    aud: String,
    exp: i64,
    iat: i64,
    jti: TokenId,
    #[serde(rename = "sep:participant")]
    participant: ParticipantId,
    #[serde(rename = "sep:trust_tier")]
    trust_tier: TrustTier,
    /// Without their `sep:` prefix.
    #[serde(rename = "sep:scopes")]
    scopes: Vec<String>,
    #[serde(rename = "sep:delegation_limits")]
    delegation_limits: DelegationLimits,
}

#[derive(Clone)]
struct Verified {
    authority: Arc<Authority>,
    expires: i64,
}

pub struct Tokens {
    exchange: String,
    header: Header,
    signing: EncodingKey,
    checking: DecodingKey,
    validation: Validation,
    jwks: Value,
    /// Saves a signature check on every call but a token's first.
    verified: RwLock<HashMap<Digest, Verified>>,
}

impl Tokens {
    /// The token key is derived, so every node has it and it signs nothing else.
    pub fn new(exchange: ExchangeId, exchange_key: &SigningKey) -> Self {
        let key = SigningKey::from_seed(&exchange_key.derive_secret("sep/tokens/1"));
        let x = BASE64_URL_SAFE_NO_PAD.encode(key.public_key().as_bytes());
        let thumbprint = Digest::of(format!(r#"{{"crv":"Ed25519","kty":"OKP","x":"{x}"}}"#));
        let kid = BASE64_URL_SAFE_NO_PAD.encode(thumbprint.as_bytes());

        let mut validation = Validation::new(Algorithm::EdDSA);
        validation.set_required_spec_claims(&["iss", "sub", "aud", "exp"]);
        validation.set_issuer(&[exchange.urn()]);
        validation.set_audience(&[exchange.urn()]);
        // Expiry is checked on every use, cached or not.
        validation.validate_exp = false;
        Self {
            exchange: exchange.urn(),
            jwks: json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "use": "sig", "alg": "EdDSA", "kid": kid, "x": x}]}),
            header: Header { kid: Some(kid), ..Header::new(Algorithm::EdDSA) },
            signing: EncodingKey::from_ed_der(&key.to_der()),
            checking: DecodingKey::from_ed_der(key.public_key().as_bytes()),
            validation,
            verified: RwLock::default(),
        }
    }

    pub(crate) fn jwks(&self) -> &Value {
        &self.jwks
    }

    #[expect(clippy::expect_used, reason = "the key and the claims are our own")]
    pub(crate) fn issue(
        &self,
        agent: &Agent,
        trust_tier: TrustTier,
        scopes: &Scopes,
        now: Timestamp,
    ) -> String {
        let claims = Claims {
            iss: self.exchange.clone(),
            sub: agent.agent_id.clone(),
            aud: self.exchange.clone(),
            exp: now.plus(TOKEN_LIFETIME).unix_seconds(),
            iat: now.unix_seconds(),
            jti: TokenId::random(),
            participant: agent.agent_id.participant().clone(),
            trust_tier,
            scopes: scopes.iter().map(|scope| scope.as_str().trim_start_matches("sep:").to_owned()).collect(),
            delegation_limits: agent.delegation_limits.clone(),
        };
        jsonwebtoken::encode(&self.header, &claims, &self.signing).expect("a token can be signed")
    }

    pub(crate) fn verify(&self, token: &str, now: Timestamp) -> Result<Arc<Authority>, Refusal> {
        let hash = Digest::of(token);
        let cached = self.verified.read().unwrap_or_else(PoisonError::into_inner).get(&hash).cloned();
        let Verified { authority, expires } = if let Some(verified) = cached {
            verified
        } else {
            let verified = self.decode(token).ok_or_else(|| {
                Code::InvalidToken.because("the token is not one that this exchange issued")
            })?;
            let mut cache = self.verified.write().unwrap_or_else(PoisonError::into_inner);
            if cache.len() >= MAX_CACHED_TOKENS {
                cache.clear();
            }
            cache.insert(hash, verified.clone());
            verified
        };
        if now.unix_seconds() >= expires {
            return Err(Code::ExpiredToken.because("the token has expired; get a new one from /oauth/token"));
        }
        Ok(authority)
    }

    fn decode(&self, token: &str) -> Option<Verified> {
        let claims: Claims = jsonwebtoken::decode(token, &self.checking, &self.validation).ok()?.claims;
        let scopes =
            claims.scopes.iter().map(|scope| format!("sep:{scope}").parse().ok()).collect::<Option<_>>()?;
        let authority = Authority {
            agent_id: claims.sub,
            token_id: claims.jti,
            scopes,
            delegation_limits: claims.delegation_limits,
        };
        Some(Verified { authority: Arc::new(authority), expires: claims.exp })
    }
}

impl fmt::Debug for Tokens {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tokens").field("exchange", &self.exchange).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn issued(tokens: &Tokens) -> String {
        let agent: Agent =
            serde_json::from_value(json!({"agent_id": "agent:bot@a", "scopes": ["sep:confirm"]})).unwrap();
        tokens.issue(&agent, TrustTier::Anchor, &agent.scopes, Timestamp::EPOCH)
    }

    #[test]
    fn a_token_lasts_an_hour_even_when_it_is_cached() {
        let tokens = Tokens::new(ExchangeId::random(), &SigningKey::generate());
        let token = issued(&tokens);
        let at = |seconds| tokens.verify(&token, Timestamp::EPOCH.plus(TimeDelta::seconds(seconds)));
        assert_eq!(at(3599).unwrap().agent_id.to_string(), "agent:bot@a");
        assert_eq!(at(3600).unwrap_err().code, Code::ExpiredToken);
    }

    #[test]
    fn only_our_own_tokens_pass() {
        let (id, key) = (ExchangeId::random(), SigningKey::generate());
        let tokens = Tokens::new(id, &key);
        let genuine = issued(&tokens);
        let claims: Value = jsonwebtoken::dangerous::insecure_decode(&genuine).unwrap().claims;
        let payload = genuine.split('.').nth(1).unwrap();
        let public_key_as_secret =
            EncodingKey::from_secret(tokens.checking.try_get_as_bytes().unwrap()).unwrap();

        for forged in [
            issued(&Tokens::new(id, &SigningKey::generate())),
            issued(&Tokens::new(ExchangeId::random(), &key)),
            format!("{}.{payload}.", BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#)),
            jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &public_key_as_secret).unwrap(),
            String::new(),
        ] {
            assert_eq!(
                tokens.verify(&forged, Timestamp::EPOCH).unwrap_err().code,
                Code::InvalidToken,
                "{forged}"
            );
        }
    }
}
