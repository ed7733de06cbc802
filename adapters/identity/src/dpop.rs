//! Proof that a caller holds the key that its token is bound to (RFC 9449).

use sep_events::time::Timestamp;
use sep_gateway::{Call, PublicUrl};
use sep_jose::{Flaw, Jwt, Key};
use serde::Deserialize;

/// The request that a proof must have been made for.
struct Expected<'a> {
    pub url: &'a PublicUrl,
    pub method: &'a str,
    pub path: &'a str,
    /// The access token that the proof must cover. It is absent when the request asks for a token.
    pub token: Option<&'a str>,
}

/// A verified DPoP proof. The caller must make sure that `id` is used only once.
#[derive(Debug)]
pub struct Proof {
    pub thumbprint: String,
    pub id: String,
    pub jwk: serde_json::Map<String, serde_json::Value>,
}

#[derive(Deserialize)]
struct Claims {
    jti: String,
    htm: String,
    htu: String,
    iat: i64,
    ath: Option<String>,
}

/// Checks the call's proof, if it has one. `token` is absent when the call asks for a token.
pub fn of_call(
    call: &Call,
    url: &PublicUrl,
    token: Option<&str>,
    now: Timestamp,
) -> Result<Option<Proof>, Flaw> {
    let expected = Expected { url, method: &call.method, path: call.path(), token };
    call.dpop.as_deref().map(|proof| verify(proof, &expected, now)).transpose()
}

fn verify(proof: &str, expected: &Expected<'_>, now: Timestamp) -> Result<Proof, Flaw> {
    let jwt = Jwt::parse(proof)?;
    let jwk = jwt.header.jwk.clone().ok_or("it has no jwk")?;
    let (key, thumbprint) = Key::from_jwk(&jwk)?;
    let claims: Claims = jwt.verify_as(sep_jose::PROOF_TYPE, &key)?;
    if claims.htm != expected.method || !expected.url.is_named_by(&claims.htu, expected.path) {
        return Err(format!(
            "its htm and htu are not {} {}",
            expected.method,
            expected.url.join(expected.path)
        ));
    }
    if !sep_jose::is_fresh(claims.iat, now) {
        return Err(format!("its iat is more than {} seconds from now", sep_jose::SKEW_SECONDS));
    }
    if expected.token.is_some_and(|token| claims.ath != Some(sep_jose::hash(token))) {
        return Err("its ath is not the hash of the token".to_owned());
    }
    Ok(Proof { id: format!("dpop/{thumbprint}/{}", claims.jti), thumbprint, jwk })
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::Patch as _;
    use sep_events::crypto::SigningKey;
    use sep_jose::signed;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_proof_is_for_one_request_one_token_and_one_moment() {
        let (key, url) = (SigningKey::generate(), "https://sep.example".parse().unwrap());
        let sound = json!({
            "header": {"typ": "dpop+jwt", "alg": "EdDSA", "jwk": sep_jose::jwk(&key.public_key())},
            "claims": {"jti": "1", "htm": "GET", "htu": "https://sep.example/a", "iat": 60, "ath": sep_jose::hash("token")},
        });
        let expected = Expected { url: &url, method: "GET", path: "/a", token: Some("token") };
        let verdict = |proof: serde_json::Value| {
            verify(&signed(&proof["header"], &proof["claims"], &key), &expected, Timestamp::EPOCH)
        };
        verdict(sound.clone()).unwrap();

        for (pointer, value, cause) in [
            ("/header/typ", json!("JWT"), "typ"),
            ("/header/alg", json!("none"), "alg"),
            ("/header/jwk", sep_jose::jwk(&SigningKey::generate().public_key()), "signature"),
            ("/claims/htm", json!("POST"), "htm"),
            ("/claims/htu", json!("https://other.example/a"), "htu"),
            ("/claims/iat", json!(61), "iat"),
            ("/claims/iat", json!(i64::from(i32::MIN)), "iat"),
            ("/claims/iat", json!("0"), "mistyped"),
            ("/claims/ath", json!(sep_jose::hash("other")), "ath"),
        ] {
            assert!(verdict(sound.clone().with(pointer, value)).unwrap_err().contains(cause), "{pointer}");
        }
    }
}
