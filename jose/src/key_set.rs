//! Public keys as they are published (RFC 7517).

use schemars::JsonSchema;
use sep_events::crypto::PublicKey;
use sep_events::jws::{base64, thumbprint};
use serde::Serialize;
use serde_with::skip_serializing_none;

#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct JwkSet {
    pub keys: Vec<Jwk>,
}

/// An Ed25519 or a P-256 public key.
#[skip_serializing_none]
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Jwk {
    kty: &'static str,
    crv: &'static str,
    x: String,
    y: Option<String>,
    /// The key's thumbprint (RFC 7638).
    kid: String,
    r#use: Option<&'static str>,
    alg: Option<&'static str>,
}

impl Jwk {
    pub fn ed25519(key: &PublicKey) -> Self {
        Self {
            kty: "OKP",
            crv: "Ed25519",
            x: base64(key.as_bytes()),
            y: None,
            kid: thumbprint(&crate::jwk(key)),
            r#use: Some("sig"),
            alg: Some("EdDSA"),
        }
    }

    /// Builds the JWK of a P-256 key. The key both signs and decrypts, so the JWK has no `use` and no `alg`.
    pub(crate) fn p256(x: String, y: String, kid: String) -> Self {
        Self { kty: "EC", crv: "P-256", x, y: Some(y), kid, r#use: None, alg: None }
    }
}
