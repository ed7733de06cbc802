//! JSON Web Signatures and Encryption, in compact form.

mod p256;
mod verify;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use serde_json::{Value, json};

pub use self::p256::{P256Key, encrypt};
pub use self::verify::{ALGORITHMS, Audience, Flaw, Header, Jwt, Key, SKEW_SECONDS, is_fresh};
use crate::crypto::{Digest, PublicKey, SigningKey};
use crate::id::TokenId;
use crate::json::Canonical;
use crate::time::Timestamp;

pub const PROOF_TYPE: &str = "dpop+jwt";

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn hash(bytes: impl AsRef<[u8]>) -> String {
    base64(Digest::of(bytes).as_bytes())
}

pub fn jwk(key: &PublicKey) -> Value {
    json!({"kty": "OKP", "crv": "Ed25519", "x": base64(key.as_bytes())})
}

/// RFC 7638, of a key that has its required members alone.
pub fn thumbprint(jwk: &Value) -> String {
    hash(Canonical::of(jwk).as_str())
}

/// The header must name the algorithm, `EdDSA`.
pub fn signed(header: &Value, claims: &Value, key: &SigningKey) -> String {
    let text = signing_input(header, claims);
    format!("{text}.{}", base64(key.sign(text.as_bytes()).to_bytes()))
}

/// With the public key in its header.
pub fn signed_with_jwk(typ: &str, claims: &Value, key: &SigningKey) -> String {
    signed(&json!({"alg": "EdDSA", "typ": typ, "jwk": jwk(&key.public_key())}), claims, key)
}

fn signing_input(header: &Value, claims: &Value) -> String {
    [header, claims].map(|part| base64(Canonical::of(part).as_str())).join(".")
}

/// Those of a DPoP proof (RFC 9449) for a request that is about to be made.
pub fn proof_claims(method: &str, url: &str, token: Option<&str>) -> Value {
    let claims = [
        ("jti", json!(TokenId::random())),
        ("htm", json!(method)),
        ("htu", json!(url.split(['?', '#']).next())),
        ("iat", json!(Timestamp::now().unix_seconds())),
    ];
    claims.into_iter().chain(token.map(|token| ("ath", json!(hash(token))))).collect()
}
