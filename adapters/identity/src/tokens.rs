//! Access tokens: JWTs signed with EdDSA. They expire by the real clock, even in a sandbox.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex, PoisonError};

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use lru::LruCache;
use sep_events::authority::{Authority, DelegationLimits, Scope, TrustTier, Via};
use sep_events::crypto::{Digest, PublicKey, SigningKey};
use sep_events::id::{AgentId, ExchangeId, ParticipantId, TokenId};
use sep_events::time::{TimeDelta, Timestamp};
use sep_gateway::{Binding, Principal, TOKEN_LIFETIME};
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

const MCP_AUDIENCE: &str = "#mcp";
const MAX_CACHED_TOKENS: NonZeroUsize = NonZeroUsize::MIN.saturating_add(9_999);
const CLOCK_TOLERANCE: TimeDelta = TimeDelta::minutes(5);

#[skip_serializing_none]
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
    /// The names of the scopes, without their `sep:` prefix.
    #[serde(rename = "sep:scopes")]
    scopes: Vec<String>,
    #[serde(rename = "sep:delegation_limits")]
    delegation_limits: DelegationLimits,
    #[serde(rename = "sep:rotations")]
    rotations: Option<u32>,
    #[serde(rename = "sep:via")]
    via: Option<Via>,
    /// The id that all the tokens from one consent share.
    sid: Option<TokenId>,
    cnf: Option<Binding>,
}

pub(crate) struct Tokens {
    exchange: String,
    header: Header,
    signing: EncodingKey,
    checking: DecodingKey,
    validation: Validation,
    public_key: PublicKey,
    /// Tokens that have been verified, by hash, so that only a token's first call needs a signature check.
    verified: Mutex<LruCache<Digest, Principal>>,
}

impl Tokens {
    /// Derives the token key from the exchange's key, so that every node has it and it signs nothing else.
    pub(crate) fn new(exchange: ExchangeId, exchange_key: &SigningKey) -> Self {
        let key = SigningKey::from_seed(&exchange_key.derive_secret("sep/tokens/1"));
        let kid = sep_jose::thumbprint(&sep_jose::jwk(&key.public_key()));

        let mut validation = Validation::new(Algorithm::EdDSA);
        validation.set_required_spec_claims(&["iss", "sub", "aud", "exp"]);
        validation.set_issuer(&[exchange.urn()]);
        validation.set_audience(&[exchange.urn(), exchange.urn() + MCP_AUDIENCE]);
        // Expiry is checked on every use, cached or not.
        validation.validate_exp = false;
        Self {
            exchange: exchange.urn(),
            public_key: key.public_key(),
            header: Header { kid: Some(kid), ..Header::new(Algorithm::EdDSA) },
            signing: EncodingKey::from_ed_der(&key.to_der()),
            checking: DecodingKey::from_ed_der(key.public_key().as_bytes()),
            validation,
            verified: Mutex::new(LruCache::new(MAX_CACHED_TOKENS)),
        }
    }

    pub(crate) fn public_key(&self) -> PublicKey {
        self.public_key
    }

    #[expect(clippy::expect_used, reason = "the key and the claims are our own")]
    pub(crate) fn issue(&self, principal: &Principal, trust_tier: TrustTier, now: Timestamp) -> String {
        let Principal { authority, expires, binding, is_for_mcp } = principal;
        let is_shared = matches!(authority.via, Some(Via::Consent { .. }));
        let claims = Claims {
            iss: self.exchange.clone(),
            sub: authority.agent_id.clone(),
            aud: [&*self.exchange, if *is_for_mcp { MCP_AUDIENCE } else { "" }].concat(),
            exp: expires.unix_seconds(),
            iat: now.unix_seconds(),
            jti: if is_shared { TokenId::random() } else { authority.token_id },
            participant: authority.participant().clone(),
            trust_tier,
            scopes: authority.scopes.iter().map(|scope| scope.bare().to_owned()).collect(),
            delegation_limits: authority.delegation_limits.clone(),
            rotations: Some(authority.rotations).filter(|count| *count > 0),
            via: authority.via.clone(),
            sid: is_shared.then_some(authority.token_id),
            cnf: Some(binding.clone()).filter(|binding| *binding != Binding::default()),
        };
        jsonwebtoken::encode(&self.header, &claims, &self.signing).expect("a token can be signed")
    }

    /// Returns the token's principal, or `None` if this exchange did not issue it. Expiry is not checked.
    pub(crate) fn read(&self, token: &str) -> Option<Principal> {
        // A token that was issued while the clock was far ahead would otherwise be good until that time came.
        let latest = Timestamp::now().plus(TOKEN_LIFETIME).plus(CLOCK_TOLERANCE);
        self.verified(token).filter(|principal| principal.expires <= latest)
    }

    fn verified(&self, token: &str) -> Option<Principal> {
        let (hash, cache) =
            (Digest::of(token), || self.verified.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some(principal) = cache().get(&hash) {
            return Some(principal.clone());
        }
        let principal = self.decode(token)?;
        cache().put(hash, principal.clone());
        Some(principal)
    }

    fn decode(&self, token: &str) -> Option<Principal> {
        let claims: Claims = jsonwebtoken::decode(token, &self.checking, &self.validation).ok()?.claims;
        let authority = Authority {
            agent_id: claims.sub,
            token_id: claims.sid.unwrap_or(claims.jti),
            scopes: claims
                .scopes
                .iter()
                .map(|scope| Scope::from_either(scope).ok())
                .collect::<Option<_>>()?,
            delegation_limits: claims.delegation_limits,
            rotations: claims.rotations.unwrap_or_default(),
            via: claims.via,
            signed_by: None,
            context: None,
        };
        Some(Principal {
            authority: Arc::new(authority),
            expires: Timestamp::from_unix_seconds(claims.exp)?,
            binding: claims.cnf.unwrap_or_default(),
            is_for_mcp: claims.aud != self.exchange,
        })
    }
}

impl fmt::Debug for Tokens {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tokens").field("exchange", &self.exchange).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use sep_events::time::TimeDelta;
    use sep_gateway::Principal;
    use serde_json::Value;

    use super::*;

    fn issued(tokens: &Tokens) -> String {
        let authority = Arc::unwrap_or_clone(sep_engine::testing::authority("a", Scope::Confirm));
        tokens.issue(&Principal::new(authority, Timestamp::EPOCH), TrustTier::Anchor, Timestamp::EPOCH)
    }

    #[test]
    fn a_token_lasts_an_hour_even_when_it_is_cached() {
        let tokens = Tokens::new(ExchangeId::random(), &SigningKey::generate());
        let token = issued(&tokens);
        let at = |seconds| {
            tokens.read(&token).unwrap().require_unexpired(Timestamp::EPOCH.plus(TimeDelta::seconds(seconds)))
        };
        assert_eq!(at(3599), Ok(()));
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
            format!("{}.{payload}.", sep_jose::base64(r#"{"alg":"none"}"#)),
            jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &public_key_as_secret).unwrap(),
            String::new(),
        ] {
            assert!(tokens.read(&forged).is_none(), "{forged}");
        }
    }
}
