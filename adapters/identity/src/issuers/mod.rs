//! Outside identity providers. The operator lists the participants whose agents each may issue tokens for.

mod keys;

use std::collections::BTreeSet;
use std::sync::Arc;

use sep_engine::writer::Failure;
use sep_events::authority::{Authority, DelegationLimits, Scope, Via};
use sep_events::id::{AgentId, ParticipantId, TokenId};
use sep_events::json::{self, JsonError};
use sep_events::refusal::Code;
use sep_events::time::Timestamp;
use sep_gateway::{Binding, Principal, PublicUrl, TOKEN_LIFETIME};
use sep_jose::{Audience, Flaw, Jwt, SKEW_SECONDS};
use serde::Deserialize;
use serde_json::{Map, Value};
use url::Url;

use self::keys::{Issuer, KeySet};

#[derive(Debug, thiserror::Error)]
pub enum IssuerError {
    #[error(transparent)]
    Shape(#[from] JsonError),
    #[error("{0}: the issuer and its jwks_uri must be https, or on loopback")]
    Insecure(String),
    #[error(transparent)]
    Client(#[from] reqwest::Error),
}

#[derive(Debug, Default)]
pub struct Issuers(Vec<Issuer>);

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    issuer: String,
    participants: BTreeSet<ParticipantId>,
    jwks_uri: Option<Url>,
    audience: Option<String>,
    agent_claim: Option<String>,
}

#[derive(Deserialize)]
struct Claims {
    aud: Audience,
    exp: i64,
    iat: i64,
    nbf: Option<i64>,
    jti: String,
    scope: Option<String>,
    #[serde(default)]
    cnf: Binding,
    #[serde(rename = "sep:participant")]
    participant: Option<ParticipantId>,
    #[serde(rename = "sep:scopes")]
    scopes: Option<Vec<String>>,
    #[serde(rename = "sep:delegation_limits", default)]
    delegation_limits: DelegationLimits,
}

/// What a provider's token asserts about an agent. The authenticator then limits it to the agent's enrolment.
#[derive(Debug)]
pub struct IssuerAssertion {
    pub principal: Principal,
    pub issued_at: i64,
}

impl Issuers {
    /// Reads `{"issuers": [...]}`. Nothing is fetched until a token needs it.
    pub fn read(file: &Map<String, Value>) -> Result<Self, IssuerError> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct File {
            issuers: Vec<Settings>,
        }
        json::typed::<File>(file)?.issuers.into_iter().map(Issuer::new).collect::<Result<_, _>>().map(Self)
    }

    pub async fn verify(
        &self,
        token: &str,
        url: &PublicUrl,
        now: Timestamp,
    ) -> Result<IssuerAssertion, Failure> {
        let unknown = || {
            Code::InvalidToken
                .because("the token is not from this exchange, or from an issuer that it trusts")
        };
        let jwt = Jwt::parse(token).map_err(|_| unknown())?;
        let issuer = self
            .0
            .iter()
            .find(|known| Some(&*known.settings.issuer) == jwt.claim("iss"))
            .ok_or_else(unknown)?;
        let keys = issuer.keys_for(&jwt).await?;
        let verdict = issuer.settings.judge(&jwt, &keys, url, now);
        verdict
            .map_err(|flaw| Code::InvalidToken.because(format_args!("the token is refused: {flaw}")).into())
    }
}

