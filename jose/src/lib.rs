//! Signing (JWS), and encrypting and decrypting (JWE), in compact form.
//!
//! Verification is in [`sep_events::jws`], and is re-exported here. It lives there because reading the log
//! needs it: events carry signed manifests and context tokens.

mod key_set;
mod p256;
#[cfg(test)]
mod tests;

use sep_events::crypto::{PublicKey, SigningKey};
use sep_events::id::TokenId;
use sep_events::json::Canonical;
pub use sep_events::jws::{
    ALGORITHMS, Audience, Flaw, Header, Jwt, Key, SKEW_SECONDS, base64, hash, is_fresh, thumbprint,
};
use sep_events::time::Timestamp;
use serde_json::{Value, json};

pub use self::key_set::{Jwk, JwkSet};
pub use self::p256::{P256Key, encrypt};

pub const PROOF_TYPE: &str = "dpop+jwt";

pub fn jwk(key: &PublicKey) -> Value {
    json!({"kty": "OKP", "crv": "Ed25519", "x": base64(key.as_bytes())})
}

/// Signs `claims`, and returns a compact JWS. `header` must name the algorithm, `EdDSA`.
pub fn signed(header: &Value, claims: &Value, key: &SigningKey) -> String {
    let text = signing_input(header, claims);
    format!("{text}.{}", base64(key.sign(text.as_bytes()).to_bytes()))
}

/// Signs `claims`, and returns a compact JWS that carries the public key in its header.
pub fn signed_with_jwk(typ: &str, claims: &Value, key: &SigningKey) -> String {
    signed(&json!({"alg": "EdDSA", "typ": typ, "jwk": jwk(&key.public_key())}), claims, key)
}

fn signing_input(header: &Value, claims: &Value) -> String {
    [header, claims].map(|part| base64(Canonical::of(part).as_str())).join(".")
}

/// Returns the claims of a DPoP proof (RFC 9449) for a request that is about to be made.
pub fn proof_claims(method: &str, url: &str, token: Option<&str>) -> Value {
    let claims = [
        ("jti", json!(TokenId::random())),
        ("htm", json!(method)),
        ("htu", json!(url.split(['?', '#']).next())),
        ("iat", json!(Timestamp::now().unix_seconds())),
    ];
    claims.into_iter().chain(token.map(|token| ("ath", json!(hash(token))))).collect()
}
