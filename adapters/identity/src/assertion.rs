//! `private_key_jwt` (RFC 7523): logging in with the agent's enrolled key.

use sep_events::crypto::PublicKey;
use sep_events::id::AgentId;
use sep_events::time::Timestamp;
use sep_gateway::PublicUrl;
use sep_jose::{Audience, Flaw, Jwt, Key};
use serde::Deserialize;

pub const TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
/// The longest that an assertion without `iat` may remain valid. Used ids are remembered for longer.
const MAX_LIFE_SECONDS: i64 = 300;

#[derive(Deserialize)]
struct Claims {
    iss: AgentId,
    sub: AgentId,
    aud: Audience,
    exp: i64,
    iat: Option<i64>,
    nbf: Option<i64>,
    jti: String,
}

/// Verifies a client assertion and returns its id. The caller must make sure that the id is used only once.
pub fn verify(
    jwt: &Jwt<'_>,
    agent: &AgentId,
    key: PublicKey,
    url: &PublicUrl,
    now: Timestamp,
) -> Result<String, Flaw> {
    let claims: Claims = jwt.verify(&Key::Ed25519(Box::new(key)))?;
    if claims.iss != *agent || claims.sub != *agent {
        return Err("its iss and sub are not the client_id".to_owned());
    }
    // Every audience must be this exchange. Another server that is named could replay the assertion here.
    let is_ours =
        |audience: &String| ["/", "/oauth/token"].iter().any(|path| url.is_named_by(audience, path));
    if claims.aud.as_slice().is_empty() || !claims.aud.as_slice().iter().all(is_ours) {
        return Err(format!("its aud is not {url}"));
    }
    let seconds = now.unix_seconds();
    let is_recent =
        claims.iat.map_or(claims.exp <= seconds + MAX_LIFE_SECONDS, |iat| sep_jose::is_fresh(iat, now));
    if !is_recent
        || claims.exp <= seconds
        || claims.nbf.is_some_and(|nbf| nbf > seconds + sep_jose::SKEW_SECONDS)
    {
        return Err("it was not made just now".to_owned());
    }
    Ok(format!("assertion/{agent}/{}", claims.jti))
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::Patch as _;
    use sep_events::crypto::SigningKey;
    use sep_jose::signed;
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn an_assertion_is_for_one_agent_at_this_exchange_just_now() {
        let (key, url, id) = (SigningKey::generate(), "https://sep.example".parse().unwrap(), "agent:bot@a");
        let sound =
            json!({"iss": id, "sub": id, "aud": "https://sep.example/oauth/token", "exp": 300, "jti": "1"});
        let verdict = |claims: Value| {
            let text = signed(&json!({"alg": "EdDSA"}), &claims, &key);
            verify(&Jwt::parse(&text)?, &id.parse().unwrap(), key.public_key(), &url, Timestamp::EPOCH)
        };
        verdict(sound.clone()).unwrap();
        verdict(sound.clone().with("/iat", 0).with("/exp", 3600).with("/aud", ["https://sep.example"]))
            .unwrap();

        for (pointer, value, cause) in [
            ("/iss", json!("agent:bot@b"), "iss"),
            ("/aud", json!(["https://sep.example", "https://other.example"]), "aud"),
            ("/aud", json!([]), "aud"),
            ("/exp", json!(0), "just now"),
            ("/exp", json!(301), "just now"),
            ("/iat", json!(-61), "just now"),
            ("/nbf", json!("9999"), "mistyped"),
            ("/jti", json!(1), "mistyped"),
        ] {
            assert!(verdict(sound.clone().with(pointer, value)).unwrap_err().contains(cause), "{pointer}");
        }
    }
}