impl Settings {
    fn judge(
        &self,
        jwt: &Jwt<'_>,
        keys: &KeySet,
        url: &PublicUrl,
        now: Timestamp,
    ) -> Result<IssuerAssertion, Flaw> {
        let verdicts = keys.candidates(jwt).map(|key| jwt.verify(key));
        let claims: Claims = verdicts.reduce(Result::or).ok_or("its kid names no sound key")??;
        let is_ours = |audience: &String| {
            self.audience.as_ref().map_or_else(|| url.is_named_by(audience, "/"), |ours| ours == audience)
        };
        if !claims.aud.as_slice().iter().any(is_ours) {
            return Err("its aud is not this exchange".to_owned());
        }
        if claims.iat.max(claims.nbf.unwrap_or_default()) > now.unix_seconds() + SKEW_SECONDS {
            return Err("it is not valid yet".to_owned());
        }
        if claims.exp.saturating_sub(claims.iat) > TOKEN_LIFETIME.num_seconds() {
            return Err("it lasts more than an hour".to_owned());
        }
        let agent_id = jwt
            .claim(self.agent_claim.as_deref().unwrap_or("sub"))
            .and_then(|id| id.parse::<AgentId>().ok())
            .filter(|id| self.participants.contains(id.participant()))
            .filter(|id| claims.participant.as_ref().is_none_or(|named| named == id.participant()))
            .ok_or("it names no agent that its issuer may speak for")?;
        // In the standard `scope` claim, a name without the `sep:` prefix is the provider's own, and is
        // ignored.
        let scopes = match &claims.scopes {
            Some(names) => names.iter().filter_map(|name| Scope::from_either(name).ok()).collect(),
            None => claims
                .scope
                .iter()
                .flat_map(|all| all.split(' '))
                .filter_map(|name| name.parse().ok())
                .collect(),
        };
        let authority = Authority {
            agent_id,
            token_id: TokenId::derived_from(format!("{}\n{}", self.issuer, claims.jti).as_bytes()),
            scopes,
            delegation_limits: claims.delegation_limits,
            rotations: 0,
            signed_by: None,
            context: None,
            via: Some(Via::Issuer { issuer: self.issuer.clone() }),
        };
        let expires = Timestamp::from_unix_seconds(claims.exp).unwrap_or(Timestamp::EPOCH);
        Ok(IssuerAssertion {
            principal: Principal {
                authority: Arc::new(authority),
                expires,
                binding: claims.cnf,
                is_for_mcp: false,
            },
            issued_at: claims.iat,
        })
    }
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::Patch as _;
    use sep_events::crypto::SigningKey;
    use sep_jose::{Key, signed};
    use serde_json::json;
    use tokio::time::Instant;

    use super::*;

    #[test]
    fn a_token_is_for_this_exchange_for_an_hour_and_for_the_issuers_own_participants() {
        let settings: Settings =
            serde_json::from_value(json!({"issuer": "https://idp.example", "participants": ["a"]})).unwrap();
        let (key, url) = (SigningKey::generate(), "https://sep.example".parse().unwrap());
        let keys = KeySet {
            fetched: Instant::now(),
            keys: vec![(Some("1".to_owned()), Key::Ed25519(Box::new(key.public_key())))],
        };
        let sound = json!({
            "header": {"alg": "EdDSA", "kid": "1"},
            "claims": {"sub": "agent:bot@a", "aud": ["x", "https://sep.example"], "iat": 0, "exp": 3600, "jti": "j", "scope": "admin sep:confirm"},
        });
        let verdict = |token: Value| {
            settings.judge(
                &Jwt::parse(&signed(&token["header"], &token["claims"], &key))?,
                &keys,
                &url,
                Timestamp::EPOCH,
            )
        };
        assert_eq!(verdict(sound.clone()).unwrap().principal.authority.scopes, [Scope::Confirm].into());

        for (pointer, value, cause) in [
            ("/header/alg", json!("none"), "alg"),
            ("/header/alg", json!("HS256"), "alg"),
            ("/header/kid", json!("2"), "kid"),
            ("/header/crit", json!(["b64"]), "plain"),
            ("/claims/aud", json!("https://other.example"), "aud"),
            ("/claims/exp", json!(3601), "an hour"),
            ("/claims/exp", json!("3600"), "mistyped"),
            ("/claims/nbf", json!(61), "yet"),
            ("/claims/nbf", json!("61"), "mistyped"),
            ("/claims/sub", json!("agent:bot@b"), "speak for"),
            ("/claims/sub", json!("agent:operator@sep-exchange"), "speak for"),
            ("/claims/sep:participant", json!("b"), "speak for"),
            ("/claims/sep:scopes", json!("confirm"), "mistyped"),
            ("/claims/cnf", json!({"jwk": {}}), "cnf"),
        ] {
            let flaw = verdict(sound.clone().with(pointer, value)).unwrap_err();
            assert!(flaw.contains(cause), "{pointer}: {flaw}");
        }
    }

    #[test]
    fn keys_are_never_fetched_in_the_clear() {
        let file = json!({"issuers": [{"issuer": "https://idp.example", "participants": [], "jwks_uri": "http://idp.example/keys"}]});
        assert!(matches!(Issuers::read(file.as_object().unwrap()), Err(IssuerError::Insecure(_))));
    }
}
